"""Describes a run's set-up for the first record of its journal, which reports and `resume` rely on."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from drivers.interfaces import Cell
from harness import __version__
from harness.engine.case import Case
from harness.engine.requirements import left_out_purposes
from harness.engine.test import StepPlan
from harness.mcptt.names import FOREVER
from harness.records.kinds import CaseDescription, RunRecord, StepDescription
from harness.settings.bundle import Settings


def test_model(settings: Settings) -> str:
    if settings.station.virtual or settings.station.emulated or settings.device.virtual:
        return "virtual"
    cell = settings.drivers.get("cell")
    exact = cell and issubclass(cell.driver, Cell) and not cell.driver.substitutions(cell.options)
    return "eutra" if exact else "ipcan"


def describe_case(case: Case, outline: Mapping[str, StepPlan]) -> CaseDescription:
    steps: list[StepDescription] = [
        {"id": step.id, "tp": step.tp, "text": step.text, "expects": list(dict.fromkeys(step.expects))}
        for step in outline.values()
    ]
    purposes = {str(number): text for number, text in case.purposes.items()}
    return {
        "id": case.id,
        "title": case.title,
        "purposes": purposes,
        "steps": steps,
        "specification": case.specification,
        "release": case.release,
    }


def standing_deviations(settings: Settings, cases: Iterable[Case], time_scale: float) -> Iterator[str]:
    """Yields the deviations that follow from the settings alone."""
    device = settings.device
    partial = {case.id: ", ".join(map(str, left_out_purposes(case, settings))) for case in cases}
    if listed := "; ".join(f"TP {numbers} of {id}" for id, numbers in partial.items() if numbers):
        yield f"These test purposes do not apply to the device, and are left out: {listed}"
    if time_scale != 1:
        yield f"The specification's waits are scaled by {time_scale:g}"
    if "cell" not in settings.drivers:
        yield "There is no E-UTRA cell: no attach, dedicated bearer or RRC release takes place"
    if device.preamble == "sip":
        yield "The preamble is SIP registration and service authorisation only, with any token"
    elif device.preloaded:
        yield f"The preamble does not wait for: {', '.join(device.preloaded)}"
    # With AKA, the SS records this deviation itself if a UE registers without IPsec.
    if how := {"none": "no authentication", "digest": "a digest in place of AKA"}.get(device.sip.auth):
        yield f"SIP registration uses {how}, without IPsec"
    for name in ("confidentiality", "integrity"):
        if not getattr(device.protection, name):
            yield f"{name.capitalize()} protection of the signalling is off"
    if device.sip.granted_expires != FOREVER:
        yield f"The SS grants an Expires of at most {device.sip.granted_expires}"
    if settings.documents:
        yield f"The lab's own documents are served for: {', '.join(settings.documents)}"


def secrets_digest(settings: Settings, salt: str) -> str:
    """Shows that a password or a key of the device has changed, without giving it away cheaply."""
    secrets = "\0".join(settings.secrets("modem", "mmi")).encode()
    return hashlib.pbkdf2_hmac("sha256", secrets, salt.encode(), 20_000).hex()


def changes(header: RunRecord, settings: Settings) -> list[str]:
    """Lists the settings that are no longer as the run found them."""
    changed = [
        text
        for key, text in _differences(header["settings"], settings.record(), "")
        # Another release may have other defaults, which are no change of the user's.
        if header["version"] == __version__ or _is_typed(key, settings)
    ]
    if test_model(settings) != header["test_model"]:
        changed.append(f"the test model was {header['test_model']}, and is now {test_model(settings)}")
    if secrets_digest(settings, header["id"]) != header["secrets"]:
        changed.append("a password or a key has changed")
    return changed


def _is_typed(key: str, settings: Settings) -> bool:
    """Tells whether a key of the station or the device has its value from the file, and not by default."""
    kind, *path = key.partition("[")[0].split(".")
    if kind not in ("station", "device"):
        return True
    data: object = settings.files[kind].data
    for name in path:
        data = data.get(name) if isinstance(data, dict) else None
    return data is not None


def _differences(was: Any, now: Any, key: str) -> Iterator[tuple[str, str]]:
    """Yields each key whose value differs, with a sentence that says how."""
    if isinstance(was, dict) and isinstance(now, dict):
        # A key that only a later mcxbench knows is at its default, or the file would have had it then.
        new = [
            name
            for name in now
            if name not in was and key.endswith(("actions", "indications", "env", "documents", "meta"))
        ]
        for name in [*was, *new]:
            yield from _differences(was.get(name), now.get(name), f"{key}.{name}" if key else name)
    elif isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        for number, pair in enumerate(zip(was, now, strict=True), 1):
            yield from _differences(*pair, f"{key}[{number}]")
    elif was != now:
        short = max(len(str(was)), len(str(now))) < 80
        yield key, f"{key} was {was}, and is now {now}" if short else f"{key} has changed"
