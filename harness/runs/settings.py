"""Loads the settings of a new run, or of one that is to be resumed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from harness.cases.catalogue import all_cases, broken_plug_ins
from harness.records.kinds import RunRecord
from harness.settings.bundle import Settings
from harness.settings.case_ids import case_ids
from harness.settings.document import Document
from harness.settings.errors import SettingsError
from harness.settings.files import FOLDERS, available, shipped_folder
from harness.settings.load import Source, load_settings, read


def load(
    plan: Source = "all",
    station: Source = "virtual",
    device: Source = "virtual-phone",
    pixit: Source = "pixit",
    scenarios: Source = "gnss-scenarios",
    *,
    cases: Sequence[str] = (),
) -> Settings:
    """Loads and checks a run's settings.

    Each source is a name, a path or a `Document`. Raises `SettingsError`.
    """
    try:
        return load_settings(plan, station, device, pixit, scenarios, known_cases=all_cases(), cases=cases)
    except SettingsError as error:
        # A case that was not found may be in one of the broken plug-ins.
        raise SettingsError(*error.problems, *_case_as_plan(plan), *broken_plug_ins()) from None


def _case_as_plan(plan: Source) -> list[str]:
    if not isinstance(plan, str) or plan in available("plan"):
        return []
    named = [id for id in case_ids([plan]) if id in all_cases()]
    return [f"'{plan}' names a test case, not a plan. Use: --case {','.join(named)}"] if named else []


def load_bench(station: Source | None, device: Source, pixit: Source = "pixit") -> Settings:
    """Loads settings for a command that runs no plan, so that a lab's own plans do not matter.

    Without a station, it takes the shipped one that suits the device.
    """
    if station is None:
        station = "virtual" if read("device", device).data.get("virtual") is not None else "ip-only"
    settings = load(Document.read(shipped_folder() / FOLDERS["plan"] / "all.yaml"), station, device, pixit)
    return replace(settings, files={kind: one for kind, one in settings.files.items() if kind != "plan"})


def reload(header: RunRecord, cases: Sequence[str] = ()) -> Settings:
    """Loads the files that a run was started with, as they are now."""
    files = {kind: Document.read(Path(path)) for kind, path in header["files"].items()}
    return load(
        **files, cases=cases or (header["settings"]["plan"]["cases"] if header["cases_chosen"] else ())
    )
