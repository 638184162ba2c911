"""Whether a station and a device can run a case."""

from collections.abc import Callable, Mapping

from drivers.interfaces import Mmi
from harness.engine.case import Case
from harness.engine.test import StepPlan
from harness.settings.bundle import Settings


def needs_gnss(outline: Mapping[str, StepPlan]) -> bool:
    return any(step.gnss for step in outline.values())


def _repertoire(settings: Settings) -> frozenset[str]:
    choice = settings.drivers["mmi"]
    return choice.driver.repertoire(choice.options) if issubclass(choice.driver, Mmi) else frozenset()


def not_applicable(case: Case, settings: Settings) -> str:
    device = settings.device
    if case.id in device.not_applicable:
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
    """The actions and indications that the case uses and the device's profile lacks."""
    device, names = settings.device, ["log_in"]
    for step in outline.values():
        if not (step.own_subscription and device.subscribes_by_itself):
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
