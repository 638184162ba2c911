"""Has an operator bring a device to the station, and makes sure that it is the right one."""

import time
from collections.abc import Callable

from harness.engine.clock import Aborted
from harness.engine.operator import ABORT, Answer, Choice
from harness.lab.job_store import CANCELLED
from harness.lab.lab_operator import LabOperator
from harness.lab.station_health import complaints
from harness.runs.doctor import examine
from harness.settings.bundle import Settings

_LATER = Choice("l", "later: run other jobs first")


def bring_device(settings: Settings, operator: LabOperator, raise_if_stopped: Callable[[], None]) -> str:
    """Returns why the device is not here, or "" once it is. Raises `Aborted`."""
    device, station = settings.device, settings.station
    proof = _proof(settings)
    # With no link that could tell, the operator reads the IMEI off the device.
    here = Choice("y", "it is connected", "IMEI" if device.imei and not proof else "")
    text = f"Connect {device.name}{f' ({proof})' if proof else ''} to station {station.name}."
    deadline = time.monotonic() + station.timeouts.operator
    while answer := _ask(operator, text, here, deadline, raise_if_stopped):
        if answer.key == ABORT.key:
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
            operator.tell(
                f"{device.name} is at {station.name}. {f'Checked: {checked}' if checked else unchecked}"
            )
            return ""
        operator.tell(f"{device.name} is not confirmed: {problem}")
    return f"nobody has connected {device.name}"


def _proof(settings: Settings) -> str:
    """Says what `doctor` can identify the device by: its IMEI, its adb serial, or both."""
    imei, mmi = settings.device.imei, settings.drivers["mmi"]
    proofs = [f"IMEI {imei}"] if imei and "modem" in settings.drivers else []
    if serial := mmi.name == "android" and mmi.options.model_dump()["serial"]:
        proofs.append(f"adb serial {serial}")
    return ", ".join(proofs)


def _ask(
    operator: LabOperator, text: str, here: Choice, deadline: float, raise_if_stopped: Callable[[], None]
) -> Answer | None:
    operator.pose("move", text, (here, _LATER, ABORT))
    try:
        while time.monotonic() < deadline:
            raise_if_stopped()
            if answer := operator.answer(0.1):
                return answer
    finally:
        operator.withdraw()
    return None
