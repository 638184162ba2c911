"""`mmi` and `bench`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from harness.cli.options import DeviceName, Faults, PixitName, StationName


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
    from harness.cli.session import on_signals
    from harness.engine.clock import Aborted, RunClock
    from harness.runs.settings import load_bench
    from harness.runs.tryout import TryoutError, parse_entries, trying

    settings, clock, status = load_bench(station, device, pixit), RunClock(), 0
    entries = parse_entries(words or [], settings)
    try:
        with on_signals(clock.abort), trying(settings, clock, _show_record, restart=restart) as tryout:
            for number, entry in enumerate(entries, 1):
                if (sighting := tryout.attempt(*entry, last=number == len(entries))) is None:
                    _say(f"{entry[0]}: done")
                else:
                    _say(f"{entry[0]}: {'seen' if sighting.seen else 'NOT SEEN'}: {sighting.detail}")
                    status |= not sighting.seen
            if elements := tryout.mmi.elements():
                _say("On the screen:\n" + "\n".join(f"  {_as_yaml(selector)}" for selector in elements))
            elif tryout.mmi.runs_by_itself:
                _say("Nothing is on the screen. Is it switched off?")
    except TryoutError as error:
        _say(f"mcxbench: {error}", error=True)
        status = 3
    except Aborted:
        status = 130
    raise typer.Exit(status)


def bench(
    station: StationName = "virtual",
    device: DeviceName = "virtual-phone",
    pixit: PixitName = "pixit",
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For its station and device files. Default: a temporary folder."),
    ] = None,
    fault: Faults = None,
) -> None:
    """Run the virtual bench by itself, until Ctrl-C."""
    import tempfile
    from contextlib import ExitStack, suppress

    from harness.cli.listing import print_columns
    from harness.cli.session import on_signals
    from harness.engine.clock import Aborted, RunClock
    from harness.runs.settings import load_bench
    from harness.runs.standalone import standalone

    settings, clock = load_bench(station, device, pixit), RunClock()
    with on_signals(clock.abort), ExitStack() as stack, suppress(Aborted):
        folder = out or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mcxbench-")))
        alone = stack.enter_context(standalone(settings, folder, fault or ()))
        rows = [
            (role, settings.drivers[role].name, _as_yaml(options))
            for role, options in alone.virtual.addresses().items()
        ]
        print_columns([("Part", "Driver", "Listens at"), *rows])
        print(f'\nGive run, doctor or mmi: --station "{alone.station}" --device "{alone.device}"')
        print("Ready. Ctrl-C ends it.", flush=True)
        clock.sleep(float("inf"))


def _as_yaml(value: Any) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=not str(value).isprintable())
    return "{" + ", ".join(f"{key}: {_as_yaml(item)}" for key, item in value.items()) + "}"


def _show_record(record: dict[str, Any]) -> None:
    if record["kind"] == "wire":
        _say(f"  {'>' if record['direction'] == 'tx' else '<'} {record['text']}")
    elif record["kind"] == "note":
        _say(f"  note: {record['text']}")


def _say(text: str, *, error: bool = False) -> None:
    from harness.reports.text import printable

    print(printable(text), file=sys.stderr if error else sys.stdout, flush=True)
