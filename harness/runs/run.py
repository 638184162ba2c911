"""A run: a plan on one station and one device, with its folder."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from harness import __version__
from harness.cases.catalogue import all_cases
from harness.engine.bench import Bench
from harness.engine.case_runner import PREAMBLE_ONLY, attempt
from harness.engine.clock import Aborted, RunClock
from harness.engine.journal import FORMAT, Journal, JournalError, read_header, repair_journal, set_aside_path
from harness.engine.locks import holding, holding_folder
from harness.engine.operator import Nobody, Operator, Prompter
from harness.engine.requirements import needs_gnss, outline_for
from harness.engine.screen_control import ScreenControl
from harness.engine.stepper import Stepper, Stepping
from harness.engine.test import StepPlan
from harness.records.kinds import Record, RunRecord
from harness.reports.folder import obstacle, read_result, write_reports
from harness.reports.results import Result
from harness.runs.header import changes, describe_case, secrets_digest, standing_deviations, test_model
from harness.settings.bundle import Settings
from harness.settings.case_ids import case_ids
from harness.settings.errors import SettingsError, suggest

if TYPE_CHECKING:
    from harness.virtual.bench import VirtualBench


@dataclass(frozen=True)
class RunOptions:
    repeat: int = 1
    #: Faults of the reference client, by name.
    faults: Sequence[str] = ()
    real_time: bool = False
    #: What the user says of the run, such as the build. It adds to the device file's `meta`.
    meta: Mapping[str, str] = field(default_factory=dict)
    #: Runs the preamble and the postamble in place of the plan's cases.
    preamble_only: bool = False
    #: The id of the run whose open cases this one repeats.
    rerun_of: str = ""

    @classmethod
    def of(cls, header: RunRecord) -> RunOptions:
        """Reads the options of an earlier run."""
        from_file = header["settings"].get("device", {}).get("meta", {})
        meta = {key: value for key, value in header.get("meta", {}).items() if from_file.get(key) != value}
        return cls(
            header["repeat"], header["faults"], header["real_time"], meta, header.get("preamble_only", False)
        )


class Run:
    """Runs a plan once. Making one touches nothing, and raises `SettingsError` if it cannot run."""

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
        #: Called with the case and the attempt's number before each attempt. It may block or raise `Aborted`.
        self.before_case: Callable[[str, int], None] = lambda case, number: None
        #: Set once the run has begun.
        self.folder: Path | None = None
        #: What could not be confirmed as switched off. It is here even when the journal cannot be written.
        self.unsafe: list[str] = []
        self._held = False
        self._operator = operator or Nobody()
        self._stepping = stepping or Stepping()
        self._cases = {PREAMBLE_ONLY.id: PREAMBLE_ONLY}
        self._outlines: dict[str, dict[str, StepPlan]] = {PREAMBLE_ONLY.id: {}}
        if not self.options.preamble_only:
            catalogue = all_cases()
            self._cases = {id: catalogue[id] for id in settings.plan.cases}
            self._outlines = {id: outline_for(case, settings) for id, case in self._cases.items()}
        self._check_breakpoints()
        scaled = settings.station.virtual if not self.options.real_time else None
        self._clock = RunClock(scaled.time_scale if scaled else 1.0)
        self.virtual = self._virtual_bench()

    def abort(self, reason: str) -> None:
        """Stops the run within seconds, and leaves the bench safe. A signal handler may call it too."""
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
        """Runs the plan. Raises `Busy`, `JournalError`, and `Aborted` if that comes before it has begun."""
        if folder:
            _check_unused(folder)
        with self.holding():
            self.folder = _make_folder(folder, self.settings.device.name)
            with closing(self._journal(self.folder)) as journal, holding_folder(self.folder):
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
        with holding_folder(folder), self.holding():
            result, self.folder = read_result(folder), folder
            last = repair_journal(folder)
            work = [
                (case.id, len(case.attempts) + number)
                for case in result.cases
                for number in range(1, result.remaining(case) + 1)
            ]
            crashed = last["kind"] != "end" or bool(result.unsafe)
            if work or crashed or result.aborted:
                with closing(self._journal(folder, last["n"])) as journal:
                    self._write_resume(journal, len(work), last["n"], moved=bool(changed))
                    self._play(journal, work, after_crash=crashed)
            return write_reports(folder)

    @property
    def _title(self) -> str:
        settings, chosen = self.settings, list(self._cases)
        what = f"plan {settings.plan.name}"
        if self.options.preamble_only:
            what = "the preamble alone"
        elif chosen != self._plan_cases:
            what = f"{', '.join(chosen)} ({what} has {len(self._plan_cases)} cases)"
        return f"{what} on station {settings.station.name} with device {settings.device.name}"

    @property
    def _plan_cases(self) -> list[str]:
        """The cases that the plan's file lists, whichever were chosen."""
        listed = self.settings.files["plan"].data["cases"]
        return list(case_ids([listed] if isinstance(listed, str) else listed))

    def _journal(self, folder: Path, after: int = 0) -> Journal:
        journal = Journal(folder, self.settings.secrets(), after=after)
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
            cases_chosen=list(settings.plan.cases) != self._plan_cases,
            plan_cases=self._plan_cases,
            meta={**settings.device.meta, **options.meta},
            preamble_only=options.preamble_only,
            rerun_of=options.rerun_of,
            settings=settings.record(),
            secrets=secrets_digest(settings, run_id),
        )
        for text in settings.warnings:
            journal.record("note", text=f"Settings: {text}")
        self._write_deviations(journal)

    def _write_resume(self, journal: Journal, to_run: int, last: int, *, moved: bool) -> None:
        station = self.settings.station.name
        journal.record(
            "resume", version=__version__, station=station, to_run=to_run, text=f"Resuming {self._title}"
        )
        if (aside := set_aside_path(journal.folder, last)).exists():
            journal.record("note", text=f"A crash damaged the journal's tail, which is kept in {aside.name}")
        more = [f"The run went on at station '{station}', with that station's settings"] if moved else []
        self._write_deviations(journal, *more)

    def _write_deviations(self, journal: Journal, *more: str) -> None:
        for text in [
            *standing_deviations(self.settings, self._cases.values(), self._clock.time_scale),
            *(f"The reference client has the fault {name}" for name in self.options.faults),
            *more,
        ]:
            journal.record("deviation", text=text)
        journal.sync()

    def _play(self, journal: Journal, work: list[tuple[str, int]], *, after_crash: bool = False) -> None:
        clock = self._clock
        bench = Bench(self.settings, journal, clock, Prompter(self._operator, journal, clock), self.virtual)
        bench.gnss_ahead = any(needs_gnss(self._outlines[id]) for id, _ in work)
        stepper = Stepper(bench, self._stepping)
        bench.prompter.screen = ScreenControl(lambda: bench.mmi, journal, self.settings.device.login.password)
        skipped, stopped = set(), ""
        try:
            if after_crash:
                with clock.shielded():
                    bench.adopt_instruments()
            for index, (id, number) in enumerate(work, 1):
                clock.raise_if_aborted()
                if id in skipped:
                    continue
                self.before_case(id, number)
                bench.prompter.place = partial(_place, journal, self._outlines[id], index, len(work))
                if attempt(bench, stepper, self._cases[id], self._outlines[id], number) == "skipped":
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


def _place(journal: Journal, outline: Mapping[str, StepPlan], index: int, total: int) -> str:
    """Says where the run is, for the heading of a prompt."""
    case = f"Case {journal.place.get('case')} ({index} of {total})"
    if step := journal.place.get("step"):
        return f"{case}, step {step} ({list(outline).index(str(step)) + 1} of {len(outline)})"
    return case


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
