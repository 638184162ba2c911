"""What every driver has in common, and what the harness hands to it."""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, model_validator


class Options(BaseModel):
    """A section of a settings file. Scalars arrive as the text that was typed."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _empty_means_unset(cls, data: object) -> object:
        """Gives its default to a key with no value, and to a section that is all commented out."""
        if not isinstance(data, dict):
            return data
        optional = {
            field.alias or name for name, field in cls.model_fields.items() if not field.is_required()
        }
        return {key: value for key, value in data.items() if value is not None or key not in optional}


def matching(pattern: str, expected: str) -> AfterValidator:
    """Accepts only text that is `pattern` from end to end. The error says "must be `expected`"."""

    def validate(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"must be {expected}")
        return text

    return AfterValidator(validate)


class Clock:
    """Does all of a driver's waiting. The harness's subclass can be aborted, which makes `sleep` raise."""

    #: Real seconds per second of an instrument's own time. Below 1 only on a virtual station.
    time_scale: float = 1.0

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def poll(self, condition: Callable[[], bool], timeout: float, interval: float = 0.05) -> bool:
        """Ask until `condition` holds or `timeout` real seconds have passed. It asks once more at the end."""
        deadline = time.monotonic() + timeout
        pause = min(0.005, interval)
        while True:
            left = deadline - time.monotonic()
            if condition():
                return True
            if left <= 0:
                return False
            self.sleep(min(pause, left))
            pause = min(pause * 1.5, interval)

    def await_state(self, condition: Callable[[], bool], timeout: float) -> bool:
        """Polls an instrument. The longer the wait, the rarer the questions, down to one a second."""
        began = time.monotonic()
        while True:
            waited = time.monotonic() - began
            if condition():
                return True
            if waited >= timeout:
                return False
            self.sleep(min(max(waited / 8, 0.005), 1.0, timeout - waited))


def _ignore(*_: str) -> None:
    return None


@dataclass(frozen=True)
class Context:
    clock: Clock = field(default_factory=Clock)
    #: Records one line or UI action as `trace(direction, text)`: "tx" to the device, "rx" from it.
    trace: Callable[[Literal["tx", "rx"], str], None] = _ignore
    #: Records a fault that was recovered, or anything else that the operator should know.
    note: Callable[[str], None] = _ignore
    #: Records something done otherwise than the specification says.
    deviation: Callable[[str], None] = _ignore
    #: Placeholders that hold for the whole run, such as `ss_host` and `sip_port`.
    values: Mapping[str, str] = field(default_factory=dict)
    #: The settings' passwords and keys, for a driver that must hide their pieces.
    secrets: Sequence[str] = field(default=(), repr=False, kw_only=True)
    #: Tells whether the SS has authorised the UE's user. It is cheap, so a wait may ask it often.
    authorised: Callable[[], bool] = field(default=lambda: False, kw_only=True)
    #: The folder of the settings file that holds the driver's options.
    folder: Path = field(default_factory=Path)
    #: The bench's drivers by role, such as "mmi". It is complete by the time that `open` is called.
    peers: Mapping[str, "Driver[Any]"] = field(default_factory=dict)


@dataclass(frozen=True)
class Diagnosis:
    """One row of `mcxbench doctor`."""

    subject: str
    ok: bool
    detail: str
    remedy: str = ""
    #: Marks a row that is `ok` but needs the reader's attention.
    warning: bool = False


OptionsT = TypeVar("OptionsT", bound=Options)


class Driver(ABC, Generic[OptionsT]):
    """Importing and constructing a driver is cheap: libraries load, and links open, in `open`."""

    options_model: ClassVar[type[Options]] = Options
    #: Seconds between the calls of `watch`.
    watch_interval: ClassVar[float] = 1.0

    def __init__(self, options: OptionsT, context: Context) -> None:
        self.options = options
        self.context = context

    @abstractmethod
    def open(self) -> None:
        """Connect and make sure that the right device answers. Transmits nothing and changes no state."""

    @abstractmethod
    def close(self) -> None:
        """Drop the link. Never raises, and may be called at any time, also before `open`."""

    def identity(self) -> dict[str, str]:
        """Tells what the device says that it is, for the report."""
        return {}

    def diagnose(self) -> list[Diagnosis]:
        """Checks beyond `open`, such as options or the SIM. Transmits nothing."""
        return []

    def check(self) -> None:
        """Raise unless the device is still as this driver left it. Asked before the UE is blamed."""

    def begin_watch(self) -> None:
        """Forget the device's past events, since the time that `watch` answers for begins now."""

    def watch(self) -> None:
        """Raise `Outage` if the device does not serve the UE, or has failed to since `begin_watch`.

        It is called from another thread while a case runs, so the link must be safe to share.
        """

    def make_safe(self) -> None:
        """Switch RF off and undo test mode, reconnecting if need be. Raises unless that is confirmed."""

    def only_reads(self, text: str) -> bool:
        """Tells whether a typed command is sure to leave the device as it is."""
        return text.endswith("?") and ";" not in text

    def command(self, text: str) -> str:
        """Send one command that an engineer typed, and return the answer."""
        raise NotImplementedError(f"{type(self).__name__} takes no typed commands")
