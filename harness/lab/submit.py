"""Checks jobs in full, and queues them if known stations could serve them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from harness.lab.database import Database
from harness.lab.errors import Refused
from harness.lab.job_spec import JobSpec, needs_of
from harness.lab.matching import Abilities, Needs, encode, misfit
from harness.lab.scheduler import read_stations
from harness.lab.station_health import ANY_STATION, StationHealth
from harness.lab.tables import jobs, specs
from harness.runs.run import Run, RunOptions
from harness.runs.settings import load
from harness.settings.bundle import Settings
from harness.settings.errors import suggest
from harness.settings.files import FOLDERS, available, lab_folders
from harness.settings.load import Source, read
from harness.settings.meta import check_meta

MAX_PRIORITY = 1_000_000
MAX_REPEAT = 100_000


@dataclass(frozen=True)
class JobRequest:
    """What was asked for, apart from the devices. The fields are the arguments of `Lab.submit`."""

    plan: str
    station: str | None = None
    priority: int = 0
    pixit: str = "pixit"
    cases: Sequence[str] = ()
    repeat: int = 1
    faults: Sequence[str] = ()
    real_time: bool = False
    step: bool = False
    attended: bool = False
    paths: bool = False
    meta: Mapping[str, str] | None = None
    #: Called with each device's settings once they are read. Their station is a stand-in.
    on_loaded: Callable[[Settings], None] = lambda _: None


def submit(db: Database, devices: Sequence[str], request: JobRequest) -> list[str]:
    """Queues a job for every device, or for none. Returns their ids."""
    if abs(request.priority) > MAX_PRIORITY:
        raise Refused(f"the priority must be between -{MAX_PRIORITY} and {MAX_PRIORITY}")
    if not 1 <= request.repeat <= MAX_REPEAT:
        raise Refused(f"repeat must be between 1 and {MAX_REPEAT}")
    if not devices:
        raise Refused("name at least one device")
    checked, sources, ids = [], dict[str, str](), []
    for device in devices:
        row, spec = _checked_job(db, device, request)
        name = row["device"]
        if earlier := sources.get(name):
            if earlier == device:
                raise Refused(f"the device '{device}' is given twice. To run its cases again, use --repeat")
            raise Refused(f"'{earlier}' and '{device}' are both the device '{name}'. Check their `name:`")
        sources[name] = device
        checked.append((row, spec))
    with db.transaction() as connection:
        for row, spec in checked:
            id = connection.execute(jobs.insert().values(row).returning(jobs.c.id)).scalar_one()
            connection.execute(specs.insert().values(job=id, content=spec.encode()))
            ids.append(str(id))
    return ids


def _checked_job(db: Database, device: str, request: JobRequest) -> tuple[dict[str, Any], JobSpec]:
    """Returns the job's row and its copy of the settings. Raises `SettingsError`."""
    settings = _load(device, request)
    request.on_loaded(settings)
    options = RunOptions(
        request.repeat, list(request.faults), request.real_time, check_meta(request.meta or {})
    )
    Run(settings, options)  # It checks the options against the device.
    spec, needs = JobSpec.of(settings, list(request.cases), options, request.step), needs_of(settings)
    label = settings.plan.name + (f" (only {', '.join(settings.plan.cases)})" if request.cases else "")
    stations = _known_stations(db, request.station, needs, request.paths)
    reasons = {name: misfit(needs, abilities) for name, abilities in stations.items()}
    if all(reasons.values()):
        raise Refused(
            f"no known station could ever run plan {label} with {settings.device.name}:",
            *(f"station '{name}': {reason}" for name, reason in reasons.items()),
        )
    row = {
        "priority": request.priority,
        "plan": label,
        "device": settings.device.name,
        "profile": spec.profile,
        "needs": encode(needs),
        "pin": next(iter(stations)) if request.station else None,
        "attended": request.attended or request.step,
        "meta": {**settings.device.meta, **options.meta},
    }
    return row, spec


def _load(device: str, request: JobRequest) -> Settings:
    names = {"device": device, "plan": request.plan, "pixit": request.pixit, "scenarios": "gnss-scenarios"}
    sources: Mapping[str, Source] = names
    if not request.paths:
        for kind, name in names.items():
            if name not in (known := available(kind)):
                raise Refused(f"there is no {kind} '{name}' in {FOLDERS[kind]}/. {suggest(name, known)}")
    elif lab_folders({"station": request.station}):  # The station's file is not loaded, but its lab counts.
        labs = lab_folders({"station": request.station, **names})
        sources = {kind: read(kind, name, labs) for kind, name in names.items()}
    return load(station=ANY_STATION, **sources, cases=request.cases)


def _known_stations(db: Database, asked: str | None, needs: Needs, paths: bool) -> dict[str, Abilities]:
    """Returns the stations that might serve a job. Until its worker starts, a station's file stands in."""
    with db.transaction() as connection:
        announced = {station.name: station.abilities for station in read_stations(connection)}
    if not asked and announced:
        return announced
    if not (asked or needs.virtual):
        raise Refused(
            "no station is known yet. Start `mcxbench lab worker --station S`, or name one with --station"
        )
    name = asked or "virtual"
    if name in announced:
        return {name: announced[name]}
    files = available("station")
    if name not in files and not (
        paths and ("/" in name or "\\" in name or name.endswith((".yaml", ".yml")))
    ):
        raise Refused(f"there is no station '{name}'. {suggest(name, [*announced, *files])}")
    station = StationHealth(name)
    return {station.name: announced.get(station.name, station.abilities)}
