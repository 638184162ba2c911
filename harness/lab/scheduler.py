"""The scheduling rules, over one reading of the lab. A worker's choice and `lab status` both use them."""

import json
from collections.abc import Iterable, Sequence
from functools import lru_cache

import sqlalchemy as sa

from harness.lab.database import Database
from harness.lab.matching import Abilities, Needs, misfit
from harness.lab.tables import (
    JobRow,
    Now,
    holds,
    jobs,
    places,
    stations,
)
from harness.lab.views import StationStatus

_UP = ("starting", "idle", "busy", "manual")


@lru_cache(maxsize=256)
def decode_needs(text: str) -> Needs:
    return Needs(**json.loads(text))


def read_stations(connection: sa.Connection) -> list[StationStatus]:
    c, found = stations.c, []
    rows = connection.execute(
        sa.select(
            c.name, c.state, c.reason, jobs.c.id, c.pc, c.attended, c.abilities, Now() - c.seen, c.lost_after
        )
        .outerjoin(jobs, (jobs.c.station == c.name) & (jobs.c.state == "running"))
        .order_by(c.name)
    )
    for name, state, reason, id, pc, attended, encoded, silent, lost_after in rows:
        if (id or state != "stopped") and silent > lost_after:
            state, reason = "lost", "its worker has stopped reporting"
        elif id:
            state, reason = "busy", ""
        job, abilities = str(id) if id else None, Abilities(**json.loads(encoded))
        found.append(StationStatus(name, state, reason, job, pc, attended, round(silent, 1), abilities))
    return found


class Scheduler:
    """Says which job a station takes next, and why a job waits, as the lab stood when this was made."""

    def __init__(self, db: Database) -> None:
        with db.transaction() as connection:
            self.stations = read_stations(connection)
            running = connection.execute(sa.select(jobs.c.device, jobs.c.id).where(jobs.c.state == "running"))
            self._running = dict(running.all())
            self._places = dict(connection.execute(sa.select(places.c.device, places.c.station)).all())
            held = connection.execute(
                sa.select(holds.c.station, holds.c.profile, holds.c.reason, holds.c.until > Now())
            ).all()
        self._holds = {(station, profile): reason for station, profile, reason, _ in held}
        self._in_force = {(station, profile) for station, profile, _, in_force in held if in_force}
        self._reasons: dict[tuple[object, ...], str] = {}

    def choose(self, name: str, queue: Iterable[JobRow], *, wary: bool) -> JobRow | None:
        """Returns the first job of the queue that this station can start now.

        Two kinds go last, so that they cannot starve the rest: one whose device must be moved while nobody is
        there; and, when the station has just been let down (`wary`), one whose device has let it down before.
        """
        taken, ready = set(self._running), []
        for job in queue:
            if job.device not in taken:
                able = self._able(job)
                takers = {one.name: one for one in able if not self._barrier(job, one, able)}
                if station := takers.get(name):
                    unheard = self.must_move(job, name) and not (job.attended or station.attended)
                    ready.append(((wary and (name, job.profile) in self._holds, unheard), job))
                elif takers:  # The device's turn is this job's, which another station is about to take.
                    taken.add(job.device)
        return min(ready, key=lambda pair: pair[0])[1] if ready else None

    def must_move(self, job: JobRow, station: str) -> bool:
        return not decode_needs(job.needs).portable and station not in self._whereabouts(job.device)

    def why_waiting(self, job: JobRow) -> str:
        kind = (job.device, job.profile, job.needs, job.pin, job.model)
        if kind not in self._reasons:
            self._reasons[kind] = self._why_waiting(job)
        return self._reasons[kind]

    def _why_waiting(self, job: JobRow) -> str:
        if job.device in self._running:
            return f"{job.device} is busy with job {self._running[job.device]}"
        if not (able := self._able(job)):
            needs = decode_needs(job.needs)
            unfit = [f"{one.name}: {misfit(needs, one.abilities, job.model)}" for one in self._asked(job)]
            if unfit:
                return f"no station can serve it. {'; '.join(unfit)}"
            return f"no worker has started{f' for {job.pin}' if job.pin else ''}"
        reasons = [self._barrier(job, one, able) or self._last_trouble(job, one) for one in able]
        return "; ".join(dict.fromkeys(reasons)) if all(reasons) else "its turn is coming"

    def _asked(self, job: JobRow) -> list[StationStatus]:
        return [one for one in self.stations if job.pin in (None, one.name)]

    def _able(self, job: JobRow) -> list[StationStatus]:
        needs = decode_needs(job.needs)
        return [one for one in self._asked(job) if not misfit(needs, one.abilities, job.model)]

    def _whereabouts(self, device: str) -> list[str | None]:
        if device in self._places:
            return [self._places[device]]
        return [one.name for one in self.stations if device in one.abilities.devices]

    def _barrier(self, job: JobRow, station: StationStatus, able: Sequence[StationStatus]) -> str:
        """Returns what keeps a station that could serve the job from starting it now, or ""."""
        if self.must_move(job, station.name):
            for other in able:
                if other.state in _UP and not self.must_move(job, other.name):
                    return f"{job.device} is at {other.name}"
        if (station.name, job.profile) in self._in_force and station.state in _UP:
            return self._last_trouble(job, station)
        if station.state == "busy":
            return f"{station.name} is busy with job {station.job}"
        if station.state == "manual":
            return f"{station.name} is in use by a manual run"
        if station.state != "idle":
            return ": ".join(filter(None, [f"{station.name} is {station.state}", station.reason]))
        return ""

    def _last_trouble(self, job: JobRow, station: StationStatus) -> str:
        reason = self._holds.get((station.name, job.profile))
        return f"at {station.name}, {reason}" if reason else ""
