"""The opened body of a request from the UE, and what its documents say."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

from lxml import etree

from harness.mcptt.names import EXTENSIONS, INFO, PIDF, RESOURCE_LISTS, Format, Kind
from harness.sip.uri import same_uri

if TYPE_CHECKING:
    from harness.security.protection import Body, Protection

Element = etree._Element

#: Stands for a value in a capture that is encrypted under a key that is not at hand.
ENCRYPTED = "(encrypted)"


class Damage(NamedTuple):
    """Why a body cannot be read."""

    check: Literal["mime-syntax", "xml-syntax", "signature", "decryption"]
    cause: str
    #: The offending text, if there is one.
    mark: str = ""


@dataclass
class Content:
    #: The root of each XML part, after decryption, by content type.
    documents: dict[str, list[Element]] = field(default_factory=dict)
    damage: Damage | None = None
    #: The items that confidentiality protection covers, but that came in the clear.
    clear: frozenset[str] = frozenset()
    #: Whether `ENCRYPTED` stands in the documents.
    masked: bool = False
    #: The key that holds for this body.
    key: Protection | None = None
    #: The parts after decryption, and whether any of them came encrypted.
    decrypted: list[Body] = field(default_factory=list)
    was_encrypted: bool = False
    #: The forms that the sender chose where the specifications leave the choice open.
    forms: list[str] = field(default_factory=list)

    def discard(self, damage: Damage) -> None:
        """Drops what was read of a body that has turned out to be damaged."""
        self.damage, self.documents, self.clear, self.decrypted = damage, {}, frozenset(), []

    def has(self, body: Format) -> bool:
        return body.content_type in self.documents

    def root(self, body: Format) -> Element | None:
        """Returns the document of this format, provided that there is just one and its root is right."""
        found = self.documents.get(body.content_type, ())
        return found[0] if len(found) == 1 and found[0].tag == body.tag(body.root) else None

    def info(self, *path: str) -> list[Element]:
        """Returns the elements at this path below mcptt-Params."""
        return list(self._info_by_path.get(path, ()))

    @cached_property
    def _info_by_path(self) -> dict[tuple[str, ...], list[Element]]:
        """Walks the mcptt-info once, since the checks of one request look up a dozen paths."""
        root, prefix = self.root(INFO), INFO.tag("")
        found: dict[tuple[str, ...], list[Element]] = {}
        pending: list[tuple[tuple[str, ...], Element]] = (
            [] if root is None else [((), one) for one in root.iterchildren(INFO.tag("mcptt-Params"))]
        )
        for path, element in pending:
            found.setdefault(path, []).append(element)
            for child in element:
                if (tag := str(child.tag)).startswith(prefix):
                    pending.append(((*path, tag[len(prefix) :]), child))
        return found

    def info_text(self, *path: str) -> str | None:
        found = self._info_by_path.get(path)
        return text_of(found[0]) if found else None

    @property
    def request_uri(self) -> str | None:
        return self.info_text("mcptt-request-uri", "mcpttURI")

    @property
    def resources(self) -> list[str]:
        root = self.root(RESOURCE_LISTS)
        lists = [] if root is None else root.iter(RESOURCE_LISTS.tag("list"))
        return [uri_of(entry, "uri") for one in lists for entry in children(one, RESOURCE_LISTS.tag("entry"))]

    @property
    def alarms(self) -> list[str]:
        """The emergency, alert and imminent peril indications that are set."""
        names = ("emergency-ind", "alert-ind", "imminentperil-ind")
        return [
            name
            for name in names
            if (found := self._info_by_path.get((name,)))
            and any("".join(map(str, one.itertext())).strip() in ("true", "1") for one in found)
        ]

    @property
    def entity(self) -> str | None:
        root = self.root(PIDF)
        return None if root is None else uri_of(root, "entity")

    @property
    def presence_kind(self) -> Kind | None:
        """Which extension the PIDF uses. If it has both, the one that gives its p-id counts."""
        if (root := self.root(PIDF)) is None:
            return None
        used = [kind for kind, one in EXTENSIONS.items() if next(root.iter(one.tag("*")), None) is not None]
        return next((kind for kind in used if len(used) == 1 or self.p_ids(kind)), used[0] if used else None)

    def statuses(self, kind: Kind) -> list[tuple[str, str]]:
        """Returns each group or alias of a NOTIFY, with its status."""
        extension = EXTENSIONS[kind]
        entries = (entry for one in self.tuples() for entry in one.iter(extension.tag(extension.element)))
        return [(uri_of(entry, extension.attribute), uri_of(entry, "status")) for entry in entries]

    def tuples(self, client_id: str | None = None) -> list[Element]:
        """Returns the PIDF's tuples: those of this client if it has any, else all."""
        root = self.root(PIDF)
        found = [] if root is None else children(root, PIDF.tag("tuple"))
        if client_id is None or len(found) < 2:
            return found
        return [one for one in found if same_uri(uri_of(one, "id"), client_id)] or found

    def listed(self, kind: Kind, client_id: str | None, *, anywhere: bool = False) -> list[str]:
        """Returns the groups or aliases under tuple/status; with `anywhere`, misplaced ones too."""
        extension = EXTENSIONS[kind]
        tag = extension.tag(extension.element)
        root = self.root(PIDF)
        if anywhere and root is not None:
            entries = children(root, tag) + [
                entry for one in self.tuples(client_id) for entry in one.iter(tag)
            ]
        else:
            entries = [
                entry for one in self.tuples(client_id) for entry in children(one, PIDF.tag("status"), tag)
            ]
        return [uri_of(entry, extension.attribute) for entry in entries]

    def p_ids(self, kind: Kind) -> list[str]:
        root, extension = self.root(PIDF), EXTENSIONS[kind]
        return [] if root is None else [text_of(one) for one in children(root, extension.tag(extension.p_id))]


def children(parent: Element, *tags: str) -> list[Element]:
    found = [parent]
    for tag in tags:
        found = [child for one in found for child in one.iterchildren(tag)]
    return found


def text_of(element: Element) -> str:
    """Returns an element's text, with any child as its tag, so that mixed content equals no right value."""
    if not len(element):
        return (element.text or "").strip()
    nested = (f"<{etree.QName(child).localname}>{child.tail or ''}" for child in element.iterchildren("*"))
    return "".join([element.text or "", *nested]).strip()


def uri_of(element: Element, attribute: str) -> str:
    return element.get(attribute, "").strip()
