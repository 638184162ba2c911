"""A YAML file as plain data that remembers its lines. Every scalar stays the text that was typed."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from harness.settings.errors import SettingsError
from harness.settings.files import read_text

Location = tuple[str | int, ...]

# Aliases can multiply a small file, or make it endless.
_MAX_VALUES = 100_000
_MAX_DEPTH = 32


@dataclass
class Document:
    path: Path
    text: str = field(repr=False)
    data: dict[str, Any] = field(init=False, repr=False)
    _lines: dict[Location, int] = field(init=False, repr=False, default_factory=dict)

    def __post_init__(self) -> None:
        self._values = 0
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
        """File and line of a key, or of the nearest section above it that was typed."""
        while location not in self._lines:
            location = location[:-1]
        return f"{self.path}, line {self._lines[location]}"

    def _error(self, line: int, cause: str) -> SettingsError:
        return SettingsError(f"{self.path}, line {line}: {cause}")

    def _compose(self) -> Node | None:
        try:
            root: Node | None = YAML(typ="base", pure=True).compose(self.text)
        except MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            cause = ", ".join(filter(None, (error.context, error.problem)))
            if error.context_mark and error.context_mark.line != mark.line:
                cause += f" (that part begins on line {error.context_mark.line + 1})"
            if "'\\t'" in cause:
                cause = "a tab stands where YAML needs spaces"
            elif ":\N{NO-BREAK SPACE}" in self.text:
                line = self.text.count("\n", 0, self.text.index(":\N{NO-BREAK SPACE}")) + 1
                raise self._error(
                    line, "a no-break space follows the colon, where YAML needs a space"
                ) from None
            raise self._error(mark.line + 1, f"is not valid YAML: {cause}") from None
        except ReaderError as error:
            line = self.text.count("\n", 0, error.position) + 1
            raise self._error(line, f"holds the control character U+{error.character:04X}") from None
        except RecursionError:
            raise self._error(1, "is nested too deeply") from None
        except (AssertionError, ValueError, OverflowError) as error:
            raise self._error(1, f"is not valid YAML: {error}") from None
        return root

    def _convert(self, node: Node, at: Location) -> Any:
        self._values += 1
        if self._values > _MAX_VALUES or len(at) > _MAX_DEPTH:
            raise self._error(
                node.start_mark.line + 1, "is nested too deeply, or its aliases expand without end"
            )
        if isinstance(node, ScalarNode):
            return None if node.style is None and node.value in ("", "~", "null") else node.value
        if isinstance(node, SequenceNode):
            self._lines |= {(*at, index): item.start_mark.line + 1 for index, item in enumerate(node.value)}
            return [self._convert(item, (*at, index)) for index, item in enumerate(node.value)]
        return self._mapping(node, at)

    def _mapping(self, node: Node, at: Location) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, ScalarNode):
                raise self._error(
                    line, "a key must be plain text. Put quotes around a value that begins with {"
                )
            if key.value == "<<":
                sources = self._convert(value, (*at, "<<"))
                for source in sources if isinstance(sources, list) else [sources]:
                    if not isinstance(source, dict):
                        raise self._error(line, "<< needs a section to merge")
                    merged = source | merged
                continue
            if key.value in own:
                first = self._lines[*at, key.value]
                raise self._error(line, f"the key '{key.value}' is repeated; it first stands on line {first}")
            self._lines[*at, key.value] = line
            own[key.value] = self._convert(value, (*at, key.value))
        return merged | own
