"""Checks the labels of a run, such as the build and the operator, wherever they were typed."""

import re
from collections.abc import Iterable, Mapping
from unicodedata import normalize

from harness.settings.errors import SettingsError

#: Reports give these a place of their own. Any other key is allowed too.
KNOWN_KEYS = ("build", "sample", "operator", "note")
MAX_KEYS = 50
MAX_VALUE_LENGTH = 2000

_KEY = re.compile(r"\w[\w .+/-]{0,63}")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def parse_meta(pairs: Iterable[str]) -> dict[str, str]:
    """Reads `KEY=VALUE` arguments. Raises `SettingsError`."""
    entries = []
    for pair in pairs:
        key, _, value = pair.partition("=")
        if not value.strip():
            raise SettingsError(f"meta: {pair[:80]!r} has no value. Write KEY=VALUE, such as build=7.1")
        entries.append((key, value))
    return _checked(entries)


def check_meta(meta: Mapping[str, object]) -> dict[str, str]:
    """Returns the labels of a file, a form or a request, less the empty ones. Raises `SettingsError`."""
    return _checked(meta.items())


def _checked(entries: Iterable[tuple[str, object]]) -> dict[str, str]:
    meta: dict[str, str] = {}
    for typed_key, typed_value in entries:
        key = _key(typed_key)
        if (value := _value(key, typed_value)) and meta.setdefault(key, value) != value:
            raise SettingsError(f"meta: '{key}' is given twice, with different values")
        if len(meta) > MAX_KEYS:
            raise SettingsError(f"meta: has more than {MAX_KEYS} keys")
    return meta


def _key(typed: str) -> str:
    key = normalize("NFC", typed).strip()
    if not _KEY.fullmatch(key):
        raise SettingsError(
            f"meta: a key must be 1 to 64 letters, digits, spaces and . + / - _ (found {typed[:80]!r})"
        )
    return key.lower() if key.lower() in KNOWN_KEYS else key


def _value(key: str, typed: object) -> str:
    if not isinstance(typed, str | None):
        raise SettingsError(f"meta: '{key}' must be text")
    value = normalize("NFC", re.sub(r"\r\n?", "\n", typed or "")).strip()
    if len(value) > MAX_VALUE_LENGTH:
        raise SettingsError(f"meta: '{key}' is longer than {MAX_VALUE_LENGTH} characters")
    if found := _UNPRINTABLE.search(value):
        raise SettingsError(f"meta: '{key}' holds the unprintable character U+{ord(found[0]):04X}")
    return value
