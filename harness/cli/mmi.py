"""The `mmi` command."""

import sys
from typing import Annotated, Any

import typer

from harness.cli.options import DeviceName, PixitName
from harness.cli.output import as_yaml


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
) -> None:
    """Try entries of a device's profile, and list its screen as selectors."""
    from harness.cli.terminal_run import on_signals
    from harness.engine.clock import Aborted, RunClock
    from harness.runs.mmi_trial import MmiTrialError, parse_entries, trying
    from harness.runs.settings import load_bench

    settings, clock, status = load_bench(station, device, pixit), RunClock(), 0
    entries = parse_entries(words or [], settings)
    try:
        with on_signals(clock.abort), trying(settings, clock, _show_record, restart=restart) as trial:
            for number, entry in enumerate(entries, 1):
                if (sighting := trial.attempt(*entry, last=number == len(entries))) is None:
                    _say(f"{entry[0]}: done")
                else:
                    _say(f"{entry[0]}: {'seen' if sighting.seen else 'NOT SEEN'}: {sighting.detail}")
                    status |= not sighting.seen
            if elements := trial.mmi.elements():
                _say("On the screen:\n" + "\n".join(f"  {as_yaml(selector)}" for selector in elements))
            elif trial.mmi.runs_by_itself:
                _say("Nothing is on the screen. Is it switched off?")
    except MmiTrialError as error:
        _say(f"mcxbench: {error}", error=True)
        status = 3
    except Aborted:
        status = 130
    raise typer.Exit(status)


def _show_record(record: dict[str, Any]) -> None:
    if record["kind"] == "wire":
        _say(f"  {'>' if record['direction'] == 'tx' else '<'} {record['text']}")
    elif record["kind"] == "note":
        _say(f"  note: {record['text']}")


def _say(text: str, *, error: bool = False) -> None:
    from harness.reports.text import printable

    print(printable(text), file=sys.stderr if error else sys.stdout, flush=True)
