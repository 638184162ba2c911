"""The `mcxbench` command. Each command imports what it needs when it runs, so that `--help` is quick."""

import gc
import io
import sys

import typer

from harness import __version__
from harness.cli import (
    bench,
    check,
    compare,
    doctor,
    export,
    faults,
    init,
    lab,
    list_cases,
    mmi,
    record,
    report,
    rerun,
    resume,
    run,
    serve,
    summary,
)
from harness.cli.command import Command

app = typer.Typer(
    help="Tests MCPTT handsets against 3GPP TS 36.579-2.",
    epilog="Exit status: 0 pass; 1 fail; 2 bad usage or settings; 3 inconc, error or no case; 130 aborted.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    # Typer loads pydantic for a flag without a default, as its own --help is. `list` has no other use for it.
    context_settings={
        "default_map": {
            "help": False,
            "install_completion": False,
            "show_completion": False,
            "list": {"help": False},
        },
        "help_option_names": ["-h", "--help"],
    },
)
for command in (
    run.run,
    resume.resume,
    rerun.rerun,
    report.report,
    compare.compare,
    summary.summary,
    check.check,
    record.record,
    faults.faults,
    init.init,
    doctor.doctor,
    export.export,
    mmi.mmi,
    bench.bench,
    serve.serve,
):
    app.command(cls=Command)(command)
# Typer would load pydantic for a declared argument, too.
app.command("list", options_metavar="[OPTIONS] [CASE]", context_settings={"allow_extra_args": True})(
    list_cases.list_cases
)
for lab_command in lab.app.registered_commands:
    lab_command.cls = Command
app.add_typer(lab.app, name="lab")


def _version(asked: bool) -> None:
    if asked:
        print(f"mcxbench {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_version, is_eager=True, help="Show the version."
    ),
) -> None:
    pass


def main() -> None:
    gc.set_threshold(5000)  # By default, a fifth of a run's start goes on searching its modules for garbage.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="mcxbench")
    except Exception as error:
        from harness.cli.errors import report_error

        sys.exit(report_error(error))
    finally:
        gc.freeze()  # Python would otherwise search all its modules for garbage before it exits.
