"""Writes the sign-off sheet: for each device, the build that was tested last, on at most two A4 pages."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from harness import __version__
from harness.reports.matrix import CitedRun, Matrix, Row
from harness.reports.results import software_of
from harness.reports.templating import stream_template
from harness.reports.text import one_line

_DEVICE_ROLES = {"modem": "Modem", "mmi": "User interface"}
_INSTRUMENT_ROLES = {"cell": "Cell simulator", "gnss": "GNSS simulator"}

#: Each distinct text under a title, with the numbers of the runs that have it, if only some do.
Facts = dict[str, list[tuple[str, list[int]]]]


class Sheet:
    """The sheet of one device. `row` is the build that it signs off, and `others` are its other builds."""

    def __init__(self, row: Row, *others: Row) -> None:
        self.row, self.others, self.runs = row, others, row.runs
        self.identity = self._gather(map(_identity, self.runs))
        self.bench = self._gather(map(_bench, self.runs))
        self.deviations = self._gather(map(_deviations, self.runs)).get("", [])

    def _gather(self, runs: Iterable[Iterable[tuple[str, str]]]) -> Facts:
        found: dict[str, dict[str, list[int]]] = {}
        for number, facts in enumerate(runs, 1):
            for title, text in facts:
                found.setdefault(title, {}).setdefault(text, []).append(number)
        return {
            title: [(text, which * (len(which) < len(self.runs))) for text, which in texts.items()]
            for title, texts in found.items()
        }


def _identity(run: CitedRun) -> Iterator[tuple[str, str]]:
    software = software_of(run.identities)
    yield from software.items()
    yield from _described(run, _DEVICE_ROLES, ("app_version", "android_build", "firmware"))
    for key, value in run.meta.items():
        if key not in ("build", "operator"):
            yield key[:1].upper() + key[1:], value


def _bench(run: CitedRun) -> Iterator[tuple[str, str]]:
    yield "Station", run.station
    yield "Test model", run.test_model
    others = {role: role for role in run.identities if role not in _DEVICE_ROLES}
    yield from _described(run, others | _INSTRUMENT_ROLES)
    yield "System Simulator", f"mcxbench {run.version}"


def _described(run: CitedRun, roles: dict[str, str], but: tuple[str, ...] = ()) -> Iterator[tuple[str, str]]:
    for role, title in roles.items():
        if identity := run.identities.get(role):
            told = [f"{key} {value}" for key, value in identity.items() if key not in ("driver", *but)]
            yield title, ", ".join(told) or identity.get("driver", "")


def _deviations(run: CitedRun) -> Iterator[tuple[str, str]]:
    yield from (("", f"The bench was not confirmed safe after the run: {text}") for text in run.unsafe)
    yield from (("", text) for text in run.deviations)


def render_sheet(matrix: Matrix) -> Iterator[bytes]:
    sheets = (Sheet(*rows) for _, rows in groupby(matrix.rows, lambda row: row.device))
    return stream_template("sign_off.html", matrix=matrix, sheets=sheets, clip=one_line, version=__version__)
