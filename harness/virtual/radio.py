"""The air between the emulated cell and the phone."""

from collections.abc import Callable


class Radio:
    def __init__(self, now: Callable[[], float], *, wifi: bool = False) -> None:
        self._now = now
        self._wifi = wifi

    def carry(self) -> bool:
        """Called by the phone for each IP packet, up or down. False means that the packet is lost."""
        return self._wifi
