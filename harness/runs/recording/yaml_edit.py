"""Changes one value in the text of a YAML file, and leaves every other line as it was typed.

A YAML library that reads and writes the whole file would change its spacing, and drop some comments.
"""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from harness.settings.document import Document
from harness.settings.errors import SettingsError

_COMMENT = re.compile(r"""(?<!\w)"(?:\\.|[^"\\])*"|(?<!\w)'[^']*'|(?<!\S)(#.*)""")
_KEY = re.compile(r"""\s*(['"]?)(?P<name>[\w.<-]+)\1\s*:(?P<rest>\s.*|)""")
_OPENS_BLOCK = re.compile(r"\s*(&\S+\s*)?(#.*)?")


def with_value(document: Document, path: Sequence[str], value: Any) -> Document:
    """Returns the document with the value at `path` replaced, or removed if `value` is None.

    Scalars are text, as in `Document.data`. A section that loses its last key goes too.
    """
    wanted = _replaced(document.data, path, value)
    if wanted == document.data:
        return document
    lines = document.text.rstrip("\n").split("\n")
    with suppress(SettingsError):
        edited = Document(document.path, "\n".join([*_spliced(lines, path, wanted), ""]))
        if edited.data == wanted:
            return edited
    # Other lines refer to the changed ones by an anchor, or the file is not in block style.
    blocks = [line for key, item in wanted.items() for line in _block(key, item, 0)]
    return Document(document.path, "\n".join([*_comments(lines), *blocks, ""]))


def without_section(document: Document, path: Sequence[str]) -> Document:
    """Returns the document without the value at `path`, and without the comments within that value."""
    edited, before = with_value(document, path, None), set(document.text.split("\n"))
    lines = (line for line in edited.text.split("\n") if line in before or _has_content(line))
    return Document(document.path, "\n".join(lines))


def one_line(value: Any) -> str:
    """Writes a value in YAML's flow style."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{one_line(key)}: {one_line(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(one_line, value)) + "]"
    if value is None:
        return "null"
    if re.fullmatch(r"[\w.][\w./-]*", value) and value != "null":
        return str(value)
    if value.isprintable() and re.search(r'["\\]', value):
        return "'" + str(value).replace("'", "''") + "'"
    escaped = json.dumps(value, ensure_ascii=False)
    return "".join(sign if sign.isprintable() else f"\\U{ord(sign):08x}" for sign in escaped)


def _replaced(data: dict[str, Any], path: Sequence[str], value: Any) -> dict[str, Any]:
    key, *rest = path
    if rest:
        value = _replaced(data.get(key) or {}, rest, value) or None
    return {name: item for name, item in (data | {key: value}).items() if name != key or value is not None}


def _spliced(lines: list[str], path: Sequence[str], wanted: dict[str, Any]) -> list[str]:
    """Rewrites the first key of `path` in the lines of one section, whose new content is `wanted`."""
    key, *rest = path
    content = [number for number, line in enumerate(lines) if _has_content(line)]
    indent = _indent(lines[content[0]])
    keys = {
        number: found
        for number in content
        if _indent(lines[number]) == indent and (found := _KEY.fullmatch(lines[number]))
    }
    start = next((number for number, found in keys.items() if found["name"] == key), None)
    new = list(_block(key, wanted[key], indent)) if key in wanted else []
    if start is None:
        return [*lines[: content[-1] + 1], *new, *lines[content[-1] + 1 :]]
    following = next((number for number in keys if number > start), len(lines))
    end = max(number for number in content if number < following) + 1
    if rest and new and end > start + 1 and _OPENS_BLOCK.fullmatch(keys[start]["rest"]):
        new = [lines[start], *_spliced(lines[start + 1 : end], rest, wanted[key])]
    else:
        new = [*(" " * indent + comment for comment in _comments(lines[start:end])), *new]
    return [*lines[:start], *new, *lines[end:]]


def _block(key: str, value: Any, indent: int) -> Iterator[str]:
    head = f"{' ' * indent}{one_line(key)}:"
    if isinstance(value, dict) and _is_nested(value):
        yield head
        for name, item in value.items():
            yield from _block(name, item, indent + 2)
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        yield head
        for item in value:
            inner = [one_line(item)]
            if isinstance(item, dict) and (len(item) == 1 or _is_nested(item)):
                inner = [line for name, part in item.items() for line in _block(name, part, 0)]
            yield from (f"{' ' * indent}  {' ' if n else '-'} {line}" for n, line in enumerate(inner))
    else:
        yield f"{head} {one_line(value)}"


def _is_nested(section: dict[str, Any]) -> bool:
    return any(isinstance(item, dict | list) for item in section.values())


def _comments(lines: Sequence[str]) -> list[str]:
    return [comment for line in lines for comment in _COMMENT.findall(line) if comment]


def _has_content(line: str) -> bool:
    return bool(line.strip()) and not line.lstrip().startswith(("#", "---", "...", "%"))


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip(" "))
