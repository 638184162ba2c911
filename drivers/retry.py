"""Tries a command again while its failure may be a passing one."""

import time
from collections.abc import Callable
from typing import TypeVar

from drivers.base import Context
from drivers.errors import DriverError

T = TypeVar("T")

#: For the first contact with a device, so that a dead bench is known within seconds.
OPEN_RETRY_S = 0.5
#: A link may be given minutes for a slow answer, but a fault that lasts this long is not passing.
_LONGEST_RETRY_S = 10.0
_FIRST_PAUSE_S = 0.05
_LONGEST_PAUSE_S = 1.0


class ConnectionLost(Exception):
    """The connection can no longer be trusted. The text says why."""


class Glitch(Exception):
    """An attempt failed in a way that may pass. `error` is raised if it does not, and `note` if it does."""

    def __init__(self, error: DriverError, note: str = "") -> None:
        self.error = error
        self.note = note or f"{error.device} {error.problem}; repeated"


class Retrier:
    """Gives each command of one link a second attempt at once, and more for up to `limit` seconds."""

    def __init__(self, context: Context, limit: float) -> None:
        self._context = context
        self._limit = min(limit, _LONGEST_RETRY_S)
        #: Whether the last command failed for good. Clean-up must not sit out the same fault at each command.
        self._given_up = False

    def run(self, attempt: Callable[[], T], limit: float | None = None) -> T:
        try:
            result = attempt()
        except Glitch as glitch:
            result = self._repeat(attempt, min(limit or self._limit, self._limit))
            self._context.note(glitch.note)
        self._given_up = False
        return result

    def _repeat(self, attempt: Callable[[], T], limit: float) -> T:
        deadline, pause = time.monotonic() + (0 if self._given_up else limit), _FIRST_PAUSE_S
        while True:
            try:
                return attempt()
            except Glitch as glitch:
                if (left := deadline - time.monotonic()) <= 0:
                    self._given_up = True
                    raise glitch.error from None
            self._context.clock.sleep(min(pause, left))
            pause = min(2 * pause, _LONGEST_PAUSE_S)
