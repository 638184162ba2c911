"""The lab at a terminal."""

import json
import logging
import sys
import time
from collections.abc import Sequence
from datetime import datetime

from harness.cli.output import print_columns
from harness.lab.client import Lab
from harness.lab.errors import Refused, Unreachable
from harness.lab.views import Job, Note, StationStatus, Status
from harness.reports.text import printable

_OUTAGE_S = 600.0


def log_to_stderr() -> None:
    class Printable(logging.Formatter):
        def format(self, record: logging.LogRecord) -> str:
            return printable(super().format(record))

    handler = logging.StreamHandler()
    handler.setFormatter(Printable("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log = logging.getLogger("harness.lab")
    log.addHandler(handler)
    log.setLevel(logging.INFO)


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
    print(printable(_state(job)), end="\n\n")
    _table(("Case", "Verdict"), [(case, job.verdicts.get(case, "-")) for case in job.cases])
    print(f"\n{_clock(job.submitted)} Submitted")
    for note in notes:
        print(printable(f"{_clock(note.time)} {note.text}"))
    if job.prompt:
        print(f"\n{_question(job)}")


def follow(lab: Lab, id: str) -> int:
    """Prints the id, then reports on standard error until the job ends. Returns its exit status."""
    from harness.cli.terminal_run import on_signals

    signals: list[str] = []
    said: dict[str, str] = {}
    last_note, heard = 0, time.monotonic()
    with on_signals(signals.append):
        print(id, flush=True)
        while len(signals) < 2:  # A second Ctrl-C does not wait for the bench.
            try:
                job = _cancel(lab, id) if signals else lab.job(id)
                notes, heard = lab.notes(id, last_note), time.monotonic()
            except Unreachable:
                if signals or time.monotonic() > heard + _OUTAGE_S:
                    raise
            else:
                last_note = notes[-1].n if notes else last_note
                news = {f"note {note.n}": note.text for note in notes}
                news |= {case: f"{verdict.upper():8}{case}" for case, verdict in job.verdicts.items()}
                news |= {f"prompt {job.prompt.id}": _question(job)} if job.prompt else {}
                news |= {"state": f"Job {id}: {_state(job)}"} if job.state != "running" else {}
                for topic, text in news.items():
                    if said.get(topic) != text:
                        print(printable(text), file=sys.stderr)
                said |= news
                if job.exit_status is not None:
                    return job.exit_status
            time.sleep(0.25)
    return 130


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
    detail = job.step or job.reason
    if job.state == "running":
        detail = f"[{len(job.verdicts)}/{len(job.cases)}] {'waiting for an answer' if job.prompt else detail}"
    return (
        job.id,
        state,
        str(job.priority),
        job.device,
        job.plan,
        job.station or "-",
        job.verdict or "-",
        detail,
    )


def _state(job: Job) -> str:
    where = f" at position {job.position}" if job.position else f" on {job.station}" if job.started else ""
    return ": ".join(filter(None, [job.state + where, job.verdict, job.step or job.reason]))


def _question(job: Job) -> str:
    assert job.prompt
    keys = [
        f"[{' '.join(filter(None, (one['key'] or 'Enter', one['argument'].upper())))}] {one['label']}"
        for one in job.prompt.choices
    ]
    lines = [f"Job {job.id} asks: {job.prompt.text}", "  ".join(keys), f"mcxbench lab answer {job.id} KEY"]
    return printable("\n".join(lines).replace("\n", "\n  "))


def _clock(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds):%Y-%m-%d %H:%M:%S}"
