"""Reads many run folders into a matrix, and writes the matrix as CSV, JSON or the sign-off sheet."""

import csv
import hashlib
import io
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, filterfalse
from pathlib import Path
from typing import Any

from harness.engine.journal import FILE_NAME, FORMAT, NotAJournal
from harness.reports.folder import as_json_file, read_result
from harness.reports.matrix import Matrix, Source
from harness.reports.results import Result, summarise
from harness.reports.text import printable

# These lines are nine tenths of a journal, and no verdict rests on them. A failed step can make a case flaky.
_BULK = re.compile(
    rb'\{"n": ?\d+, ?"time": ?[\d.]+, ?"kind": ?"(?:'
    rb'(?:wire|sip|http|step|decrypted|stage|check|row|phase|wait|note|attachment|stages)"'
    rb'|step_end"(?!.*"verdict": ?"fail"))'
)
# A spreadsheet runs a cell that begins so. Where it splits lines at semicolons, a cell can begin after one.
_FORMULA = re.compile(r"^(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|\t)|(?<=[;\t\n])(?=[=+\-@]\S)")


def add_folders(matrix: Matrix, folders: Iterable[Path]) -> None:
    """Adds each run in or below the folders. One that cannot be read goes into `matrix.unread`."""
    seen: set[tuple[int, int]] = set()
    for top in folders:
        for folder in _run_folders(top, seen, matrix.unread):
            try:
                document = _skim(folder).as_json()
            except NotAJournal as error:
                matrix.unread.append(str(error))
            else:
                matrix.add(document, Source(str(folder), digest=partial(_digest, folder)))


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
    """Reads a run's verdicts from its journal, but not its steps and warnings, in a fraction of the time.

    The journal is read rather than `result.json`, which may be stale or edited, and which no digest covers.
    """
    damage = (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError, NotAJournal)
    with suppress(*damage), io.BufferedReader(_WithoutHoles(folder / FILE_NAME), 1 << 18) as file:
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


def render_csv(matrix: Matrix) -> Iterator[bytes]:
    """Gives a line for each device, build and case. Excel needs the byte order mark to read UTF-8."""
    numbers = matrix.purpose_numbers
    labels = ("sample", "operator", "note")
    yield b"\xef\xbb\xbf" + _csv_line(
        *(
            "started",
            "device",
            "build",
            "case",
            "title",
            "verdict",
            "marks",
            "partial",
            "flaky",
            "after_fail",
        ),
        *("virtual", "open", *labels, "station", "test_model", "run", "failed_in", "reason"),
        *(f"tp{number}" for number in numbers),
    )
    for row in matrix.rows:
        for cell in row.cells:
            run, states = cell.run, cell.test_purposes
            flags = (cell.partial, cell.flaky, cell.after_fail, row.virtual, cell.open)
            yield _csv_line(
                run.started.isoformat() if run else "",
                *(row.device, row.build, cell.case.id, cell.case.title, cell.verdict, ", ".join(cell.marks)),
                *(str(flag).lower() for flag in flags),
                *(run.meta.get(key, "") if run else "" for key in labels),
                *((run.station, run.test_model, run.source.name) if run else ("", "", "")),
                cell.failed_in.name if cell.failed_in else "",
                cell.reason,
                *(states.get(number, "") for number in numbers),
            )


def _csv_line(*cells: str) -> bytes:
    line = io.StringIO()
    csv.writer(line).writerow(_FORMULA.sub("'", printable(cell)) for cell in cells)
    return line.getvalue().encode()


def _render_sheet(matrix: Matrix) -> Iterator[bytes]:
    from harness.reports.sign_off import render_sheet

    return render_sheet(matrix)


#: The writer for each ending of a file's name.
WRITERS: dict[str, Callable[[Matrix], Iterator[bytes]]] = {
    ".html": _render_sheet,
    ".csv": render_csv,
    ".json": lambda matrix: as_json_file(matrix.as_json()),
}
