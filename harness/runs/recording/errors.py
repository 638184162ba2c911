"""The error of a recording."""


class RecordingError(Exception):
    """Says what could not be recorded, and what the person can do. The recording goes on."""
