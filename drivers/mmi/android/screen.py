"""Reads one dump of the UI tree, and matches selectors against it on the host."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lxml import etree

from drivers.errors import ProfileError
from drivers.mmi.android.profile import Selector
from drivers.mmi.android.xpath import evaluate
from drivers.mmi.passwords import MASK, Passwords
from drivers.mmi.text import fill, one_line, pattern, phrase, readable, search, shorten

Node = etree._Element

_SYSTEM_DIALOG = re.compile(r"android|.*\.(permissioncontroller|packageinstaller)")
_ALERT = ("android:id/alertTitle", "android:id/button1")
AUTOFILL_PICKER = "android:id/autofill_dataset_picker"
SYSTEM_UI = "com.android.systemui"
_FIELD = re.compile(r"EditText$|AutoCompleteTextView$")
_SIDEWAYS = re.compile(r"Horizontal|ViewPager|Spinner")


def bounds(node: Node) -> tuple[int, int, int, int]:
    left, top, right, bottom = map(int, re.findall(r"-?\d+", node.get("bounds", "[0,0][0,0]")))
    return left, top, right, bottom


def is_field(node: Node) -> bool:
    return node.get("password") == "true" or bool(_FIELD.search(node.get("class", "")))


def is_clickable(node: Node) -> bool:
    return any(each.get("clickable") == "true" for each in (node, *node.iterancestors()))


def is_disabled(node: Node) -> bool:
    """Tells whether a touch on this element would be ignored.

    Views mark the control itself. Compose, React Native and WebView mark a container, often one that is
    no longer clickable, and leave its label enabled. A disabled layout does not stop a button within it.
    """
    handled = False
    for each in (node, *node.iterancestors("node")):
        clickable = each.get("clickable") == "true"
        if each.get("enabled") == "false":
            mere_layout = not clickable and (handled or any(map(_scrolls, each.iter("node"))))
            if each is node or not mere_layout:
                return True
        handled |= clickable
    return False


def tappable(nodes: list[Node]) -> list[Node]:
    """Picks the controls, enabled or not, rather than a heading or a field that has the same words."""
    controls = [node for node in nodes if (is_clickable(node) or is_disabled(node)) and not is_field(node)]
    return controls or nodes


def is_system_dialog(package: str) -> bool:
    return bool(_SYSTEM_DIALOG.fullmatch(package))


def window_of(node: Node) -> Node:
    return [node, *node.iterancestors("node")][-1]


def has_id(window: Node, *names: str) -> bool:
    return any(node.get("resource-id") in names for node in window.iter("node"))


def spell(selector: Selector, values: Mapping[str, str]) -> str:
    """Writes the selector as a profile would have it."""
    values = {**values, "password": MASK}
    keys = [(key, text) for key, text in selector if text and key in Selector.model_fields]
    return "{" + ", ".join(f"{key}: {_quoted(fill(text, values))}" for key, text in keys) + "}"


def _quoted(text: str) -> str:
    return text if re.fullmatch(r"\w+", text) else json.dumps(text, ensure_ascii=False)


def _well_formed(xml: str) -> bytes:
    """Mends what Android writes and XML forbids: an emoji as two references, and control characters."""

    def character(reference: re.Match[str]) -> str:
        code = int(reference[1])
        return (
            chr(code)
            if 0xD800 <= code <= 0xDFFF or (code < 32 and chr(code) not in "\t\n\r")
            else reference[0]
        )

    text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", ".", re.sub(r"&#(\d{1,5});", character, xml))
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace").encode()


def _scrolls(node: Node) -> bool:
    return node.get("scrollable") == "true" and not _SIDEWAYS.search(node.get("class", ""))


class Screen:
    """Holds one dump, with its texts in their readable form and its passwords masked."""

    def __init__(self, xml: str, package: str, passwords: Passwords) -> None:
        """Parses a dump. Raises `ValueError` for a broken one."""
        try:
            self._root = etree.fromstring(_well_formed(xml), etree.XMLParser(resolve_entities=False))
        except etree.XMLSyntaxError as error:
            raise ValueError(f"the UI tree is not XML: {error.msg}") from None
        self._package = package
        self._passwords = passwords
        #: How many characters each password field shows.
        self.dots: dict[Node, int] = {}
        #: For regular expressions, which may spell out the spacing.
        self._as_shown: dict[Node, str] = {}
        for node in self._root.iter("node"):
            text = node.get("text", "")
            if node.get("password") == "true":
                self.dots[node] = 0 if text == node.get("hint") else len(text)
                text = text and MASK
            self._as_shown[node] = text = passwords.hide(text) if is_field(node) else text
            node.set("text", readable(text))
            node.set("content-desc", readable(node.get("content-desc", "")))
        #: Their order says nothing about which is on top.
        self.all_windows = self._root.findall("node")
        dialogs = [
            window
            for window in self.all_windows
            if is_system_dialog(window.get("package", "")) and not has_id(window, AUTOFILL_PICKER)
        ]
        alerts = [each for each in self.all_windows if has_id(each, *_ALERT)]
        #: A dialog takes every touch, also those beside it.
        self.dialogs = dialogs or alerts
        #: The windows that a finger can reach.
        self.windows = self.dialogs or self.all_windows

    def windows_of(self, package: str | None = None) -> list[Node]:
        return [window for window in self.windows if window.get("package") == (package or self._package)]

    def ids(self) -> set[str]:
        return {node.get("resource-id", "") for node in self._root.iter("node")}

    def crash_dialog(self) -> bool:
        return any(name.startswith("android:id/aerr_") for name in self.ids())

    def locked(self) -> bool:
        return any("keyguard" in name for name in self.ids())

    def path_to(self, node: Node) -> str:
        """Gives an XPath that finds the element by its place in its window."""
        path = self._root.getroottree().getpath(node).split("/", 3)[3:]
        return "/".join([f"/hierarchy/node[@package='{node.get('package')}']", *path])

    def forget_typing(self) -> None:
        """Empties the fields, since what was typed says nothing about what the app knows."""
        for node in filter(is_field, self._root.iter("node")):
            node.attrib.update({"text": "", "content-desc": ""})
            self._as_shown[node] = ""

    def spellings(self, selector: Selector, values: Mapping[str, str]) -> set[str]:
        """Gives the id with and without its prefix, which web views and Compose leave out."""
        name = fill(selector.id or "", values)
        return {name, f"{selector.package or self._package}:id/{name}"}

    def find(
        self, selector: Selector, values: Mapping[str, str], within: Sequence[Node] | None = None
    ) -> list[Node]:
        scopes = self.windows_of(selector.package) if within is None else within
        nodes = list(dict.fromkeys(node for scope in scopes for node in scope.iter("node")))
        if selector.id:
            names = self.spellings(selector, values)
            nodes = [node for node in nodes if node.get("resource-id") in names]
        for attribute, template in (("text", selector.text), ("content-desc", selector.description)):
            if template:
                wanted = one_line(fill(template, values))
                nodes = [node for node in nodes if one_line(node.get(attribute, "")) == wanted]
        if selector.text_contains:
            words = phrase(selector.text_contains, values)
            nodes = [node for node in nodes if words.search(node.get("text", ""))]
        if selector.text_matches:
            expression = pattern(selector.text_matches, values)
            nodes = [node for node in nodes if search(expression, self._as_shown[node])]
        if selector.xpath:
            try:
                chosen = {node for scope in scopes for node in evaluate(selector.xpath, scope, values)}
            except ValueError as error:  # some faults show only once a predicate has an element to test
                problem = f"has {spell(selector, values)}, which is {error}"
                raise ProfileError("the profile", problem, "Correct the expression") from None
            nodes = [node for node in nodes if node in chosen]
        return nodes

    def scroller(self, anchor: Node | None = None) -> Node | None:
        """Finds the list that may hold more of `anchor`, or of the app, than is on the screen."""
        scopes = self.windows_of() if anchor is None else [anchor]
        if inner := [node for scope in scopes for node in scope.iter("node") if _scrolls(node)]:
            return max(inner, key=lambda node: bounds(node)[3] - bounds(node)[1])
        if anchor is None:
            return None
        _, top, _, bottom = bounds(anchor)
        for outer in filter(_scrolls, anchor.iterancestors()):
            if top <= bounds(outer)[1] or bottom >= bounds(outer)[3]:
                return outer
        return None

    def address(self, node: Node) -> dict[str, Any]:
        """Gives the keys of a UiSelector by which the phone finds this very element in its window.

        Without `instance`, the phone would tap a field before it sets the text, and hide a failure.
        """
        keys = {"packageName": "package", "className": "class", "resourceId": "resource-id"}
        keys = {key: attribute for key, attribute in keys.items() if node.get(attribute)}
        alike = [
            other
            for other in window_of(node).iter("node")
            if all(other.get(attribute) == node.get(attribute) for attribute in keys.values())
        ]
        address: dict[str, Any] = {key: node.get(attribute) for key, attribute in keys.items()}
        return address | {"instance": alike.index(node)}

    def content(self) -> list[tuple[str, ...]]:
        """Gives a value that is equal for two dumps between which nothing in front has changed."""
        nodes = (node for window in self._front() for node in window.iter("node"))
        return sorted(
            tuple(node.get(key, "") for key in ("text", "content-desc", "bounds")) for node in nodes
        )

    def texts(self, nodes: Iterable[Node]) -> list[str]:
        labels = (
            each.get("text") or each.get("content-desc") for node in nodes for each in node.iter("node")
        )
        return [self._passwords.hide(label).strip().replace("\n", " / ") for label in labels if label]

    def summary(self) -> str:
        """Lists what is in front, for an error message."""
        front = self._front()
        keys = [self._keys(node) for window in front for node in window.iter("node")]
        labels = [" ".join(_quoted(key[name]) for name in key if name != "package") for key in keys]
        owner = front[0].get("package") if front else None
        listed = shorten(", ".join(filter(None, labels)), 600) or "nothing"
        return listed if owner in (None, self._package) else f"{owner}: {listed}"

    def blank(self) -> bool:
        """Tells whether the app has drawn nothing that can be read or tapped, as while it loads."""
        nodes = [node for window in self.windows_of() for node in window.iter("node")]
        return not any(node.get("text") or node.get("content-desc") or is_clickable(node) for node in nodes)

    def selectors(self) -> list[dict[str, str]]:
        """Gives, for each element in front that has a name, a selector that finds no other."""
        ready = []
        for node in (node for window in self._front() for node in window.iter("node")):
            keys = self._keys(node)
            if is_field(node):
                keys.pop("text", None)
            if keys.keys() - {"package"} and self._finds_only(keys, node):
                ready.append(keys)
            elif keys.keys() - {"package"} or node.get("clickable") == "true":
                ready.append(keys | {"xpath": self.path_to(node)})
        return ready

    def xml(self) -> bytes:
        for node in self._root.iter("node"):
            for attribute in ("text", "content-desc"):
                node.set(attribute, self._passwords.hide(node.get(attribute, "")))
        return etree.tostring(self._root, encoding="UTF-8", xml_declaration=True)

    def _front(self) -> list[Node]:
        others = [window for window in self.windows if window.get("package") != SYSTEM_UI]
        return sorted(self.windows_of() or others or self.windows, key=bounds)

    def _keys(self, node: Node) -> dict[str, str]:
        package = node.get("package", "")
        keys = {
            "id": node.get("resource-id", "").removeprefix(f"{self._package}:id/"),
            "text": self._passwords.hide(node.get("text", "")),
            "description": self._passwords.hide(node.get("content-desc", "")),
            "package": "" if package == self._package else package,
        }
        return {key: text for key, text in keys.items() if text.strip()}

    def _finds_only(self, keys: Mapping[str, str], node: Node) -> bool:
        others = (other for window in self._front() for other in window.iter("node") if other is not node)
        return not any(keys.items() <= self._keys(other).items() for other in others)
