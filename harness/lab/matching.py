"""Matches what a job needs with what a station can do."""

import json
from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Needs:
    cases: list[str]
    #: Those of the cases that apply to the device and move it along a route.
    gnss_cases: list[str]
    #: Of the device, as "role:name".
    drivers: list[str]
    virtual: bool
    #: It is software, so nobody has to carry it to a station.
    portable: bool
    sets_location: bool


@dataclass(frozen=True)
class Abilities:
    #: Drivers' names, or "none".
    cell: str
    gnss: str
    virtual: bool
    #: Whether it has instruments, real or emulated, that reach the device by radio.
    on_air: bool
    #: The test model of a run with a real device.
    model: str
    #: The devices that are cabled to it.
    devices: list[str]
    #: What is installed on its PC.
    cases: list[str]
    drivers: list[str]


def encode(value: Needs | Abilities) -> str:
    return json.dumps(asdict(value))


def misfit(needs: Needs, station: Abilities, begun_as: str | None = None) -> str:
    """Returns why the station could never serve the job, or "". `begun_as` is its test model so far."""
    if station.on_air and station.virtual and not needs.virtual:
        return "its emulated instruments reach only a virtual device"
    if station.on_air and needs.virtual and not station.virtual:
        return "its instruments cannot reach a virtual device"
    if station.gnss == "android-mock" and "mmi:android" not in needs.drivers:
        return "its GNSS driver, android-mock, needs a device with the android MMI driver"
    if absent := [one for one in needs.cases + needs.drivers if one not in station.cases + station.drivers]:
        return f"its PC does not have {', '.join(absent)} installed"
    if cases := ", ".join(needs.gnss_cases):
        if station.gnss == "none":
            return f"it has no GNSS driver, which {cases} needs"
        if station.gnss == "mmi" and not needs.sets_location:
            return f"its GNSS driver, mmi, needs the device's action set_location for {cases}"
    if begun_as and begun_as != ("virtual" if needs.virtual else station.model):
        return f"the job has begun with the test model {begun_as}, and this station's is {station.model}"
    return ""
