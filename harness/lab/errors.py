"""The errors that the lab raises."""

from harness.settings.errors import SettingsError


class Refused(SettingsError):
    """The request cannot be met as it stands. Exit status 2."""


class NotFound(Refused):
    """There is no such job, station or file."""


class Unreachable(OSError):
    """The database does not answer, and may later. Exit status 3."""
