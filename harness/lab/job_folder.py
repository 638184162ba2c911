"""The folder on a worker's PC that holds a job's run until it is handed in."""

import shutil
from contextlib import closing, suppress
from pathlib import Path

from harness.engine.journal import FILE_NAME, Journal, NotAJournal, repair_journal, scan_journal
from harness.lab.database import Database
from harness.lab.evidence import journal_lines
from harness.lab.tables import JobRow
from harness.reports.folder import read_result, write_reports
from harness.reports.results import Result
from harness.settings.home import home

#: A copy of a journal that is damaged beyond its tail, as it was found.
DAMAGED = "journal-damaged.bin"
_GIVEN_UP = "The lab gave the job up"


class JobFolder:
    def __init__(self, db: Database, job: JobRow) -> None:
        self.path = home() / "jobs" / f"{db.id}-{job.id}-{job.lease}"
        self.journal = self.path / FILE_NAME
        self._db, self._job = db, job

    @property
    def behind(self) -> bool:
        """Whether the database has more of the journal than this folder."""
        return (self.journal.stat().st_size if self.journal.exists() else 0) < self._job.mirrored

    def files(self) -> list[Path]:
        """Lists the evidence other than the journal."""
        return [path for path in self.path.glob("[!.]*") if path.is_file() and path != self.journal]

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def restore(self) -> str:
        """Leaves a sound journal, or none, that lacks nothing sound of the database's copy.

        Returns the damage that keeps the run from going on, or "". Raises `Unreachable`.
        """
        self.path.mkdir(parents=True, exist_ok=True)
        damage = "" if self.behind else self._repair()
        if self.behind:
            draft = self.path / f".{FILE_NAME}.new"
            with draft.open("wb") as file:
                file.writelines(journal_lines(self._db, self._job.id))
            draft.replace(self.journal)
            damage = self._repair() or damage
        if (self.path / DAMAGED).exists():
            where = f" at {damage}" if damage else ""
            return f"its journal is damaged{where}. The job's file {DAMAGED} holds it as it was found"
        return ""

    def give_up(self, reason: str) -> Result | None:
        """Ends the run with an `error`, and writes its reports. Returns None if there is no run to read."""
        trying = self.path / ".giving-up"
        if trying.exists():  # Reading this very journal takes the worker down.
            return None
        trying.touch()
        try:
            self._record_error(f"{_GIVEN_UP}: {reason}")
            return write_reports(self.path)
        except NotAJournal:
            return None
        finally:
            trying.unlink()

    def _record_error(self, reason: str) -> None:
        last, result = repair_journal(self.path), read_result(self.path)
        if any(case.reason.startswith(_GIVEN_UP) for case in result.cases):
            return
        with closing(Journal(self.path, after=last["n"])) as journal:
            if case := next((case for case in result.cases if result.remaining(case)), None):
                journal.place = {"case": case.id, "attempt": len(case.attempts) + 1}
                journal.record("case", title=case.title)
                journal.record("verdict", verdict="error", reason=reason, test_purposes={}, interrupted=False)
                journal.place = {}
            else:
                journal.record("unsafe", text=f"{reason}. The run has not confirmed that RF is off")
            journal.record("end", reason="")
        if journal.failure:
            raise journal.failure

    def _repair(self) -> str:
        """Sets a damaged tail aside. For damage further back, cuts the journal there and says where it is."""
        if not self.journal.exists():
            return ""
        with self.journal.open("rb") as file:
            begun = file.readline().endswith(b"\n")
        if not begun:
            self.journal.unlink()
            return ""
        try:
            repair_journal(self.path)
        except NotAJournal:
            if not (self.path / DAMAGED).exists():
                shutil.copyfile(self.journal, self.path / DAMAGED)
            return f"line {self._cut_at_damage() + 1}"
        return ""

    def _cut_at_damage(self) -> int:
        """Returns how many records are left."""
        kept = last_offset = 0
        with suppress(NotAJournal):
            for offset, _ in scan_journal(self.path):
                kept, last_offset = kept + 1, offset
        if not kept:
            self.journal.unlink()
            return 0
        with self.journal.open("r+b") as file:
            file.seek(last_offset)
            file.truncate(last_offset + len(file.readline()))
        return kept
