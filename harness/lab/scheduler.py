"""The scheduling rules, over one reading of the lab. A worker's choice and `lab status` both use them."""

import json
from collections.abc import Iterable, Sequence
from functools import lru_cache

from harness.lab.database import Database, Row
from harness.lab.matching import Abilities, Needs, misfit
from harness.lab.views import StationStatus

_UP = ("starting", "idle", "busy", "manual")


@lru_cache(maxsize=256)
def decode_needs(text: str) -> Needs:
    return Needs(**json.loads(text))


def read_stations(db: Database) -> list[StationStatus]:
    rows = db.all(
        """SELECT s.*, CLOCK - s.seen AS silent, j.id AS job FROM lab_stations s
        LEFT JOIN lab_jobs j ON j.station = s.name AND j.state = 'running' ORDER BY s.name"""
    )
    return [_station(row) for row in rows]


def _station(row: Row) -> StationStatus:
    state, reason, job = row.state, row.reason, row.job and str(row.job)
    if (job or state != "stopped") and row.silent > row.lost_after:
        state, reason = "lost", "its worker has stopped reporting"
    elif job:
        state, reason = "busy", ""
    abilities = Abilities(**json.loads(row.abilities))
    return StationStatus(
        row.name, state, reason, job, row.pc, bool(row.attended), round(row.silent, 1), abilities
    )


class Scheduler:
    """A job is a row with id, device, profile, needs, pin, attended and model."""

    def __init__(self, db: Database) -> None:
        self.stations = read_stations(db)
        with db.transaction() as tx:
            running = tx.all("SELECT device, id FROM lab_jobs WHERE state = 'running'")
            holds = tx.all("SELECT station, profile, reason, until > CLOCK AS in_force FROM lab_holds")
            places = tx.all("SELECT device, station FROM lab_places")
        self._running = {row.device: row.id for row in running}
        self._holds = {(row.station, row.profile): row for row in holds}
        self._places = {row.device: row.station for row in places}
        self._reasons: dict[tuple[object, ...], str] = {}

    def choose(self, name: str, queue: Iterable[Row], *, wary: bool) -> Row | None:
        """The first job of the queue that this station can start now.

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

    def must_move(self, job: Row, station: str) -> bool:
        return not decode_needs(job.needs).portable and station not in self._whereabouts(job.device)

    def why_waiting(self, job: Row) -> str:
        kind = (job.device, job.profile, job.needs, job.pin, job.model)
        if kind not in self._reasons:
            self._reasons[kind] = self._why_waiting(job)
        return self._reasons[kind]

    def _why_waiting(self, job: Row) -> str:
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

    def _asked(self, job: Row) -> list[StationStatus]:
        return [one for one in self.stations if job.pin in (None, one.name)]

    def _able(self, job: Row) -> list[StationStatus]:
        needs = decode_needs(job.needs)
        return [one for one in self._asked(job) if not misfit(needs, one.abilities, job.model)]

    def _whereabouts(self, device: str) -> list[str | None]:
        if device in self._places:
            return [self._places[device]]
        return [one.name for one in self.stations if device in one.abilities.devices]

    def _barrier(self, job: Row, station: StationStatus, able: Sequence[StationStatus]) -> str:
        """What keeps a station that could serve the job from starting it now, or ""."""
        if self.must_move(job, station.name):
            for other in able:
                if other.state in _UP and not self.must_move(job, other.name):
                    return f"{job.device} is at {other.name}"
        hold = self._holds.get((station.name, job.profile))
        if hold and hold.in_force and station.state in _UP:
            return self._last_trouble(job, station)
        if station.state == "busy":
            return f"{station.name} is busy with job {station.job}"
        if station.state == "manual":
            return f"{station.name} is in use by a manual run"
        if station.state != "idle":
            return ": ".join(filter(None, [f"{station.name} is {station.state}", station.reason]))
        return ""

    def _last_trouble(self, job: Row, station: StationStatus) -> str:
        hold = self._holds.get((station.name, job.profile))
        return f"at {station.name}, {hold.reason}" if hold else ""
