"""The faults that `mcxbench run --fault` gives the reference client."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from harness.virtual.client.faults import behaviour, bodies, headers, security, syntax
from harness.virtual.client.faults.fault import Fault
from harness.virtual.client.seams import Hook, look_up

if TYPE_CHECKING:
    from harness.settings.device import Device

__all__ = ["CONSOLE_FAULTS", "FAULTS", "Fault", "fault_hooks", "fault_problems"]

FAULTS = {
    fault.name: fault for kind in (headers, bodies, syntax, behaviour, security) for fault in kind.FAULTS
}
#: Those that need a process of their own, printed output or a position that is typed in.
CONSOLE_FAULTS = {fault.name: fault for fault in behaviour.CONSOLE_FAULTS}


def fault_hooks(chosen: Iterable[str], known: Mapping[str, Fault] = FAULTS) -> tuple[Hook, ...]:
    return tuple(hook for name in dict.fromkeys(chosen) for hook in look_up("fault", name, known).hooks)


def fault_problems(chosen: Iterable[str], device: Device) -> Iterator[str]:
    """Says why the emulated phone cannot have these faults. One that cannot act would give a false pass."""
    from harness.settings.errors import suggest

    for name in dict.fromkeys(chosen):
        if name in CONSOLE_FAULTS:
            yield f"'{name}' is a fault of the console client. Add --fault {name} to its mmi.command"
        elif name not in FAULTS:
            yield f"there is no fault '{name}'. {suggest(name, FAULTS)}"
        elif (need := FAULTS[name].needs) and not need.met(device):
            yield f"'{name}' cannot act on the device '{device.name}': it needs {need.setting}"
