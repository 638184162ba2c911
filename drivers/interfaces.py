"""The four abilities that a test asks for. A test never names a model."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal

from drivers.base import Driver, OptionsT
from drivers.errors import Unsupported
from drivers.gnss.route import Point, Route


class Modem(Driver[OptionsT]):
    """Controls the UE's radio. `identity` has `model`, `imei`, `firmware` and, with a SIM, `imsi`."""

    @abstractmethod
    def radio(self, on: bool) -> None:
        """Switch the UE's radio (+CFUN)."""

    @abstractmethod
    def registered(self) -> bool:
        """Tells whether the UE is registered for EPS."""

    @abstractmethod
    def reset_time_and_location(self) -> None:
        """Raises `Unsupported` when the modem has no way to do it."""

    def supports_reset(self) -> bool:
        """Tells whether `reset_time_and_location` can work. Changes nothing."""
        return True


@dataclass(frozen=True)
class Sighting:
    seen: bool
    #: What was there, in a few words, for the reason of a verdict.
    detail: str = ""


class Mmi(Driver[OptionsT]):
    """Works the user interface. Names and placeholders are those of `drivers.mmi.vocabulary`."""

    #: Whether a person stands in for all that the profile lacks, as a matter of course.
    manual: ClassVar[bool] = False
    #: Whether the client is there without `start`, as an app on a phone is.
    runs_by_itself: ClassVar[bool] = True

    @classmethod
    @abstractmethod
    def repertoire(cls, options: OptionsT) -> frozenset[str]:
        """Lists the actions and indications that this profile covers."""

    @abstractmethod
    def start(self) -> None:
        """Start the client afresh. Called in each preamble."""

    @abstractmethod
    def stop(self) -> None:
        """End the client. Called in each postamble, also when `start` failed."""

    @abstractmethod
    def perform(self, action: str, values: Mapping[str, str]) -> None: ...

    @abstractmethod
    def shows(self, indication: str, values: Mapping[str, str], timeout: float) -> Sighting:
        """Look until the indication is there. Raises when the driver cannot tell."""

    def glance(self, indication: str, values: Mapping[str, str]) -> bool:
        """Tells whether the indication is plainly there now, without a tap or a wait. False if unsure."""
        return False

    def forget_shown(self) -> None:
        """Stops what the client has printed so far from counting as an indication. A screen ignores it."""

    def raise_if_exited(self) -> None:
        """Raise `ClientExited` if the client has ended by itself. Asked often, so it must be cheap."""

    def evidence(self) -> dict[str, bytes]:
        """Gives what the user sees now, by file name: `screen.jpg`, `tree.xml`, `output.txt`."""
        return {}

    def screenshot(self) -> bytes | None:
        """Takes a JPEG of the screen without reading its tree. None if there is no screen."""
        return None

    def app_log(self) -> str:
        """Returns what the app has logged since `start`, cut to a bounded length."""
        return ""

    def has_fix(self) -> bool | None:
        """Tells whether the phone has fixed its position since this was first asked. None if unknown."""
        return None

    def elements(self) -> list[dict[str, str]]:
        """Gives a ready selector for each element now on the screen."""
        return []

    def tap(self, x: int, y: int) -> None:
        """Taps a point, given in screen pixels."""
        raise _no_screen()

    def swipe(self, x1: int, y1: int, x2: int, y2: int) -> None:
        raise _no_screen()

    def press(self, key: str) -> None:
        """Presses "back" or "enter"."""
        raise _no_screen()

    def type_at(self, x: int, y: int, text: str) -> None:
        """Sets the text of the field at a point."""
        raise _no_screen()


def _no_screen() -> Unsupported:
    return Unsupported("the MMI", "has no screen to touch")


@dataclass(frozen=True)
class Usim:
    """Holds what the cell must know of the test USIM."""

    imsi: str
    algorithm: Literal["xor", "milenage"]
    k: bytes = field(repr=False)
    opc: bytes | None = field(default=None, repr=False)
    amf: bytes = b"\x80\x00"
    #: Octets of RES. None leaves that to the cell.
    res_length: int | None = None
    #: False if `k` is only the default of the device file, and so may not be the card's.
    key_given: bool = True


class Cell(Driver[OptionsT]):
    """Controls an LTE cell and the core network behind it."""

    @classmethod
    def substitutions(cls, options: OptionsT) -> list[str]:
        """Lists where this cell departs from TS 36.579-1. Any entry makes the test model `ipcan`."""
        return []

    @abstractmethod
    def start(self, usim: Usim) -> None:
        """Set up the single cell of TS 36.508 clause 4.4 and switch it on. Called once a plan."""

    @abstractmethod
    def attached(self) -> bool: ...

    @abstractmethod
    def rrc_connected(self) -> bool: ...

    @abstractmethod
    def page(self) -> bool:
        """Bring an idle UE to RRC_CONNECTED. False if only a downlink packet can do that."""

    @abstractmethod
    def activate_bearer(self) -> None:
        """Activate the dedicated bearer. Does nothing if it is up."""

    @abstractmethod
    def deactivate_bearer(self) -> None:
        """Deactivate the dedicated bearer. Does nothing if there is none."""

    @abstractmethod
    def bearer_active(self) -> bool: ...

    @abstractmethod
    def release(self) -> None:
        """Release the RRC connection, and return once that has happened. Does nothing if the UE is idle."""


class Gnss(Driver[OptionsT]):
    """Plays a `Route`. A test calls `start`, then `await_leg`, `begin_leg` and `finish_leg` for each leg."""

    #: Whether the UE's own receiver gets a signal, and so needs time to fix its position.
    over_the_air: ClassVar[bool] = True

    @classmethod
    def substitutions(cls, options: OptionsT) -> list[str]:
        return []

    def stand_by(self, start: Point) -> None:
        """Do the slow part of `start` ahead of time, and return at once. Transmits nothing."""

    @abstractmethod
    def start(self, route: Route) -> None:
        """Transmit, holding at the route's first point. `make_safe` ends it, and it may start again."""

    def await_leg(self, leg: int) -> None:
        """Return when the leg (0 is the first) may begin. Only a timed route has to wait."""

    @abstractmethod
    def begin_leg(self, leg: int) -> None:
        """Set off, and return at once."""

    @abstractmethod
    def finish_leg(self, leg: int) -> None:
        """Return when the simulated position has reached the leg's end."""

    @abstractmethod
    def position(self) -> Point:
        """Gives the position now simulated, by the route model. It is cheap, and safe from any thread."""
