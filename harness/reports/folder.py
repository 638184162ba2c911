"""Makes every file of a run's folder from its journal."""

import json
from contextlib import suppress
from pathlib import Path

from harness.engine.journal import FILE_NAME, JournalError, NotAJournal, Record, read_journal
from harness.reports.capture import render_capture
from harness.reports.junit import render_junit
from harness.reports.records import checked
from harness.reports.results import Result, summarise

FILES = (FILE_NAME, "result.json", "junit.xml", "report.html", "capture.pcapng")


def read_result(folder: Path) -> Result:
    return summarise(_read(folder))


def write_reports(folder: Path) -> Result:
    from harness.reports.page import render_page

    records = _read(folder)
    result = summarise(records)
    _replace(folder / "result.json", json.dumps(result.as_json(), indent=2).encode() + b"\n")
    _replace(folder / "junit.xml", render_junit(result))
    _replace(folder / "capture.pcapng", render_capture(records))
    _replace(folder / "report.html", render_page(records, result))
    return result


def _read(folder: Path) -> list[Record]:
    records = read_journal(folder)
    try:
        return checked(records)
    except NotAJournal as error:
        raise NotAJournal(f"{folder}: {error}") from None


def _replace(path: Path, content: bytes) -> None:
    """A full disk or a crash leaves the earlier file whole."""
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise JournalError(f"cannot write {path}: {error.strerror}") from None
