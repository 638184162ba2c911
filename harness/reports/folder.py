"""Makes every file of a run's folder from its journal."""

import json
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from heapq import merge
from pathlib import Path

from harness.engine.journal import FILE_NAME, JournalError, NotAJournal, Record, scan_journal
from harness.reports.capture import render_capture
from harness.reports.junit import render_junit
from harness.reports.records import SHAPES, Damaged
from harness.reports.results import Result, summarise
from harness.reports.timeline import AttemptKey, attempt_of

FILES = (FILE_NAME, "result.json", "junit.xml", "report.html", "capture.pcapng")


def obstacle(folder: Path, names: Iterable[str] = ()) -> str:
    """Why a run's files, and these others, cannot go there without overwriting something. Else empty."""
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
        try:
            self.result = summarise(self._scan())
        except Damaged as error:
            raise NotAJournal(f"{folder}: {error}") from None

    def __iter__(self) -> Iterator[Record]:
        return self._read(merge(*self._offsets.values()))

    def attempt(self, key: AttemptKey) -> list[Record]:
        return list(self._read(self._offsets.get(key, ())))

    def _scan(self) -> Iterator[Record]:
        for offset, record in scan_journal(self._folder):
            yield record  # It is checked before it is used here.
            if record["kind"] in SHAPES:
                self._offsets[attempt_of(record)].append(offset)

    def _read(self, offsets: Iterable[int]) -> Iterator[Record]:
        with (self._folder / FILE_NAME).open("rb") as file:
            for offset in offsets:
                file.seek(offset)
                yield json.loads(file.readline())


def read_result(folder: Path) -> Result:
    return _Stored(folder).result


def write_reports(folder: Path) -> Result:
    from harness.reports.page import stream_page

    journal = _Stored(folder)
    result = journal.result
    _replace(folder / "result.json", [json.dumps(result.as_json(), indent=2).encode(), b"\n"])
    _replace(folder / "junit.xml", [render_junit(result)])
    _replace(folder / "capture.pcapng", render_capture(journal))
    _replace(folder / "report.html", stream_page(journal.attempt, result))
    return result


def _replace(path: Path, pieces: Iterable[bytes]) -> None:
    """A full disk or a crash leaves the earlier file whole."""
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
