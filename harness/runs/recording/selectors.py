"""Chooses the sturdiest selector that finds one element of a screen, with placeholders for the values."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from pydantic import ValidationError

from drivers.errors import ProfileError
from drivers.mmi.android.profile import Selector
from drivers.mmi.android.screen import Node, Screen, is_disabled, is_field, tappable
from drivers.mmi.passwords import MASK
from drivers.mmi.text import Values, whole
from drivers.mmi.vocabulary import PLACEHOLDER

#: A selector as a device file has it.
Keys = dict[str, str]

_LABELS = {"content-desc": "description", "text": "text"}
_LIST = re.compile(r"RecyclerView|ListView|GridView")
#: How many levels above an element its row may be.
_ROW_DEPTH = 3
#: How many elements away from it the rest of its row may be, in a list that has no element for a row.
_ROW_WIDTH = 3
_POSITION = re.compile(r"\)\[\d+\]$")


def with_placeholders(text: str, values: Mapping[str, str]) -> str:
    """Replaces each value that stands as a whole in the text by its placeholder."""
    names = {value: name for name, value in reversed(list(values.items())) if value}
    expression = "|".join(whole(value) for value in sorted(names, key=len, reverse=True))
    return re.sub(expression, lambda found: f"{{{names[found[0]]}}}", text) if names else text


def placeholders_in(value: object) -> set[str]:
    """Finds the placeholders anywhere in a step, an entry or a text."""
    return set(PLACEHOLDER.findall(repr(value)))


def is_positional(keys: Keys) -> bool:
    """Tells whether a selector counts elements, which a new build of the app may break."""
    return bool(_POSITION.search(keys.get("xpath", "")))


class SelectorChooser:
    """Works on one screen. Each selector is tried with the driver's own matching before it is offered."""

    def __init__(self, screen: Screen, package: str, values: Mapping[str, str], password: str) -> None:
        self._screen = screen
        self._package = package
        self._password = password
        self._values = {name: value for name, value in values.items() if name != "password"}

    def for_tap(self, node: Node) -> Keys | None:
        def finds_it(found: list[Node]) -> bool:
            enabled = [one for one in tappable(found) if not is_disabled(one)]
            return len(enabled) == 1 and enabled[0] in (node, *_labels_of_button(node))

        return self._first(node, self._candidates(node), finds_it)

    def for_field(self, node: Node) -> Keys | None:
        return self._first(node, self._candidates(node), lambda found: [*filter(is_field, found)] == [node])

    def for_look(self, node: Node, other_groups: Sequence[str]) -> Keys | None:
        """Returns a selector for what the element says, tied to the user and the group beside it."""
        return self._first(node, self._looks(node, other_groups), lambda found: node in found)

    def containers(self, node: Node) -> list[Keys]:
        """Returns selectors for the elements around this one that have an id of their own, nearest first."""
        named = ((outer, {"id": self._id(outer)}) for outer in node.iterancestors("node") if self._id(outer))
        return [self._placed(outer, keys) for outer, keys in named if self._find(outer, keys) == [outer]]

    def shows(self, keys: Keys) -> bool:
        return bool(self._matches(keys))

    def _first(
        self, node: Node, candidates: Iterator[Keys], fits: Callable[[list[Node]], bool]
    ) -> Keys | None:
        return next((self._placed(node, keys) for keys in candidates if fits(self._find(node, keys))), None)

    def _find(self, node: Node, keys: Keys) -> list[Node]:
        return self._matches(self._placed(node, keys))

    def _matches(self, keys: Keys) -> list[Node]:
        try:
            return self._screen.find(Selector.model_validate(keys), Values("the recorder", self._values))
        except (ValidationError, ProfileError):  # The app's own text looks like a placeholder.
            return []

    def _placed(self, node: Node, keys: Keys) -> Keys:
        package = node.get("package", "")
        return keys if package == self._package else {**keys, "package": package}

    def _candidates(self, node: Node) -> Iterator[Keys]:
        """Yields selectors from the sturdiest down. One with a value comes first, since a list may grow."""
        own = {"id": self._id(node)} if self._id(node) else {}
        labels = [
            {key: label}
            for each in (node, *_labels_of_button(node))
            for attribute, key in _LABELS.items()
            if (label := self._label(each, attribute))
        ]
        rows = [*node.iterancestors("node")][:_ROW_DEPTH]
        by_value = [{"xpath": self._path(node) + test} for test in self._in_rows(rows, self._named_values)]
        yield from filter(placeholders_in, labels)
        if any(_LIST.search(row.get("class", "")) for row in node.iterancestors("node")):
            yield from by_value
        yield own
        yield from labels
        yield from (own | label for label in labels)
        yield from by_value
        yield from ({"xpath": self._path(node) + test} for test in self._in_rows(rows, self._named_labels))
        alike = f"//node[@package='{node.get('package')}'][@class='{node.get('class')}']"
        yield {"xpath": alike}
        yield {"xpath": f"({alike})[{self._position(node)}]"}

    def _looks(self, node: Node, other_groups: Sequence[str]) -> Iterator[Keys]:
        text, description = self._label(node, "text"), self._label(node, "content-desc")
        lines = [line.strip() for line in text.split("\n")]
        line = max(lines, key=lambda line: len(placeholders_in(line)))
        missing = [name for name in self._values if name not in placeholders_in([line, description])]
        ties = "".join(self._tie(node, name, other_groups) for name in missing)
        if node.get("checkable") == "true":
            ties += f"[@checked='{node.get('checked')}']"
        keys = {"xpath": self._path(node, labelled=not text) + ties} if ties else {}
        if description and (not text or placeholders_in(description)):
            keys["description"] = description
        if line and (len(lines) > 1 or re.search(r"\d", PLACEHOLDER.sub("", line))):
            keys["text_matches"] = _line_pattern(line)
        elif line:
            keys["text"] = line
        yield keys

    def _tie(self, node: Node, name: str, other_groups: Sequence[str]) -> str:
        """Returns an XPath test that the nearest mention of a value is still beside the element."""
        test = f"descendant-or-self::node[{_mentions(name)}]"
        for level, outer in enumerate(node.iterancestors("node"), 1):
            if name not in placeholders_in([*self._labels_in(outer)]):
                continue
            shared = any(
                re.search(whole(one), label) for label in self._labels_in(outer) for one in other_groups
            )
            repeated = sum(name in placeholders_in(label) for label in self._labels_in(outer)) > 1
            if shared and (name == "group" or repeated):  # The list has no rows, so the distance must count.
                return self._neighbour(node, name, test)
            return f"[ancestor::node[{level}]/{test}]"
        if name == "group":  # The app may show the group by its display name.
            rows = [*node.iterancestors("node")][:_ROW_DEPTH]
            own = set(self._labels_in(node))
            return next(self._in_rows(rows, lambda row: self._named_labels(row, but=own)), "")
        return ""

    def _neighbour(self, node: Node, name: str, test: str) -> str:
        distances = [
            (distance, axis)
            for axis in ("preceding", "following")
            for distance, sibling in enumerate(node.itersiblings("node", preceding=axis == "preceding"), 1)
            if distance <= _ROW_WIDTH and name in placeholders_in([*self._labels_in(sibling)])
        ]
        return "[{1}-sibling::node[{0}]/{2}]".format(*min(distances), test) if distances else ""

    def _in_rows(self, rows: Sequence[Node], tests: Callable[[Node], list[str]]) -> Iterator[str]:
        for level, row in enumerate(rows, 1):
            if not _LIST.search(row.get("class", "")) and (found := tests(row)):
                yield "".join(f"[ancestor::node[{level}]//node[{test}]]" for test in found)

    def _named_values(self, row: Node) -> list[str]:
        return [_mentions(name) for name in sorted(placeholders_in([*self._labels_in(row)]))]

    def _named_labels(self, row: Node, but: frozenset[str] | set[str] = frozenset()) -> list[str]:
        texts = (self._label(each, "text") for each in row.iter("node"))
        return [f"@text={_literal(text)}" for text in texts if text not in but and _literal(text)][:1]

    def _path(self, node: Node, *, labelled: bool = True) -> str:
        """Returns an XPath for the elements of this one's kind."""
        if node.get("resource-id"):
            return f"//node[@resource-id={_literal(node.get('resource-id', ''))}]"
        labels = ((name, _literal(self._label(node, name))) for name in _LABELS if labelled)
        return f"//node[@class='{node.get('class')}']" + "".join(
            f"[@{name}={label}]" for name, label in labels if label
        )

    def _position(self, node: Node) -> int:
        kind = node.get("package"), node.get("class")
        every = node.getroottree().iter("node")
        return [one for one in every if (one.get("package"), one.get("class")) == kind].index(node) + 1

    def _id(self, node: Node) -> str:
        name = node.get("resource-id", "").removeprefix(f"{self._package}:id/")
        return with_placeholders(name, self._values)

    def _label(self, node: Node, attribute: str) -> str:
        """Returns a text that may stand in a selector. What a field holds changes, and may be secret."""
        label = node.get(attribute, "").strip()
        if (
            (attribute == "text" and is_field(node))
            or MASK in label
            or re.search(whole(self._password), label)
        ):
            return ""
        return with_placeholders(label, self._values)

    def _labels_in(self, outer: Node) -> Iterator[str]:
        return filter(None, (self._label(node, name) for node in outer.iter("node") for name in _LABELS))


def _labels_of_button(node: Node) -> Iterator[Node]:
    """Yields the elements within a button on which a tap works that button too."""
    for child in node.iterchildren("node"):
        if child.get("clickable") != "true":
            yield child
            yield from _labels_of_button(child)


def _mentions(name: str) -> str:
    return f"contains(@text, '{{{name}}}') or contains(@content-desc, '{{{name}}}')"


def _literal(text: str) -> str:
    """Quotes a text for XPath. Returns "" for one that XPath 1.0 cannot spell."""
    return next((f"{quote}{text}{quote}" for quote in "'\"" if text and quote not in text), "")


def _line_pattern(line: str) -> str:
    """Returns a regular expression for one whole line, in which any number, such as a time, may change."""
    pieces = PLACEHOLDER.split(line)
    for index in range(0, len(pieces), 2):
        pieces[index] = re.sub(r"\d+", r"\\d+", re.escape(pieces[index]).replace("\\ ", r"\s+"))
    body = "".join(f"{{{piece}}}" if index % 2 else piece for index, piece in enumerate(pieces))
    return rf"^\s*{body}\s*$"
