"""Makes every file of a run's folder from its journal."""

import json
from contextlib import suppress
from pathlib import Path

from harness.engine.journal import FILE_NAME, JournalError, read_journal
from harness.reports.junit import render_junit
from harness.reports.results import Result, summarise

FILES = (FILE_NAME, "result.json", "junit.xml", "report.html", "capture.pcapng")


def read_result(folder: Path) -> Result:
    return summarise(read_journal(folder))


def write_reports(folder: Path) -> Result:
    records = read_journal(folder)
    result = summarise(records)
    _replace(folder / "result.json", json.dumps(result.as_json(), indent=2).encode() + b"\n")
    _replace(folder / "junit.xml", render_junit(result))
    return result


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
