"""Writes a matrix as CSV, as JSON or as the sign-off sheet."""

import csv
import io
import re
from collections.abc import Callable, Iterator

from harness.reports.folder import as_json_file
from harness.reports.matrix import Matrix
from harness.reports.text import printable

# A spreadsheet runs a cell that begins so. Where it splits lines at semicolons, a cell can begin after one.
_FORMULA = re.compile(r"^(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|\t)|(?<=[;\t\n])(?=[ ]*(?:=|[+\-@]\S))")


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
