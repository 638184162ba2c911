"""The types from which the reference client's faults are made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from harness.virtual.client.hooks import Edit, on_bytes, on_protected, on_request
from harness.virtual.client.seams import Hook

if TYPE_CHECKING:
    from harness.settings.device import Device


class Need(NamedTuple):
    """What the device file must say for a fault to act."""

    setting: str
    met: Callable[[Device], bool]


FULL = Need("preamble: full", lambda device: device.preamble == "full")
AKA = Need("sip.auth: aka", lambda device: device.sip.auth == "aka")
INTEGRITY = Need("protection.integrity: true", lambda device: device.protection.integrity)
CONFIDENTIALITY = Need("protection.confidentiality: true", lambda device: device.protection.confidentiality)


@dataclass(frozen=True)
class Fault:
    """A named way for the reference client to be wrong, and where the bench must catch it."""

    name: str
    description: str
    case: str
    #: None for a fault of the preamble.
    tp: int | None
    step: str
    #: The check that it trips. For the preamble, the stage that is awaited.
    check: str
    #: Words that the verdict's reason must hold.
    reason: str
    hooks: tuple[Hook, ...]
    needs: Need | None


class Place(NamedTuple):
    """A step of a case, with the intent of the client's message there."""

    case: str
    tp: int | None
    step: str
    intent: str = ""

    def fault(
        self,
        name: str,
        description: str,
        check: str,
        reason: str,
        *changes: Edit | Hook,
        needs: Need | None = None,
    ) -> Fault:
        """Makes a fault that this step must catch. A bare edit applies to the step's request."""
        hooks = tuple(one if isinstance(one, Hook) else on_request(self.intent, one) for one in changes)
        return Fault(name, description, self.case, self.tp, self.step, check, reason, hooks, needs)

    def on_bytes(self, edit: Callable[[bytes], bytes]) -> Hook:
        return on_bytes(self.intent, edit)

    def on_protected(self, edit: Edit) -> Hook:
        return on_protected(self.intent, edit)
