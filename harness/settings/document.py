"""A YAML file as plain data that remembers its lines. Every scalar stays the text that was typed."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.composer import Composer
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from harness.settings.errors import SettingsError
from harness.settings.files import read_text
from harness.settings.yaml_problems import (
    NO_VALUE,
    doubt,
    lost_to_a_comment,
    misreading,
    stray_key,
    syntax_problem,
)

Location = tuple[str | int, ...]

# Aliases can multiply a small file, or make it endless. Each value counts as 16 characters more than it has.
_MAX_REPEATED = 1 << 18
_MAX_DEPTH = 32
_MAX_ENTRIES = 2000


class _TooLong(Exception):
    """A section or a list is too long. The argument is its line."""


class _Composer(Composer):
    """Stops at a section that is far too long, since the parser would take seconds to read all of it."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.warn_double_anchors = False
        if parent is not None and len(parent.value) >= _MAX_ENTRIES:
            raise _TooLong(parent.start_mark.line + 1)
        return super().compose_node(parent, index)


@lru_cache(16)
def _node_tree(text: str) -> Node | None:
    """Parses YAML. A lab worker reads the same few files for every job, and nothing changes the nodes."""
    yaml = YAML(typ="base", pure=True)
    yaml.Composer = _Composer
    root: Node | None = yaml.compose(text)
    return root


@dataclass
class Document:
    path: Path
    text: str = field(repr=False)
    data: dict[str, Any] = field(init=False, repr=False)
    #: Values that YAML may have read otherwise than they were meant, each with its file and line.
    warnings: list[str] = field(init=False, repr=False, default_factory=list)
    _lines: dict[Location, int] = field(init=False, repr=False, default_factory=dict)

    def __post_init__(self) -> None:
        self._seen: set[int] = set()
        self._repeated = 0
        root = self._compose()
        if not isinstance(root, MappingNode):
            line = 1 if root is None else root.start_mark.line + 1
            raise self._error(line, "the file is empty" if root is None else "expected lines of 'key: value'")
        self._lines[()] = root.start_mark.line + 1
        self.data = self._convert(root, ())

    @classmethod
    def read(cls, path: Path) -> "Document":
        return cls(path, read_text(path))

    def where(self, *location: str | int) -> str:
        """Returns the file and line of a key, or of the nearest section above it that was typed."""
        while location not in self._lines:
            location = location[:-1]
        return f"{self.path}, line {self._lines[location]}"

    def _error(self, line: int, cause: str) -> SettingsError:
        return SettingsError(f"{self.path}, line {line}: {cause}")

    def _warn(self, line: int, cause: str) -> None:
        self.warnings.append(str(self._error(line, cause)))

    def _compose(self) -> Node | None:
        try:
            return _node_tree(self.text)
        except MarkedYAMLError as error:
            raise self._error(*syntax_problem(error, self.text)) from None
        except _TooLong as error:
            cause = f"a section or a list has more than {_MAX_ENTRIES:,} entries, so this is no settings file"
            raise self._error(error.args[0], cause) from None
        except ReaderError as error:
            line = self.text.count("\n", 0, error.position) + 1
            raise self._error(line, f"holds the control character U+{error.character:04X}") from None
        except RecursionError:
            raise self._error(1, "is nested too deeply") from None
        except (AssertionError, ValueError, OverflowError):
            raise self._error(
                1, "is not valid YAML. Check its % lines, and backslashes in double quotes"
            ) from None

    def _convert(self, node: Node, at: Location) -> Any:
        if self._is_new(node) and isinstance(node, ScalarNode):
            key = next((part for part in reversed(at) if isinstance(part, str)), "")
            if cause := misreading(key, node, self.text):
                raise self._error(node.start_mark.line + 1, f"{key:.60}: {cause}")
            if cause := doubt(key, node, self.text):
                self._warn(self._lines.get(at, node.start_mark.line + 1), f"{key:.60}: {cause}")
        if self._repeated > _MAX_REPEATED or len(at) > _MAX_DEPTH:
            raise self._error(node.start_mark.line + 1, "is nested too deeply, or its aliases expand too far")
        if isinstance(node, ScalarNode):
            return None if node.style is None and node.value in NO_VALUE else node.value
        if isinstance(node, SequenceNode):
            self._lines |= {(*at, index): item.start_mark.line + 1 for index, item in enumerate(node.value)}
            return [self._convert(item, (*at, index)) for index, item in enumerate(node.value)]
        return self._mapping(node, at)

    def _is_new(self, node: Node) -> bool:
        """Tells whether a node is met for the first time, and counts what aliases repeat."""
        if id(node) in self._seen:
            self._repeated += 16 + len(node.value)
            return False
        self._seen.add(id(node))
        return True

    def _check_value(self, key: ScalarNode, value: ScalarNode) -> None:
        end = value.end_mark.index if value.value else key.end_mark.index
        rest = re.sub(r"^ *:", "", self.text[end : end + 200].partition("\n")[0])
        cause, sure = lost_to_a_comment(key.value, value, rest)
        if sure:
            raise self._error(key.start_mark.line + 1, f"{key.value:.60}: {cause}")
        if cause:
            self._warn(key.start_mark.line + 1, f"{key.value:.60}: {cause}")

    def _mapping(self, node: Node, at: Location) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, ScalarNode):
                raise self._error(
                    line, "a key must be plain text. Put quotes around a value that begins with {"
                )
            if cause := stray_key(key, node, self.text):
                raise self._error(line, cause)
            if self._is_new(key) and isinstance(value, ScalarNode):
                self._check_value(key, value)
            if key.value == "<<":
                sources = self._convert(value, (*at, "<<"))
                for source in sources if isinstance(sources, list) else [sources]:
                    if not isinstance(source, dict):
                        raise self._error(line, "<< needs a section to merge")
                    merged = source | merged
                continue
            if key.value in own:
                first = self._lines[*at, key.value]
                raise self._error(
                    line, f"the key '{key.value:.60}' is repeated; it first stands on line {first}"
                )
            self._lines[*at, key.value] = line
            own[key.value] = self._convert(value, (*at, key.value))
        return merged | own
