"""Loads the settings of a new run, or of one that is to be resumed."""

from collections.abc import Sequence
from pathlib import Path

from harness.cases.catalogue import all_cases, broken_plug_ins
from harness.engine.journal import Record
from harness.settings.bundle import Settings
from harness.settings.document import Document
from harness.settings.errors import SettingsError
from harness.settings.files import FOLDERS, shipped_folder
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
        if broken := broken_plug_ins():  # The case that was not found may be one of these.
            raise SettingsError(*error.problems, *broken) from None
        raise


def load_bench(station: Source | None, device: Source, pixit: Source = "pixit") -> Settings:
    """Loads settings for a command that runs no plan, so that a lab's own plans do not matter.

    Without a station, it takes the shipped one that suits the device.
    """
    if station is None:
        station = "virtual" if read("device", device).data.get("virtual") is not None else "ip-only"
    return load(Document.read(shipped_folder() / FOLDERS["plan"] / "all.yaml"), station, device, pixit)


def reload(header: Record) -> Settings:
    """Loads the files that a run was started with, as they are now."""
    files = {kind: Document.read(Path(path)) for kind, path in header["files"].items()}
    return load(**files, cases=header["settings"]["plan"]["cases"] if header["cases_chosen"] else ())
