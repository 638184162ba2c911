"""Prints the state of the lab and its jobs at a terminal."""

import json
import logging
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from harness.cli.output import print_columns, print_files
from harness.lab.client import Lab
from harness.lab.errors import Refused, Unreachable
from harness.lab.views import Job, Note, StationStatus, Status
from harness.reports.text import printable

if TYPE_CHECKING:
    from harness.settings.bundle import Settings

_OUTAGE_S = 600.0
_RISING_STATUSES = (0, 3, 2, 1, 130)


def log_to_stderr() -> None:
    class Printable(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            return printable(super().format(record))

    handler = logging.StreamHandler()
    handler.setFormatter(Printable("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log = logging.getLogger("harness.lab")
    log.addHandler(handler)
    log.setLevel(logging.INFO)


def print_job_files(settings: "Settings") -> None:
    """Says which files a job has copies of. The station's file is read by its worker."""
    files = {kind: document for kind, document in settings.files.items() if kind != "station"}
    print_files(replace(settings, files=files), sys.stderr)


def print_json(**lists: object) -> None:
    print(json.dumps({"format": 1, **lists}, default=vars))


def print_status(status: Status) -> None:
    if status.stations:
        _table(("Station", "State", "Cell", "GNSS", "Cabled", ""), list(map(_station_row, status.stations)))
    else:
        print("No station is known. Start one with: mcxbench lab worker --station S")
    print()
    if status.jobs:
        heading = ("Job", "State", "Priority", "Device", "Plan", "Station", "Verdict", "")
        _table(heading, list(map(_job_row, status.jobs)))
    else:
        print("There are no jobs.")
    for job in status.jobs:
        if job.prompt:
            print(f"\n{_question(job)}")


def print_job(job: Job, notes: Sequence[Note]) -> None:
    print(printable(f"Job {job.id}: plan {job.plan} with {job.device}, priority {job.priority}"))
    print(printable(_state(job)))
    for key, value in job.meta.items():
        print(printable(f"{key}: {value}").replace("\n", "\n  "))
    print()
    verdicts = [job.verdicts.get(case, "-") + " (partial)" * (case in job.partial) for case in job.cases]
    _table(("Case", "Verdict"), list(zip(job.cases, verdicts, strict=True)))
    print(f"\n{_clock(job.submitted)} Submitted")
    for note in notes:
        print(printable(f"{_clock(note.time)} {note.text}"))
    if job.prompt:
        print(f"\n{_question(job)}")


def follow(lab: Lab, ids: Sequence[str]) -> int:
    """Prints the ids, then reports on standard error until the jobs end. Returns the worst exit status."""
    from harness.cli.terminal_run import on_signals

    signals: list[str] = []
    jobs = [_FollowedJob(id, f"Job {id}: " if len(ids) > 1 else "") for id in ids]
    heard = time.monotonic()
    with on_signals(signals.append):
        print(*ids, sep="\n", flush=True)
        while len(signals) < 2:  # A second Ctrl-C does not wait for the bench.
            try:
                # The last goes first, or a cancel would make way for a job that is yet to be cancelled.
                for job in reversed(jobs) if signals else jobs:
                    job.report(lab, cancel=bool(signals))
                heard = time.monotonic()
            except Unreachable:
                if signals or time.monotonic() > heard + _OUTAGE_S:
                    raise
            statuses = [job.exit_status for job in jobs if job.exit_status is not None]
            if len(statuses) == len(jobs):
                return max(statuses, key=_RISING_STATUSES.index)
            time.sleep(0.25)
    return 130


class _FollowedJob:
    def __init__(self, id: str, prefix: str) -> None:
        self.exit_status: int | None = None
        self._id, self._prefix = id, prefix
        self._said: dict[str, str] = {}
        self._last_note = 0

    def report(self, lab: Lab, *, cancel: bool) -> None:
        """Prints what has happened since the last call."""
        if self.exit_status is not None:
            return
        job = _cancel(lab, self._id) if cancel else lab.job(self._id)
        for note in lab.notes(job.id, self._last_note):
            print(printable(self._prefix + note.text), file=sys.stderr)
            self._last_note = note.n
        news = {
            case: f"{self._prefix}{verdict.upper():8}{case}{' (partial)' * (case in job.partial)}"
            for case, verdict in job.verdicts.items()
        }
        news |= {f"prompt {job.prompt.id}": _question(job)} if job.prompt else {}
        news |= {"state": f"Job {job.id}: {_state(job)}"} if job.state != "running" else {}
        for topic, text in news.items():
            if self._said.get(topic) != text:
                print(printable(text), file=sys.stderr)
        self._said |= news
        self.exit_status = job.exit_status


def _cancel(lab: Lab, id: str) -> Job:
    try:
        return lab.cancel(id)
    except Refused:
        return lab.job(id)


def _table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print_columns([heading, *([printable(cell).replace("\n", " ") for cell in row] for row in rows)])


def _station_row(station: StationStatus) -> tuple[str, ...]:
    can, detail = station.abilities, station.reason
    if station.state == "lost":
        detail = f"silent for {station.silent_s:.0f} s"
        if station.job:
            detail += f", with job {station.job}. Restart its worker, or: mcxbench lab free {station.name}"
    elif station.job:
        detail = f"job {station.job}"
    return station.name, station.state, can.cell, can.gnss, ", ".join(can.devices) or "-", detail


def _job_row(job: Job) -> tuple[str, ...]:
    state = f"queued #{job.position}" if job.position else "cancelling" if job.cancelling else job.state
    detail = _detail(job)
    if job.state == "running":
        detail = f"[{len(job.verdicts)}/{len(job.cases)}] {'waiting for an answer' if job.prompt else detail}"
    return (
        job.id,
        state,
        str(job.priority),
        job.device,
        job.plan,
        job.station or "-",
        _verdict(job) or "-",
        detail,
    )


def _state(job: Job) -> str:
    where = f" at position {job.position}" if job.position else f" on {job.station}" if job.started else ""
    return ": ".join(filter(None, [job.state + where, _verdict(job), _detail(job)]))


def _verdict(job: Job) -> str | None:
    return "pass (partial)" if job.verdict == "pass" and not job.whole else job.verdict


def _detail(job: Job) -> str:
    return job.step or "; ".join(filter(None, [job.coverage, job.reason]))


def _question(job: Job) -> str:
    assert job.prompt
    keys = [f"[{_typed(choice)}] {choice['label']}" for choice in job.prompt.choices]
    asked = filter(None, [job.prompt.place, job.prompt.text])
    lines = [*asked, "  ".join(keys), f"mcxbench lab answer {job.id} KEY [TEXT]"]
    return printable(f"Job {job.id} asks: " + "\n".join(lines).replace("\n", "\n  "))


def _typed(choice: Mapping[str, Any]) -> str:
    """Shows what is typed for a choice, such as "n [NOTE]"."""
    argument = f"[{choice['argument']}]" if choice["optional"] else choice["argument"]
    return f"{choice['key'] or 'Enter'} {argument.upper()}".strip()


def _clock(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M:%S}"
