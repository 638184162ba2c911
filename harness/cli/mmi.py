"""Defines the `mmi` command."""

import sys
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from harness.cli.options import DeviceName, PixitName
from harness.cli.output import as_yaml, print_files

if TYPE_CHECKING:
    from harness.records.kinds import Record
    from harness.runs.mmi_trial import Entry, MmiTrial


def mmi(
    words: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME [KEY=VALUE]...]...",
            help="Actions and indications to try in turn. Placeholders default to the PIXIT's values.",
        ),
    ] = None,
    station: Annotated[
        str | None, typer.Option(metavar="S", help="Default: virtual for a virtual device, else ip-only.")
    ] = None,
    device: DeviceName = "virtual-phone",
    pixit: PixitName = "pixit",
    restart: Annotated[bool, typer.Option("--restart", help="Start the app afresh first.")] = False,
    cell: Annotated[
        bool, typer.Option("--cell", help="Switch the station's cell on meanwhile, and attach the UE.")
    ] = False,
) -> None:
    """Try entries of a device's profile, and list its screen as selectors."""
    from harness.cli.terminal_run import on_signals
    from harness.engine.clock import Aborted, RunClock
    from harness.runs.mmi_trial import MmiTrialError, parse_entries, trying
    from harness.runs.settings import load_bench
    from harness.settings.errors import SettingsError
    from harness.virtual.namespaces import enter_namespaces

    settings, clock, printer = load_bench(station, device, pixit), RunClock(), _RecordPrinter()
    entries = parse_entries(words or [], settings)
    if cell and "cell" not in settings.drivers:
        raise SettingsError(f"--cell: station '{settings.station.name}' has no cell. Name one with --station")
    enter_namespaces(settings)
    print_files(settings)
    cell_is_off = "cell" in settings.drivers and not cell and not settings.device.virtual
    try:
        with on_signals(clock.abort), trying(settings, clock, printer, restart=restart, cell=cell) as trial:
            status = _try(trial, entries, printer.stages, cell_is_off)
            if elements := trial.mmi.elements():
                _say("On the screen:\n" + "\n".join(f"  {as_yaml(selector)}" for selector in elements))
            elif trial.mmi.runs_by_itself:
                _say("Nothing is on the screen. Is it switched off?")
    except MmiTrialError as error:
        _say(f"mcxbench: {error}", error=True)
        status = 3
    except Aborted:
        status = 130
    for warning in printer.unsafe:
        _say(f"mcxbench: {warning}", error=True)
    raise typer.Exit(status or (3 if printer.unsafe else 0))


def _try(trial: "MmiTrial", entries: "list[Entry]", stages: list[str], cell_is_off: bool) -> int:
    """Tries the entries in turn, up to a log-in that does not complete. Returns the exit status."""
    status = 0
    for name, values in entries:
        outcome = trial.attempt(name, values)
        if outcome is None:
            _say(f"{name}: done")
        elif name != "log_in":
            _say(f"{name}: {'seen' if outcome.seen else 'NOT SEEN'}: {outcome.detail}")
            status |= not outcome.seen
        else:
            _say("log_in: done" if outcome.seen else f"log_in: NOT COMPLETE: {outcome.detail}")
            _say(f"Stages reached: {', '.join(stages) or 'none'}")
            if not outcome.seen:
                if cell_is_off:
                    _say("The station's cell was not switched on. If the UE needs it, give --cell.")
                return 1
    return status


class _RecordPrinter:
    """Prints the journal's records as they come, and keeps those that are needed at the end."""

    def __init__(self) -> None:
        self.stages: list[str] = []
        self.unsafe: list[str] = []

    def __call__(self, record: "Record") -> None:
        if record["kind"] == "wire" and record["role"] == "mmi":
            self._show(f"{'>' if record['direction'] == 'tx' else '<'} {record['text']}")
        elif record["kind"] == "note":
            self._show(f"note: {record['text']}")
        elif record["kind"] == "stage":
            self.stages.append(record["stage"])
            self._show(f"reached: {record['stage']}")
        elif record["kind"] == "unsafe":
            self.unsafe.append(record["text"])

    def _show(self, text: str) -> None:
        # A closed pipe or terminal must not stop the commands that switch RF off.
        with suppress(OSError):
            _say(f"  {text}")


def _say(text: str, *, error: bool = False) -> None:
    from harness.reports.text import printable

    print(printable(text), file=sys.stderr if error else sys.stdout, flush=True)
