"""Finds run folders, and reads their verdicts into a matrix."""

import hashlib
import io
import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from itertools import chain, filterfalse
from pathlib import Path
from typing import Any

from harness.engine.journal import FILE_NAME, FORMAT, NotAJournal
from harness.reports.folder import read_result
from harness.reports.matrix import Document, Matrix, Source
from harness.reports.results import Result, summarise

# These lines are nine tenths of a journal, and no verdict rests on them. A failed step can make a case flaky.
_BULK = re.compile(
    rb'\{"n": ?\d+, ?"time": ?[\d.]+, ?"kind": ?"(?:'
    rb'(?:wire|sip|http|step|decrypted|stage|check|row|phase|wait|note|attachment|stages)"'
    rb'|step_end"(?!.*"verdict": ?"fail"))'
)
_DAMAGE = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError, NotAJournal)
_TAIL_BYTES = 4096


def add_folders(matrix: Matrix, folders: list[Path]) -> None:
    """Fills a matrix with each run in or below the folders. One that cannot be read goes into `unread`.

    A thousand journals are gigabytes, so each run's `result.json` stands in for its journal at first. The
    runs that the matrix then rests on are held to their journals. If one differs, only journals are trusted.
    """
    with suppress(*_DAMAGE):
        _add(matrix, folders, lambda folder: _stored(folder) or _skim(folder).as_json())
        cited = {Path(run.source.name) for row in matrix.rows for run in row.runs}
        if all(map(_agrees_with_journal, cited)):
            return
    matrix.clear()
    _add(matrix, folders, lambda folder: _skim(folder).as_json())


def _add(matrix: Matrix, folders: list[Path], read: Callable[[Path], Document]) -> None:
    seen: set[tuple[int, int]] = set()
    for top in folders:
        for folder in _run_folders(top, seen, matrix.unread):
            try:
                document = read(folder)
            except NotAJournal as error:
                matrix.unread.append(str(error))
            else:
                matrix.add(document, Source(str(folder), digest=partial(_digest, folder)))


def _stored(folder: Path) -> Document | None:
    """Gives `result.json`, if it spans the journal from its first record to its last with no resume."""
    with suppress(*_DAMAGE), (folder / FILE_NAME).open("rb", 1 << 16) as journal:
        header, document = json.loads(journal.readline()), json.loads((folder / "result.json").read_bytes())
        journal.seek(max(0, journal.seek(0, os.SEEK_END) - _TAIL_BYTES))
        last = json.loads(journal.read().splitlines()[-1])
        same_run = (
            datetime.fromisoformat(document["started"]).timestamp() == int(header["time"])
            and all(document[key] == header[key] for key in ("format", "device", "test_model"))
            and header.get("meta", {}).items() <= document.get("meta", {}).items()
        )
        if (
            same_run
            and last["kind"] == "end"
            and last["time"] - header["time"] < document["duration_s"] + 0.001
        ):
            for case in document["cases"]:  # An older result has the time only to the second.
                for attempt in case["attempts"]:
                    attempt.setdefault("began", header["time"])
            return dict(document)
    return None


def _agrees_with_journal(folder: Path) -> bool:
    if not (stored := _stored(folder)):
        return True
    read = _skim(folder).as_json()
    of_run = ("meta", "station", "version", "identities", "deviations", "unsafe", "complete", "preamble_only")
    of_case = ("id", "verdict", "reason", "test_purposes", "partial", "flaky", "build", "complete")
    pairs = [
        (stored, read, of_run),
        *((*cases, of_case) for cases in zip(stored["cases"], read["cases"], strict=True)),
    ]
    return all(one.get(key, other[key]) == other[key] for one, other, keys in pairs for key in keys)


def _run_folders(folder: Path, seen: set[tuple[int, int]], unread: list[str]) -> Iterator[Path]:
    try:
        status = folder.stat()
        if status.st_ino and (status.st_dev, status.st_ino) in seen:
            return
        seen.add((status.st_dev, status.st_ino))
        with os.scandir(folder) as entries:
            names = {entry.name: entry.is_dir() for entry in entries}
    except OSError as error:
        unread.append(f"cannot read {folder}: {error.strerror}")
        return
    # A run's folder that has lost its journal is given too, so that it is reported.
    if FILE_NAME in names or {"result.json", "capture.pcapng"} <= names.keys():
        yield folder
    for name in sorted(filter(names.get, names)):
        yield from _run_folders(folder / name, seen, unread)


class _WithoutHoles(io.FileIO):
    """Refuses a journal with NULs, since a block of them inside a skipped line could swallow a verdict."""

    def readinto(self, buffer: Any, /) -> int:
        count = super().readinto(buffer) or 0
        if 0 in bytes(buffer[:count]):
            raise ValueError("the journal has NULs")
        return count


def _skim(folder: Path) -> Result:
    """Reads a run's verdicts from its journal, but not its steps and warnings, in a fraction of the time."""
    with suppress(*_DAMAGE), io.BufferedReader(_WithoutHoles(folder / FILE_NAME), 1 << 18) as file:
        header = json.loads(file.readline())
        for case in header["cases"]:
            case["steps"] = []
        result = summarise(chain([header], map(json.loads, filterfalse(_BULK.match, file))))
        if result.ended and header["format"] == FORMAT:
            return result
    return read_result(folder)  # It knows what a crash leaves, and names any other damage.


def _digest(folder: Path) -> str:
    with (folder / FILE_NAME).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
