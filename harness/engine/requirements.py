"""Works out whether a station and a device can run a case."""

from collections.abc import Callable, Mapping

from drivers.interfaces import Mmi
from harness.engine.case import Case
from harness.engine.partial import leave_out
from harness.engine.test import StepPlan
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError


def outline_for(case: Case, settings: Settings) -> dict[str, StepPlan]:
    """Rehearses a case, and marks the steps that the device's file leaves out. Raises `SettingsError`."""
    outline, left_out = case.outline(settings.pixit), settings.device.left_out(case.id)
    where = f"{settings.files['device'].where('not_applicable')}: in {case.id},"
    if unknown := sorted(left_out - case.purposes.keys()):
        known = ", ".join(map(str, case.purposes))
        raise SettingsError(f"{where} there is no TP {unknown[0]}. Its test purposes are {known}")
    if not not_applicable(case, settings) and (broken := leave_out(list(outline.values()), left_out)):
        raise SettingsError(*(f"{where} {text}. Leave out both, or neither" for text in broken))
    return outline


def left_out_purposes(case: Case, settings: Settings) -> list[int]:
    """Lists the test purposes that are left out of a case which is otherwise run."""
    return [] if not_applicable(case, settings) else sorted(settings.device.left_out(case.id))


def needs_gnss(outline: Mapping[str, StepPlan]) -> bool:
    return any(step.gnss and not step.left_out for step in outline.values())


def _repertoire(settings: Settings) -> frozenset[str]:
    choice = settings.drivers["mmi"]
    return choice.driver.repertoire(choice.options) if issubclass(choice.driver, Mmi) else frozenset()


def not_applicable(case: Case, settings: Settings) -> str:
    device = settings.device
    left_out = device.left_out(case.id)
    if case.id in device.not_applicable or (left_out and left_out >= case.purposes.keys()):
        return f"the file of '{device.name}' lists it under not_applicable"
    if case.release > device.release:
        return f"it tests Release {case.release}, and '{device.name}' is Release {device.release}"
    return ""


def station_lacks(outline: Mapping[str, StepPlan], settings: Settings) -> str:
    if not needs_gnss(outline):
        return ""
    if "gnss" not in settings.drivers:
        return f"station '{settings.station.name}' has no GNSS driver"
    if settings.drivers["gnss"].name == "mmi" and "set_location" not in _repertoire(settings):
        return f"the GNSS driver 'mmi' needs the action set_location, which '{settings.device.name}' lacks"
    return ""


def left_to_a_person(outline: Mapping[str, StepPlan], settings: Settings) -> list[str]:
    """Lists the actions and indications that the case uses and the device's profile lacks."""
    device, names = settings.device, ["log_in"]
    for step in outline.values():
        if not (step.left_out or (step.own_subscription and device.subscribes_by_itself)):
            names += step.mmi
    if needs_gnss(outline) and ("modem" not in settings.drivers or device.reset_time_and_location == "mmi"):
        names.append("reset_time_and_location")
    return [name for name in dict.fromkeys(names) if name not in _repertoire(settings)]


def reason_to_skip(
    case: Case, outline: Mapping[str, StepPlan], settings: Settings, somebody_present: Callable[[], bool]
) -> str:
    if reason := not_applicable(case, settings) or station_lacks(outline, settings):
        return reason
    if (missing := left_to_a_person(outline, settings)) and not somebody_present():
        return (
            f"the profile of '{settings.device.name}' lacks {', '.join(missing)}, and there is nobody to ask"
        )
    return ""
