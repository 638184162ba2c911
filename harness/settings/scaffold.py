"""Writes a lab's own folder: copies of the shipped files, and their schemas."""

import json
from collections.abc import Collection, Iterator
from pathlib import Path

from harness.settings.errors import SettingsError
from harness.settings.files import FOLDERS, read_text, shipped_folder
from harness.settings.schemas import schema

_ONLY_FILE = {"pixit": "pixit.yaml", "scenarios": "gnss-scenarios.yaml"}


def scaffold(folder: Path, cases: Collection[str]) -> Iterator[tuple[Path, bool]]:
    """Yields each file, and whether it was written. One that is there already is kept as it is."""
    for kind, place in FOLDERS.items():
        described = f"schemas/{kind}.json"
        yield _create(folder / described, json.dumps(schema(kind, cases), indent=2) + "\n")
        modeline = f"# yaml-language-server: $schema={'../' * len(Path(place).parts)}{described}\n"
        for shipped in sorted((shipped_folder() / place).glob(_ONLY_FILE.get(kind, "*.yaml"))):
            path = folder / place / shipped.name
            # A new .yaml would hide the lab's .yml of the same name.
            twin = path.with_suffix(".yml")
            yield (twin, False) if twin.exists() else _create(path, modeline + read_text(shipped))


def _create(path: Path, text: str) -> tuple[Path, bool]:
    if path.is_symlink() or path.exists():
        return path, False
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("x", encoding="utf-8")
    except OSError as error:
        raise SettingsError(f"{path} cannot be made: {error.strerror}: {error.filename}") from None
    try:
        with file:
            file.write(text)
    except OSError:
        path.unlink()  # or the next `init` would keep the torn file
        raise
    return path, True
