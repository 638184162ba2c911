"""The error for a test case that is written wrongly, which gives exit status 2."""


class CaseError(Exception):
    """A test case is written wrongly, or cannot be loaded."""
