"""Defines the errors that a received message can have."""

_QUOTED_CHARACTERS = 160


class SipSyntaxError(Exception):
    """The message breaks a rule of its RFC. `line` is the offending text, if there is one."""

    status = 400

    def __init__(self, message: str, line: str = "") -> None:
        super().__init__(message)
        self.line = line


class LimitExceeded(SipSyntaxError):
    """The message may be legal, but it is past one of the bench's limits."""

    status = 513


class UnsupportedVersion(SipSyntaxError):
    status = 505


def quote(text: str) -> str:
    """Returns a device's text in a short and printable form."""
    return repr(text[:_QUOTED_CHARACTERS]) + ("..." if len(text) > _QUOTED_CHARACTERS else "")


def violation(fault: str, text: str, clause: str = "RFC 3261 25.1") -> SipSyntaxError:
    return SipSyntaxError(f"{fault}: {quote(text)} ({clause})", text)
