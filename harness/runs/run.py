"""A run: a plan on one station and one device, with its folder."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from harness import __version__
from harness.cases.catalogue import all_cases
from harness.engine.bench import Bench
from harness.engine.case_runner import attempt
from harness.engine.clock import Aborted, RunClock
from harness.engine.journal import FORMAT, Journal, JournalError, Record, read_header, read_journal
from harness.engine.locks import holding
from harness.engine.operator import Nobody, Operator, Prompter
from harness.engine.requirements import outline_for
from harness.engine.stepper import Stepper, Stepping
from harness.reports.folder import obstacle, write_reports
from harness.reports.results import Result, summarise
from harness.runs.header import changes, describe_case, secrets_digest, standing_deviations, test_model
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError, suggest

if TYPE_CHECKING:
    from harness.virtual.bench import VirtualBench


@dataclass(frozen=True)
class RunOptions:
    repeat: int = 1
    #: Faults of the reference client, by name.
    faults: Sequence[str] = ()
    real_time: bool = False

    @classmethod
    def of(cls, header: Record) -> RunOptions:
        """As an earlier run had them."""
        return cls(header["repeat"], header["faults"], header["real_time"])


class Run:
    """Making one raises `SettingsError` if it cannot run, and touches nothing. It runs once."""

    def __init__(
        self,
        settings: Settings,
        options: RunOptions | None = None,
        *,
        operator: Operator | None = None,
        stepping: Stepping | None = None,
    ) -> None:
        self.settings = settings
        self.options = options or RunOptions()
        #: Each is called with every journal record, from the thread that made it.
        self.listeners: list[Callable[[Record], None]] = []
        #: Set once the run has begun.
        self.folder: Path | None = None
        #: What could not be confirmed as switched off. It is here even when the journal cannot be written.
        self.unsafe: list[str] = []
        self._held = False
        self._operator = operator or Nobody()
        self._stepping = stepping or Stepping()
        catalogue = all_cases()
        self._cases = {id: catalogue[id] for id in settings.plan.cases}
        self._outlines = {id: outline_for(case, settings) for id, case in self._cases.items()}
        self._check_breakpoints()
        scaled = settings.station.virtual if not self.options.real_time else None
        self._clock = RunClock(scaled.time_scale if scaled else 1.0)
        self.virtual = self._virtual_bench()

    def abort(self, reason: str) -> None:
        """From any thread, or a signal handler. The run stops within seconds, and leaves the bench safe."""
        self._clock.abort(reason)

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Locks the station and the device, as `start` and `resume` do. For checks that come before them."""
        if self._held:
            yield
            return
        station, device = self.settings.station, self.settings.device
        patience, tell = station.timeouts.busy, self._operator.tell
        with holding(station.name, device.name, patience=patience, clock=self._clock, on_wait=tell):
            self._held = True
            try:
                yield
            finally:
                self._held = False

    def start(self, folder: Path | None = None) -> Result:
        """Raises `Busy`, `JournalError`, and `Aborted` if that comes before the run has begun."""
        if folder:
            _check_unused(folder)
        with self.holding():
            self.folder = _make_folder(folder, self.settings.device.name)
            with closing(self._journal(self.folder, [])) as journal:
                work = [(id, number) for id in self._cases for number in range(1, self.options.repeat + 1)]
                self._write_header(journal, len(work))
                self._play(journal, work)
            return write_reports(self.folder)

    def resume(self, folder: Path, *, moved: bool = False) -> Result:
        """Runs what an interrupted run has left. Raises as `start` does, and `SettingsError` on a change.

        With `moved`, the station may be another one of the same test model.
        """
        changed = changes(read_header(folder), self.settings)
        if refused := [change for change in changed if not (moved and change.startswith("station."))]:
            raise SettingsError(f"{folder} cannot be resumed, since its settings have changed:", *refused)
        with self.holding():
            records, self.folder = read_journal(folder), folder
            result = summarise(records)
            work = [
                (case.id, len(case.attempts) + number)
                for case in result.cases
                for number in range(1, result.remaining(case) + 1)
            ]
            crashed = records[-1]["kind"] != "end" or bool(result.unsafe)
            if work or crashed or result.aborted:
                with closing(self._journal(folder, records)) as journal:
                    self._write_resume(journal, len(work), moved=bool(changed))
                    self._play(journal, work, after_crash=crashed)
            return write_reports(folder)

    @property
    def _title(self) -> str:
        settings = self.settings
        return (
            f"plan {settings.plan.name} on station {settings.station.name} with device {settings.device.name}"
        )

    def _journal(self, folder: Path, earlier: list[Record]) -> Journal:
        journal = Journal(folder, self.settings.secrets(), earlier=earlier)
        journal.listeners += self.listeners
        journal.on_failure = self._clock.abort
        return journal

    def _write_header(self, journal: Journal, to_run: int) -> None:
        settings, options, run_id = self.settings, self.options, secrets.token_hex(8)
        journal.record(
            "run",
            format=FORMAT,
            version=__version__,
            id=run_id,
            text=f"Running {self._title}",
            plan=settings.plan.name,
            station=settings.station.name,
            device=settings.device.name,
            test_model=test_model(settings),
            repeat=options.repeat,
            faults=list(options.faults),
            real_time=options.real_time,
            to_run=to_run,
            cases=[describe_case(case, self._outlines[id]) for id, case in self._cases.items()],
            files={kind: str(document.path.resolve()) for kind, document in settings.files.items()},
            cases_chosen=list(settings.plan.cases) != settings.files["plan"].data["cases"],
            settings=settings.record(),
            secrets=secrets_digest(settings, run_id),
        )
        self._write_deviations(
            journal, *(f"The reference client has the fault {name}" for name in options.faults)
        )

    def _write_resume(self, journal: Journal, to_run: int, *, moved: bool) -> None:
        station = self.settings.station.name
        journal.record(
            "resume", version=__version__, station=station, to_run=to_run, text=f"Resuming {self._title}"
        )
        if moved:
            self._write_deviations(
                journal, f"The run went on at station '{station}', with that station's settings"
            )

    def _write_deviations(self, journal: Journal, *more: str) -> None:
        for text in [
            *standing_deviations(self.settings, self._cases.values(), self._clock.time_scale),
            *more,
        ]:
            journal.record("deviation", text=text)
        journal.sync()

    def _play(self, journal: Journal, work: list[tuple[str, int]], *, after_crash: bool = False) -> None:
        clock = self._clock
        bench = Bench(self.settings, journal, clock, Prompter(self._operator, journal, clock), self.virtual)
        stepper = Stepper(bench, self._stepping)
        skipped, stopped = set(), ""
        try:
            if after_crash:
                with clock.shielded():
                    bench.adopt_instruments()
            for id, number in work:
                clock.raise_if_aborted()
                if (
                    id not in skipped
                    and attempt(bench, stepper, self._cases[id], self._outlines[id], number) == "skipped"
                ):
                    skipped.add(id)
        except Aborted as abort:
            stopped = str(abort)
        finally:
            self.unsafe = bench.close()
        journal.record("end", reason=stopped)
        journal.sync()
        if journal.failure:
            with suppress(JournalError):
                write_reports(journal.folder)
            raise JournalError(
                f"{journal.failure}. Make room, then go on with: mcxbench resume {journal.folder}"
            )

    def _check_breakpoints(self) -> None:
        for case, step in sorted(self._stepping.breakpoints):
            if case not in self._outlines:
                raise SettingsError(
                    f"--break: case '{case}' is not in this run. {suggest(case, self._outlines)}"
                )
            if step not in self._outlines[case]:
                raise SettingsError(
                    f"--break: {case} has no step '{step}'. {suggest(step, self._outlines[case])}"
                )

    def _virtual_bench(self) -> VirtualBench | None:
        station, device = self.settings.station, self.settings.device
        if self.options.faults and not device.virtual:
            raise SettingsError(
                f"--fault needs the reference client, and the device '{device.name}' is not virtual"
            )
        if not (station.virtual or device.virtual):
            return None
        from harness.virtual.bench import VirtualBench

        return VirtualBench(self.settings, self.options.faults, self._clock.time_scale)


def _check_unused(folder: Path) -> None:
    if why := obstacle(folder):
        raise SettingsError(f"--out: {why}{', or resume that run' if folder.is_dir() else ''}")


def _make_folder(chosen: Path | None, device: str) -> Path:
    name = f"{datetime.now():%Y%m%d-%H%M%S}-{device.replace(' ', '_')}"
    for number in count(1):
        folder = chosen or Path("runs", name if number == 1 else f"{name}-{number}")
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                folder.mkdir(exist_ok=bool(chosen))
                break
        except OSError as error:
            raise SettingsError(
                f"the folder {folder} cannot be made: {error.strerror}. Choose one with --out"
            ) from None
        if chosen:
            raise SettingsError(f"--out: {folder} is not a folder")
    _check_unused(folder)
    return folder
