"""Joins a running job to the database: journal, step and prompts go up; answers and a cancel come down."""

import json
import secrets
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import takewhile
from pathlib import Path

from harness.engine.clock import Aborted
from harness.engine.journal import Record
from harness.engine.operator import Answer, Operator, Prompt
from harness.engine.verdict import Verdict, worst
from harness.lab import job_store
from harness.lab.database import Database, Row, Transaction
from harness.lab.errors import Unreachable

CANCELLED = "the job was cancelled"
TAKEN = "the job was taken from this station"
CUT_OFF = "the database stayed away for too long"

_PERIOD_S = 0.2
_OUTAGE_S = 600.0
_BATCH_BYTES = 4 << 20


class JournalSync(Operator):
    """The run never waits for the database within a test body, so an outage cannot change a verdict."""

    def __init__(self, db: Database, job: Row, journal: Path, attended: bool) -> None:
        #: Why the job is to stop, or "".
        self.stopped = ""
        self.on_stop: Callable[[str], None] = lambda _: None
        self.step: str = job.step
        self._db, self._journal, self._attended = db, journal, attended
        self._key = {"job": job.id, "lease": job.lease}
        self._prompt: tuple[str, str] | tuple[None, None] = (None, None)
        self._answer: tuple[str, Answer] | None = None
        self._notes: list[str] = []
        self._turn = threading.Lock()
        self._wake, self._answered = threading.Event(), threading.Event()

    def stop(self, reason: str) -> None:
        self.stopped = self.stopped or reason
        self.on_stop(self.stopped)

    def raise_if_stopped(self) -> None:
        if self.stopped:
            raise Aborted(self.stopped)

    def present(self) -> bool:
        return self._attended

    def tell(self, text: str) -> None:
        self._notes.append(text)
        self._wake.set()

    def show(self, prompt: Prompt) -> None:
        self.pose(prompt.kind, prompt.text, [asdict(choice) for choice in prompt.choices])

    def pose(self, kind: str, text: str, choices: list[dict[str, str]]) -> None:
        self._prompt = secrets.token_hex(4), json.dumps({"kind": kind, "text": text, "choices": choices})
        self._wake.set()

    def answer(self, timeout: float) -> Answer | None:
        self._answered.wait(timeout)
        self._answered.clear()
        return given[1] if (given := self._answer) and given[0] == self._prompt[0] else None

    def withdraw(self) -> None:
        self._prompt = None, None

    def listen(self, record: Record) -> None:
        """A journal listener."""
        kind = record["kind"]
        if kind == "phase":
            self.step = f"{record['case']} {record['phase']}"
        elif kind == "step":
            self.step = f"{record['case']} step {record['step']}: {record['text']}"
        elif kind == "verdict":
            with suppress(Unreachable):
                self.sync()
        elif kind == "case":
            self._clear_to_begin()

    @contextmanager
    def running(self) -> Iterator[None]:
        over = threading.Event()

        def keep_up() -> None:
            while not over.is_set():
                self._wake.clear()
                with suppress(Unreachable):
                    self.sync()
                self._wake.wait(_PERIOD_S)

        threading.Thread(target=keep_up, name="lab-journal_sync", daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def sync(self) -> None:
        """Then the database has the whole journal so far, or the lease is over. Raises `Unreachable`."""
        with self._turn:
            while self._exchange():
                pass

    def _clear_to_begin(self) -> None:
        """No case begins until every verdict before it is safe in the database, and the lease still holds."""
        deadline = time.monotonic() + _OUTAGE_S
        while not self.stopped:
            try:
                self.sync()
                break
            except Unreachable:
                time.sleep(_PERIOD_S)
                if time.monotonic() > deadline:
                    self.stop(CUT_OFF)
        self.raise_if_stopped()

    def _exchange(self) -> bool:
        """Returns whether there is more to send."""
        (prompt_id, prompt), step, notes = self._prompt, self.step, self._notes[:]
        row = self._db.one("SELECT * FROM lab_jobs WHERE id = :job AND lease = :lease", **self._key)
        if not row:
            self.stop(TAKEN)
            return False
        if row.cancel:
            self.stop(CANCELLED)
        if row.answer:
            self._answer = row.prompt_id, Answer(*json.loads(row.answer))
            self._answered.set()
        lines = self._lines_from(row.mirrored)
        if lines or notes or (row.step, row.prompt_id) != (step, prompt_id):
            with self._db.transaction() as tx:
                if not tx.run(
                    f"""UPDATE lab_jobs SET step = :step, prompt_id = :prompt_id, prompt = :prompt
                    {"" if row.prompt_id == prompt_id else ", answer = NULL"}
                    WHERE id = :job AND lease = :lease AND mirrored = :mirrored""",
                    step=step,
                    prompt_id=prompt_id,
                    prompt=prompt,
                    mirrored=row.mirrored,
                    **self._key,
                ):
                    return True
                for text in notes:
                    job_store.note(tx, row.id, text)
                if lines:
                    _append(tx, row, lines)
            del self._notes[: len(notes)]
        return sum(map(len, lines)) >= _BATCH_BYTES

    def _lines_from(self, offset: int) -> list[bytes]:
        try:
            with self._journal.open("rb") as file:
                file.seek(offset)
                lines = file.readlines(_BATCH_BYTES)
        except FileNotFoundError:
            return []
        # A line without its end is still being written, and what follows it is its other half.
        return list(takewhile(lambda line: line.endswith(b"\n"), lines))


def _append(tx: Transaction, job: Row, lines: list[bytes]) -> None:
    verdicts: dict[str, Verdict] = json.loads(job.verdicts)
    for line in lines:
        if b'"kind":"verdict"' in line and not (record := json.loads(line)).get("interrupted", True):
            verdicts[record["case"]] = worst(
                [record["verdict"], verdicts.get(record["case"], record["verdict"])]
            )
    data, last = b"".join(lines), job.records + len(lines)
    tx.run(
        "INSERT INTO lab_journals VALUES (:job, :last, :data)",
        job=job.id,
        last=last,
        data=zlib.compress(data),
    )
    tx.run(
        """UPDATE lab_jobs SET mirrored = :mirrored, records = :last, verdicts = :verdicts, model = :model
        WHERE id = :job""",
        mirrored=job.mirrored + len(data),
        last=last,
        verdicts=json.dumps(verdicts),
        model=job.model or json.loads(lines[0])["test_model"],
        job=job.id,
    )
