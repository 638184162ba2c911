"""The faults that `mcxbench run --fault` gives the reference client."""

from collections.abc import Iterable

from harness.virtual.client.faults.catalogue import CATALOGUE
from harness.virtual.client.faults.fault import Fault
from harness.virtual.client.seams import Hook, look_up

__all__ = ["FAULTS", "Fault", "fault_hooks"]

FAULTS: dict[str, Fault] = {fault.name: fault for fault in CATALOGUE}


def fault_hooks(chosen: Iterable[str]) -> tuple[Hook, ...]:
    return tuple(hook for name in dict.fromkeys(chosen) for hook in look_up("fault", name, FAULTS).hooks)
