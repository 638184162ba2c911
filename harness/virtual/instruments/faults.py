"""Faults that a test injects into an emulator, each waiting for the command that sets it off."""

import re
import threading
from dataclasses import dataclass
from typing import Literal

#: silent: the command is lost, and its connection never answers again.
#: late:   the command runs, and its answer comes `delay` real seconds later.
#: close:  the connection closes before the command runs.
#: cut:    the command runs, and the connection closes before the answer.
#: error:  the command is refused with an error of the device's own.
FaultKind = Literal["silent", "late", "close", "cut", "error"]


@dataclass
class InstrumentFault:
    kind: FaultKind
    on: str
    times: int | None
    delay: float


class Faults:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: list[InstrumentFault] = []

    def inject(self, kind: FaultKind, on: str = "", *, times: int | None = 1, delay: float = 1.0) -> None:
        """Adds a fault for the commands that hold the pattern `on`. With `times=None` it lasts for ever."""
        with self._lock:
            self._waiting.append(InstrumentFault(kind, on, times, delay))

    def clear(self) -> None:
        with self._lock:
            self._waiting.clear()

    def take(self, command: str) -> InstrumentFault | None:
        with self._lock:
            for fault in self._waiting:
                if fault.times != 0 and re.search(fault.on, command, re.IGNORECASE):
                    if fault.times is not None:
                        fault.times -= 1
                    return fault
        return None
