"""Works out how to repeat the cases that an earlier run has left open."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from harness.cases.catalogue import all_cases
from harness.engine.requirements import not_applicable
from harness.reports.folder import read_result
from harness.runs.header import changes
from harness.runs.run import RunOptions
from harness.runs.settings import reload
from harness.settings.bundle import Settings


@dataclass(frozen=True)
class Rerun:
    settings: Settings
    options: RunOptions
    #: How the settings files differ from those of the earlier run. A mended profile is a reason to rerun.
    changes: list[str]


def plan_rerun(folder: Path, meta: Mapping[str, str]) -> Rerun | None:
    """Returns None if nothing is open. `meta` adds to the earlier run's own, or replaces it key by key."""
    result = read_result(folder)
    cases = [case.id for case in result.cases if case.verdict != "pass" or result.remaining(case)]
    if not cases or result.preamble_completed:
        return None
    settings, options = reload(result.header), RunOptions.of(result.header)
    changed = changes(result.header, settings)
    if not options.preamble_only:
        known = all_cases()
        cases = [id for id in cases if id not in known or not not_applicable(known[id], settings)]
        if not cases:
            return None
        settings = reload(result.header, cases)
    return Rerun(
        settings, replace(options, meta={**options.meta, **meta}, rerun_of=result.header["id"]), changed
    )
