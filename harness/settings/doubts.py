"""Finds settings that are valid, and yet may not be what their writer meant."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from harness.settings.bundle import Settings
from harness.settings.document import Document
from harness.settings.errors import SettingsError
from harness.settings.files import available, read_text

_USUAL_LEG_M = 300
_MAX_NEIGHBOURS = 200
#: By kind of file, the keys that tell it from the other kinds.
_OWN_KEYS = {"device": "mmi", "station": "ss|cell|gnss", "plan": "cases"}


def doubts(settings: Settings, labs: Sequence[Path]) -> Iterator[str]:
    for kind in _OWN_KEYS:
        document, name = settings.files[kind], getattr(settings, kind).name
        if original := _namesake(kind, document, name, labs):
            yield (
                f"{document.where('name')}: the name '{name}' is also that of {original}, so the "
                f"results of both are filed as one {kind}'s. If this is a copy, change or delete its name"
            )
    for document in settings.files.values():
        yield from document.warnings
        if document.data.get("virtual", True) is None:
            yield f"{document.where('virtual')}: an empty virtual section counts as none. Write virtual: {{}}"
    yield from _set_in_vain(settings)
    if (leg := settings.scenario.longest_leg_m) > _USUAL_LEG_M:
        yield (
            f"{settings.files['scenarios'].where('scenarios', '4')}: a leg of the route is "
            f"{leg:,.0f} m long, where TS 36.508 has about 100 m. Check the coordinates"
        )


def _set_in_vain(settings: Settings) -> Iterator[str]:
    device, where = settings.device, settings.files["device"].where
    if device.usim.opc and device.usim.algorithm == "xor":
        yield f"{where('usim', 'algorithm')}: xor uses neither op nor opc"
    if device.sip.password and "auth" not in device.sip.model_fields_set:
        yield f"{where('sip', 'password')}: sip.password is used only with auth: digest"
    if settings.documents and device.preamble == "sip":
        yield f"{where('documents')}: documents are served only with preamble: full"


def _namesake(kind: str, document: Document, name: str, labs: Sequence[Path]) -> Path | None:
    """Returns another file of the kind with this name, unless the name is the file's own."""
    path = document.path
    if name.casefold() == path.stem.casefold():
        return None
    neighbours = islice(sorted(path.parent.glob("*.y*ml")), _MAX_NEIGHBOURS)
    for other in [*neighbours, *available(kind, labs).values()]:
        with suppress(SettingsError):
            if other.is_file() and other.resolve() != path.resolve() and _name_in(kind, other) == name:
                return other
    return None


def _name_in(kind: str, path: Path) -> str | None:
    """Reads a file's name without parsing it, which would slow every start in a large lab."""
    text = read_text(path)
    named = re.search(r"""(?m)^name *: +["']?([\w .+-]*[\w.+-])""", text)
    return (named[1] if named else path.stem) if re.search(f"(?m)^({_OWN_KEYS[kind]}) *:", text) else None
