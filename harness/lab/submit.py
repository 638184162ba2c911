"""Checks a job in full, and queues it if some known station could serve it."""

from collections.abc import Sequence

from harness.lab.database import Database
from harness.lab.errors import Refused
from harness.lab.job_spec import JobSpec, needs_of
from harness.lab.matching import Abilities, Needs, encode, misfit
from harness.lab.scheduler import read_stations
from harness.lab.station_health import ANY_STATION, StationHealth
from harness.runs.run import Run, RunOptions
from harness.runs.settings import load
from harness.settings.errors import suggest
from harness.settings.files import FOLDERS, available

MAX_PRIORITY = 1_000_000
MAX_REPEAT = 100_000


def submit(
    db: Database,
    files: dict[str, str],
    station: str | None,
    cases: Sequence[str],
    options: RunOptions,
    *,
    priority: int,
    step: bool,
    attended: bool,
    paths: bool,
) -> str:
    if abs(priority) > MAX_PRIORITY:
        raise Refused(f"the priority must be between -{MAX_PRIORITY} and {MAX_PRIORITY}")
    if not 1 <= options.repeat <= MAX_REPEAT:
        raise Refused(f"repeat must be between 1 and {MAX_REPEAT}")
    for kind, name in files.items():
        if not paths and name not in (known := available(kind)):
            raise Refused(f"there is no {kind} '{name}' in {FOLDERS[kind]}/. {suggest(name, known)}")
    settings = load(files["plan"], ANY_STATION, files["device"], files["pixit"], cases=cases)
    Run(settings, options)  # It checks the options against the device.
    order, needs = JobSpec.of(settings, cases, options, step), needs_of(settings)
    label = settings.plan.name + (f" (only {', '.join(settings.plan.cases)})" if cases else "")
    stations = _known_stations(db, station, needs, paths)
    reasons = {name: misfit(needs, abilities) for name, abilities in stations.items()}
    if all(reasons.values()):
        raise Refused(
            f"no known station could ever run plan {label} with {settings.device.name}:",
            *(f"station '{name}': {reason}" for name, reason in reasons.items()),
        )
    with db.transaction() as tx:
        (job,) = tx.all(
            """INSERT INTO lab_jobs (priority, plan, device, profile, needs, pin, attended, submitted)
            VALUES (:priority, :plan, :device, :profile, :needs, :pin, :attended, CLOCK) RETURNING id""",
            priority=priority,
            plan=label,
            device=settings.device.name,
            profile=order.profile,
            needs=encode(needs),
            pin=next(iter(stations)) if station else None,
            attended=attended or step,
        )
        tx.run("INSERT INTO lab_orders VALUES (:job, :content)", job=job.id, content=order.encode())
    return str(job.id)


def _known_stations(db: Database, asked: str | None, needs: Needs, paths: bool) -> dict[str, Abilities]:
    """A station's file stands in for it until its worker has started, so either may come first."""
    announced = {station.name: station.abilities for station in read_stations(db)}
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
