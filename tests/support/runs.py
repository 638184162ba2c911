"""Runs cases on the virtual bench, in this process or through the command."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from harness.engine.journal import read_journal
from harness.runs.run import Run, RunOptions
from harness.runs.settings import load
from harness.settings.load import read
from tests.support import forked_command

COMMAND = [sys.executable, "-m", "harness"]
#: Overrides for the shipped virtual phone: the short preamble, with nothing protected.
PLAIN = {
    "preamble": "sip",
    "sip": {"auth": "none"},
    "protection": {"confidentiality": False, "integrity": False},
}
#: Limits that a loaded machine stays within. A test shortens only the one that should expire.
PATIENT = {"timeouts": {"message": 20, "indication": 20, "preamble": 60, "hold": 0.02}}


def merged(base, overrides):
    """None removes a key, and a section that names another driver replaces the old one."""
    if not (isinstance(base, dict) and isinstance(overrides, dict)):
        return overrides
    if overrides.get("driver", base.get("driver")) != base.get("driver"):
        return overrides
    result = {**base, **{key: merged(base.get(key), value) for key, value in overrides.items()}}
    return {key: value for key, value in result.items() if value is not None}


def settings_file(folder, kind, shipped, *overrides):
    """A copy of a shipped file with changes. JSON is YAML too."""
    data = read(kind, shipped).data
    for override in overrides:
        data = merged(data, override or {})
    path = Path(folder) / f"{kind}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(data, indent=2), encoding="utf-8")
    return str(path)


@dataclass
class Outcome:
    folder: Path
    status: int

    @property
    def result(self):
        return json.loads((self.folder / "result.json").read_text(encoding="utf-8"))

    @property
    def case(self):
        (only,) = self.result["cases"]
        return only

    @property
    def verdicts(self):
        return {case["id"]: case["verdict"] for case in self.result["cases"]}

    def records(self, *kinds):
        return [record for record in read_journal(self.folder) if not kinds or record["kind"] in kinds]

    def findings(self, result):
        """Each finding with this result, with its step."""
        return [
            {**finding, "step": record["step"]}
            for record in self.records("check")
            for finding in record["findings"]
            if finding["result"] == result
        ]


def make_run(
    folder,
    *cases,
    station=None,
    device=None,
    shipped=("virtual", "virtual-phone"),
    faults=(),
    repeat=1,
    **run_arguments,
):
    settings = load(
        "all",
        settings_file(folder, "station", shipped[0], PATIENT, station),
        settings_file(folder, "device", shipped[1], device),
        cases=cases,
    )
    return Run(settings, RunOptions(repeat, faults), **run_arguments)


def at(run, action, **match):
    """Do `action()` once, at the first journal record with these fields, such as kind="step", step="3"."""
    pending = [action]

    def listener(record):
        if pending and match.items() <= record.items():
            pending.pop()()

    run.listeners.append(listener)


def finish(run, folder):
    out = Path(folder) / "out"
    return Outcome(out, run.start(out).exit_status)


def run_cases(folder, *cases, **arguments):
    return finish(make_run(folder, *cases, **arguments), folder)


def mcxbench(*arguments, cwd, stdin="", timeout=150, **options):
    if forked_command.AVAILABLE and not options:
        return forked_command.run(list(map(str, arguments)), cwd, stdin, timeout)
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        timeout=timeout,
        check=False,
        **options,
    )
