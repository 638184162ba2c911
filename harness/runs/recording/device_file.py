"""The device file that a recording writes, which is checked before each save and replaced in one step."""

import os
import shutil
from collections.abc import Callable, Mapping
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from harness.engine.provisioning import create_private
from harness.runs.recording.yaml_edit import with_value, without_section
from harness.settings.document import Document
from harness.settings.errors import SettingsError
from harness.settings.fields import Name
from harness.settings.files import FOLDERS, lab_folders, locate, read_bytes, read_text, shipped_folder

T = TypeVar("T")
#: New values by their path of keys. None removes a key.
Changes = Mapping[tuple[str, ...], Any]

_VIRTUAL_PHONE = "virtual-phone"


class DeviceFile:
    def __init__(self, path: Path, start: Document | None = None) -> None:
        """Opens the file. `start` is the content for as long as the file does not exist."""
        self.path = path
        #: Where the file was copied to before it was first changed.
        self.backup: Path | None = None
        self._document = start
        self._saved = False

    @classmethod
    def choose(
        cls, device: str | None, new: str | None, out: Path | None, station: str | None = None
    ) -> "DeviceFile":
        """Finds the file for the options `--device`, `--new` and `--out`. Raises `SettingsError`."""
        labs = lab_folders({"station": station})
        folder = [*labs, Path()][0] / FOLDERS["device"]
        if new is not None:
            if device is not None:
                raise SettingsError("--new starts a device that has no file yet, so drop --device")
            if new.lower().endswith((".yaml", ".yml")) or not _is_name(new):
                raise SettingsError(f"--new: '{new}' is not a name, such as my-phone. --out takes a path")
            return cls(out or folder / f"{new}.yaml", Document(Path(new), "format: 1\n"))._named(new)
        try:
            source = Document.read(locate("device", device or _VIRTUAL_PHONE, labs))
        except SettingsError as error:
            raise SettingsError(
                *error.problems, "For a device that has no file yet, use --new NAME"
            ) from None
        shipped = source.path.resolve().parent == (shipped_folder() / FOLDERS["device"]).resolve()
        practice = device is None or (shipped and source.path.stem == _VIRTUAL_PHONE)
        installed = shipped and source.path.is_absolute()
        if out is None:
            out = folder / f"{source.path.stem}-recorded.yaml" if practice or installed else source.path
        if practice:
            for section in ("actions", "indications"):
                source = without_section(source, ("mmi", section))
        if not (out.exists() or _is_name(out.stem)):
            raise SettingsError(f"--out: the device is named after its file, and '{out.stem}' is not a name")
        return cls(out, _moved(source, out))._named(out.stem)

    def read(self) -> Document:
        """Reads the file as it is now, so that what someone has edited meanwhile is kept."""
        if self.path.exists() and (text := read_text(self.path)).strip():
            self._document = Document(self.path, text)
        assert self._document
        return self._document

    def save(self, changes: Changes, check: Callable[[Document], T]) -> T:
        """Writes the changes unless `check` refuses them, and returns its result. Raises `SettingsError`."""
        document = self.read()
        for path, value in changes.items():
            document = with_value(document, path, value)
        checked = check(document)
        try:
            self._write(document.text)
        except OSError as error:
            raise SettingsError(
                f"{self.path} cannot be written: {error.strerror}. The file is as it was"
            ) from None
        self._document = document
        return checked

    def _named(self, name: str) -> "DeviceFile":
        assert self._document
        self._document = with_value(Document(self.path, self._document.text), ("name",), name)
        return self

    def _write(self, text: str) -> None:
        target = self.path.resolve()
        before = read_bytes(target) if target.exists() else b""
        if before and not os.access(target, os.W_OK):
            raise PermissionError(13, "it is read-only")
        target.parent.mkdir(parents=True, exist_ok=True)
        if before and not self._saved and not self.backup:
            names = (target.with_name(f"{target.name}.bak{number or ''}") for number in count())
            backup = next(name for name in names if not name.exists())
            create_private(backup, before)
            self.backup = backup
        fresh = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            create_private(fresh, text.replace("\n", "\r\n" if b"\r" in before else "\n").encode())
            with fresh.open("r+b") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, fresh)
            fresh.replace(target)
        finally:
            fresh.unlink(missing_ok=True)
        self._saved = True


def _is_name(text: str) -> bool:
    try:
        TypeAdapter(Name).validate_python(text)
    except ValidationError:
        return False
    return True


def _moved(source: Document, path: Path) -> Document:
    """Keeps the paths under `documents` right, since they start at the device file."""
    documents = source.data.get("documents")
    if isinstance(documents, dict) and path.resolve().parent != source.path.resolve().parent:
        for key, name in documents.items():
            if isinstance(name, str):
                source = with_value(source, ("documents", key), str((source.path.parent / name).resolve()))
    return source
