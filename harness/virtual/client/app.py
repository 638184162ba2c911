"""The reference client as an app on the emulated phone."""

import threading
from collections.abc import Sequence

from harness.security.aka import Card
from harness.settings.device import Device, VirtualPhone
from harness.settings.pixit import Pixit
from harness.settings.provisioning import Provisioning
from harness.virtual.client.account import Account
from harness.virtual.client.faults import fault_hooks
from harness.virtual.client.habits import habit_hooks
from harness.virtual.client.handset import Handset
from harness.virtual.client.process import Process
from harness.virtual.client.screens import Screens
from harness.virtual.client.seams import Traits
from harness.virtual.client.storage import Storage
from harness.virtual.screen import Widget
from harness.virtual.world import World


def make_handset(world: World, device: Device, pixit: Pixit, provisioning: Provisioning) -> Handset:
    """Takes from the bench's files only what a real phone would hold."""
    account = (
        Account.preconfigured(pixit, provisioning.alias_area)
        if device.preamble == "sip"
        else Account(pixit.public_id_a, pixit.domain)
    )
    virtual = device.virtual or VirtualPhone()
    traits = Traits(virtual.transport, virtual.authorisation)
    usim, storage = device.usim, Storage() if virtual.remembers else None
    return Handset(
        world,
        provisioning,
        account,
        device.sip,
        Card(usim),
        usim.imsi,
        device.security,
        traits,
        storage,
        virtual.volte,
    )


class ReferenceApp:
    package = "example.mcxbench.client"
    activity = ".MainActivity"

    def __init__(self, world: World, device: Device, pixit: Pixit, faults: Sequence[str] = ()) -> None:
        """Raises ValueError for an unknown habit or fault, and names the nearest one."""
        self._given = world, device, pixit
        self._hooks = habit_hooks(device.virtual.habits if device.virtual else ()) + fault_hooks(faults)
        self._handset: Handset | None = None
        self._running: tuple[Process, Screens] | None = None
        self._lock = threading.Lock()

    def provision(self, provisioning: Provisioning) -> None:
        self._handset = make_handset(*self._given, provisioning)

    def launch(self) -> None:
        with self._lock:
            if self._handset is not None and self._running is None:
                process = Process(self._handset, self._hooks)
                self._running = process, Screens(process)

    def force_stop(self) -> None:
        with self._lock:
            running, self._running = self._running, None
            if running:
                running[0].stop()

    close = force_stop

    def screen(self) -> tuple[Widget, ...]:
        if running := self._running:
            return running[1].render()
        return () if self._handset else (Widget("text", "notice", "This phone has not been provisioned"),)
