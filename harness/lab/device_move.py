"""Has an operator bring a device to the station, and makes sure that it is the right one."""

import time
from dataclasses import asdict

from harness.engine.clock import Aborted
from harness.engine.operator import ABORT, Answer, Choice
from harness.lab.journal_sync import CANCELLED, JournalSync
from harness.lab.station_health import complaints
from harness.runs.doctor import examine
from harness.settings.bundle import Settings

_LATER = Choice("l", "later: run other jobs first")


def bring_device(settings: Settings, journal_sync: JournalSync) -> str:
    """Returns why the device is not here, or "" once it is. Raises `Aborted`."""
    device, station = settings.device, settings.station
    proof = _proof(settings)
    # With no link that could tell, the operator reads the IMEI off the device.
    here = Choice("y", "it is connected", "IMEI" if device.imei and not proof else "")
    text = f"Connect {device.name}{f' ({proof})' if proof else ''} to station {station.name}."
    journal_sync.step = f"waiting for {device.name} to be connected"
    deadline = time.monotonic() + station.timeouts.operator
    while answer := _ask(journal_sync, text, here, deadline):
        if answer.key == ABORT.key:
            journal_sync.stop(CANCELLED)
            raise Aborted(CANCELLED)
        if answer.key == _LATER.key:
            return f"the operator put off connecting {device.name}"
        problem = complaints(examine(settings, roles=("modem", "mmi")), settings)
        typed = "".join(filter(str.isdigit, answer.argument))
        if here.argument and typed[:14] != str(device.imei)[:14]:
            problem = f"the IMEI {answer.argument} is another device's"
        if not problem:
            checked = proof or (here.argument and "the IMEI that the operator read")
            unchecked = "Its file gives no IMEI or adb serial to check"
            journal_sync.tell(
                f"{device.name} is at {station.name}. {f'Checked: {checked}' if checked else unchecked}"
            )
            return ""
        journal_sync.tell(f"{device.name} is not confirmed: {problem}")
    return f"nobody has connected {device.name}"


def _proof(settings: Settings) -> str:
    """What `doctor` holds the device to: it compares the IMEI, and adb answers only for the right serial."""
    imei, mmi = settings.device.imei, settings.drivers["mmi"]
    proofs = [f"IMEI {imei}"] if imei and "modem" in settings.drivers else []
    if serial := mmi.name == "android" and mmi.options.model_dump()["serial"]:
        proofs.append(f"adb serial {serial}")
    return ", ".join(proofs)


def _ask(journal_sync: JournalSync, text: str, here: Choice, deadline: float) -> Answer | None:
    journal_sync.pose("move", text, [asdict(choice) for choice in (here, _LATER, ABORT)])
    try:
        while time.monotonic() < deadline:
            journal_sync.raise_if_stopped()
            if answer := journal_sync.answer(0.1):
                return answer
    finally:
        journal_sync.withdraw()
    return None
