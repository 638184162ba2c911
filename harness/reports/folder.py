"""Makes every file of a run's folder from its journal."""

import json
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from heapq import merge
from pathlib import Path

from harness.engine.journal import FILE_NAME, JournalError, NotAJournal, scan_journal
from harness.records.kinds import Record
from harness.reports.capture import render_capture
from harness.reports.junit import render_junit
from harness.reports.records import Damaged
from harness.reports.results import Result, Summariser
from harness.reports.timeline import AttemptKey, Owners, attempt_of

FILES = (FILE_NAME, "result.json", "junit.xml", "report.html", "capture.pcapng")


def obstacle(folder: Path, names: Iterable[str] = ()) -> str:
    """Says why a run's files, and these others, cannot go into the folder. It is empty if they can."""
    if folder.exists() and not folder.is_dir():
        return f"{folder} is a file, not a folder"
    if taken := next((name for name in (*FILES, *names) if (folder / name).exists()), None):
        return f"{folder} already holds a run ({taken}). Choose another folder"
    return ""


class _Stored:
    """A checked journal, of which only the records' offsets are kept, so that a long run fits in memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._offsets: dict[AttemptKey, array[int]] = defaultdict(lambda: array("Q"))
        self.owners = Owners()
        summariser = Summariser()
        try:
            for offset, record in scan_journal(folder):
                if summariser.add(record):
                    self._offsets[attempt_of(record)].append(offset)
                    self.owners.add(record)
        except Damaged as error:
            raise NotAJournal(f"{folder}: {error}") from None
        self.result = summariser.result

    def __iter__(self) -> Iterator[Record]:
        return self._read(merge(*self._offsets.values()))

    def attempt(self, key: AttemptKey) -> Iterator[Record]:
        return self._read(self._offsets.get(key, ()))

    def _read(self, offsets: Iterable[int]) -> Iterator[Record]:
        with (self._folder / FILE_NAME).open("rb") as file:
            for offset in offsets:
                file.seek(offset)
                yield json.loads(file.readline())


def read_result(folder: Path) -> Result:
    return _Stored(folder).result


def write_reports(folder: Path, attempts: Iterable[AttemptKey] = ()) -> Result:
    """Writes the four reports. The page shows these `attempts` in full, however many others there are."""
    from harness.reports.page import stream_page

    journal = _Stored(folder)
    result = journal.result
    replace_file(folder / "result.json", as_json_file(result.as_json()))
    replace_file(folder / "junit.xml", [render_junit(result)])
    replace_file(folder / "capture.pcapng", render_capture(journal, journal.owners))
    replace_file(folder / "report.html", stream_page(journal.attempt, result, attempts))
    return result


def as_json_file(document: object) -> Iterator[bytes]:
    yield from map(str.encode, json.JSONEncoder(indent=2).iterencode(document))
    yield b"\n"


def replace_file(path: Path, pieces: Iterable[bytes]) -> None:
    """Writes a file so that a full disk or a crash leaves the earlier one whole."""
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("wb") as file:
            file.writelines(pieces)
        draft.replace(path)
    except OSError as error:
        raise JournalError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
