"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer


def _completing(kind: str) -> Callable[[str], list[str]]:
    """Makes the function that offers a shell the names of this kind."""

    def names(incomplete: str) -> list[str]:
        from harness.cases.catalogue import all_cases
        from harness.settings.files import available

        return [
            name
            for name in (all_cases() if kind == "case" else available(kind))
            if name.startswith(incomplete)
        ]

    return names


PlanName = Annotated[
    str,
    typer.Argument(
        metavar="[PLAN]", help="A name in testplans/, or a path.", autocompletion=_completing("plan")
    ),
]
StationName = Annotated[
    str,
    typer.Option(
        "--station",
        metavar="S",
        help="A name in stations/, or a path.",
        autocompletion=_completing("station"),
    ),
]
DeviceName = Annotated[
    str,
    typer.Option(
        "--device",
        metavar="D",
        help="A name in config/devices/, or a path.",
        autocompletion=_completing("device"),
    ),
]
PixitName = Annotated[str, typer.Option("--pixit", metavar="F", help="A name in config/, or a path.")]
Cases = Annotated[
    list[str] | None,
    typer.Option(
        "--case",
        metavar="ID",
        help="Run this case, not the plan's. Repeatable.",
        autocompletion=_completing("case"),
    ),
]
Faults = Annotated[
    list[str] | None,
    typer.Option("--fault", metavar="NAME", help="Give the reference client this fault. Repeatable."),
]
Repeat = Annotated[
    int, typer.Option("--repeat", metavar="N", min=1, max=100_000, help="Run each case N times.")
]
RealTime = Annotated[bool, typer.Option("--real-time", help="Do not speed up a virtual station.")]
Step = Annotated[bool, typer.Option("--step", help="Pause before each step.")]
Meta = Annotated[
    list[str] | None,
    typer.Option(
        "--meta", metavar="KEY=VALUE", help="Record the build, sample, operator or note. Repeatable."
    ),
]
OutFolder = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The run's folder. Default: a new one in runs/.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]
Breaks = Annotated[
    list[str] | None,
    typer.Option("--break", metavar="CASE:STEP", help="Run freely up to this step. Repeatable."),
]
PauseOnFail = Annotated[bool, typer.Option("--pause-on-fail", help="Pause at a case's first failure.")]
