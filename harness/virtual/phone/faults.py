"""What can be made to go wrong with the phone."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass
class Faults:
    """Each lasts until it is set back. The `Phone` has methods for those that strike once."""

    #: How the adb server sees the phone.
    state: Literal["device", "unauthorized", "offline", "unplugged"] = "device"
    #: Injected input meets a SecurityException, as on phones with a switch of their own for it.
    refuse_taps: bool = False
    #: A lock screen that only its owner can open follows when the screen goes off.
    secure_lock: bool = False
    #: Real seconds for which the app shows an empty window after its launch and after each tap.
    slow_screen: float = 0.0
    #: UI calls by method, and shell commands by program, that are never answered.
    stall: set[str] = field(default_factory=set)
    #: UI calls by method that take effect, and then lose their answer in this way. Each strikes once.
    lose_answer: dict[str, Literal["reset", "http-500"]] = field(default_factory=dict)
