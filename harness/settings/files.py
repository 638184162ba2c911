"""Finds settings files, and reads them however they were saved."""

import codecs
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from harness.settings.errors import SettingsError, suggest

FOLDERS = {
    "plan": "testplans",
    "station": "stations",
    "device": "config/devices",
    "pixit": "config",
    "scenarios": "config",
}
MAX_FILE_BYTES = 1 << 20

_SUFFIXES = (".yaml", ".yml")
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Bytes that Windows-1252 lacks, a piece of UTF-8, or a word with no Latin letter in it.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|[\x80-\xff]{4}"
    rb"|(?<![\w\x80-\xff])[\xc0-\xff]{2,}(?![\w\x80-\xff])"
)


def shipped_folder() -> Path:
    """Returns the folder of the shipped files: inside the package in a wheel, or the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "shipped" if (package / "shipped").is_dir() else package.parent


def lab_folders(sources: Mapping[str, object]) -> list[Path]:
    """Returns the lab folders in which the files lie that were given by path. `sources` is by kind."""
    found = []
    for kind, source in sources.items():
        if isinstance(source, str) and (_is_path(source) or os.path.isfile(source)):  # noqa: PTH113
            place, path = Path(FOLDERS[kind]).parts, Path(os.path.abspath(source))  # noqa: PTH100
            homes = [one.parents[len(place) - 1] for one in path.parents if one.parts[-len(place) :] == place]
            found += homes[:1] or labs_around(path) or labs_around(Path(os.path.realpath(path)))
    return [folder for folder in dict.fromkeys(found) if folder not in (shipped_folder(), Path.cwd())]


def labs_around(path: Path) -> list[Path]:
    """Returns the nearest folder, at or above a path, that has a PIXIT of its own, if there is one."""
    pixit = Path(FOLDERS["pixit"], "pixit.yaml")
    return [one for one in (path, *path.parents) if os.path.isfile(one / pixit)][:1]  # noqa: PTH113


def available(kind: str, labs: Sequence[Path] = ()) -> dict[str, Path]:
    """Returns the files of a kind by name. The working folder hides the labs, and they the shipped files."""
    found: dict[str, Path] = {}
    here = [] if labs and Path.cwd() == shipped_folder() else [Path()]
    for root in (shipped_folder(), *reversed(labs), *here):
        paths = sorted((root / FOLDERS[kind]).glob("*.y*ml"), reverse=True)
        found |= {path.stem: path for path in paths if path.suffix in _SUFFIXES}
    return dict(sorted(found.items()))


def _is_path(name: str) -> bool:
    return "/" in name or "\\" in name or name.lower().endswith(_SUFFIXES)


def locate(kind: str, name: str, labs: Sequence[Path] = ()) -> Path:
    """Finds a file by its name. A path is taken as it is."""
    known = available(kind, labs)
    if _is_path(name):
        meant = [path for path in known.values() if path.name == name and not os.path.lexists(name)]
        return meant[0] if meant else Path(name)
    if name in known:
        return known[name]
    if name and Path(name).is_file():
        return Path(name)
    raise SettingsError(f"there is no {kind} '{name}' in {FOLDERS[kind]}/. {suggest(name, known)}")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        near = sorted(sibling.name for sibling in path.parent.glob(f"*{path.suffix}"))
        raise SettingsError(
            f"{path}: no such file. {suggest(path.name, near) if near else ''}".strip()
        ) from None
    except OSError as error:
        raise SettingsError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise SettingsError(f"{path}: is larger than {MAX_FILE_BYTES >> 20} MiB, so it is no settings file")
    return data


def read_text(path: Path) -> str:
    data = read_bytes(path)
    encoding = _encoding(data)
    try:
        text = data.decode(encoding) if encoding else _windows_1252(path, data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path}, line {line}: is not {encoding} text. Save the file as UTF-8") from None
    return re.sub(r"\r+\n?", lambda end: "\n" if "\n" in end[0] else "\n" * len(end[0]), text).rstrip("\x1a")


def _encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _windows_1252(path: Path, data: bytes) -> str:
    """Decodes Western text. It refuses another code page, whose selectors would find nothing on a screen."""
    for number, line in enumerate(data.splitlines(), 1):
        if _NOT_WESTERN.search(re.sub(rb"(^|\s)#[^\"']*$", b"", line)):
            raise SettingsError(
                f"{path}, line {number}: is neither UTF-8 nor Windows-1252. Save the file as UTF-8"
            )
    return data.decode("windows-1252", errors="replace")
