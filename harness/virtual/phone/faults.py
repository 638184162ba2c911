"""Lists what can be made to go wrong with the phone."""

from dataclasses import dataclass, field
from typing import Literal


@dataclass
class PhoneFaults:
    """Holds the faults that last until they are set back. `Phone` has methods for those that strike once."""

    #: How the adb server sees the phone.
    state: Literal["device", "unauthorized", "offline", "unplugged"] = "device"
    #: Injected input meets a SecurityException, as on phones with a switch of their own for it.
    refuse_taps: bool = False
    #: A lock screen that only its owner can open follows when the screen goes off.
    secure_lock: bool = False
    #: Real seconds for which the app shows an empty window after its launch and after each tap.
    slow_screen: float = 0.0
    #: Where the keyboard's upper edge is, and whether Back fails to close it.
    keyboard_top: int = 1000
    keyboard_stays: bool = False
    #: How many of the next `setText` calls only focus their field, and answer true all the same.
    focus_only: int = 1
    #: Seconds by which the phone's clock is ahead of the PC's.
    clock_ahead: float = 0.0
    #: The shell may not read the IMEI and the IMSI.
    withhold_identities: bool = False
    #: UI calls by method, and shell commands by program, that are never answered.
    stall: set[str] = field(default_factory=set)
    #: UI calls by method that take effect, and then lose their answer in this way. Each strikes once.
    lose_answer: dict[str, Literal["reset", "http-500", "stall"]] = field(default_factory=dict)
    #: By method, what the next UI calls give instead: a result, or a `JavaException` that they throw.
    ui_answers: dict[str, list[object]] = field(default_factory=dict)
    #: By how they begin, the exit status and output that the next shell commands give instead.
    shell_answers: dict[str, list[tuple[int, str]]] = field(default_factory=dict)
