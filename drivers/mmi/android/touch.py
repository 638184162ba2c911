"""Works out from one dump where a finger reaches an element, and what is in its way."""

from collections.abc import Iterable
from typing import NamedTuple

from drivers.mmi.android.screen import SYSTEM_UI, Node, Screen, bounds, has_id, is_clickable, window_of

#: In pixels. A narrower strip of an element is not worth a touch.
_SLIVER = 16
#: The most of its page that a pop-up is taken to fill.
_POP_UP_SHARE = 0.85


class Box(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def of(cls, node: Node) -> "Box":
        return cls(*bounds(node))

    @property
    def width(self) -> int:
        return max(self.right - self.left, 0)

    @property
    def height(self) -> int:
        return max(self.bottom - self.top, 0)

    @property
    def area(self) -> int:
        return self.width * self.height

    @property
    def centre(self) -> tuple[int, int]:
        return (self.left + self.right) // 2, (self.top + self.bottom) // 2

    def holds(self, x: int, y: int) -> bool:
        return self.left <= x < self.right and self.top <= y < self.bottom

    def overlap(self, other: "Box") -> "Box":
        return Box(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def around(self, hole: "Box") -> list["Box"]:
        """Gives the largest boxes within this one that leave out `hole`."""
        if not self.overlap(hole).area:
            return [self]
        sides = {"bottom": hole.top, "top": hole.bottom, "right": hole.left, "left": hole.right}
        parts = (self._replace(**{side: edge}) for side, edge in sides.items())
        return [part for part in parts if min(part.width, part.height) >= _SLIVER]


def free_part(node: Node, covers: Iterable[Node]) -> Box | None:
    """Gives the largest part of the element that lies under none of `covers`."""
    parts = [Box.of(node)]
    for cover in covers:
        pieces = {piece for part in parts for piece in part.around(Box.of(cover))}
        parts = sorted(pieces, key=lambda part: (-part.area, part))[:16]
    return parts[0] if parts and parts[0].area else None


def windows_over(screen: Screen, node: Node, app: str) -> list[Node]:
    """Lists the windows that may lie over the element.

    A dump does not tell which window is on top. So each that overlaps counts, except the page from which
    the element's own pop-up or dialog has opened.
    """
    own, box = window_of(node), Box.of(node)

    def beneath(window: Node) -> bool:
        if window.get("package") == app != own.get("package"):
            return box.overlap(Box.of(window)) == box or own in screen.dialogs
        related = window.get("package") == own.get("package") or own in screen.dialogs
        # Of two windows of about one size, either may be on top, as a full-screen veil is.
        larger = Box.of(window).area * _POP_UP_SHARE > Box.of(own).area
        return related and larger and box.overlap(Box.of(window)) == box

    display = own.get("display-id", "0")
    others = (
        each for each in screen.all_windows if each is not own and each.get("display-id", display) == display
    )
    return [window for window in others if box.overlap(Box.of(window)).area and not beneath(window)]


def windows_hiding(screen: Screen, scope: Node, app: str) -> list[Node]:
    """Lists the windows that could hide a line of text in `scope`. A system bar or a bubble cannot."""
    box, page = Box.of(scope), Box.of(window_of(scope))

    def hides(window: Node) -> bool:
        cover = Box.of(window)
        at_edge = cover.top <= page.top or cover.bottom >= page.bottom
        package = window.get("package", "")
        bar = (
            (package == SYSTEM_UI or "launcher" in package) and at_edge and cover.height * 10 < max(page[2:])
        )
        return not bar and box.overlap(cover).width * 3 >= box.width

    return list(filter(hides, windows_over(screen, scope, app)))


def views_over(node: Node) -> list[Node]:
    """Lists the views of the element's own window that would take a touch first, such as a snack bar."""
    found = []
    for branch in (node, *node.iterancestors("node")):
        parent = branch.getparent()
        if parent is None or parent.tag != "node":
            break
        rank = {child: (int(child.get("drawing-order") or 0), index) for index, child in enumerate(parent)}
        later = (child for child in parent if rank[child] > rank[branch])
        found += [view for child in later for view in child.iter("node") if _takes_touches(view)]
    box = Box.of(node)
    # An element that takes no touches itself is often the label under an invisible button.
    return [
        view
        for view in found
        if box.overlap(Box.of(view)).area and (is_clickable(node) or view.get("clickable") != "true")
    ]


def _takes_touches(view: Node) -> bool:
    snack_bar = any(child.get("resource-id", "").endswith(":id/snackbar_text") for child in view)
    disabled_button = view.get("enabled") == "false" and view.get("class", "").endswith("Button")
    return snack_bar or disabled_button or view.get("clickable") == "true"


def wraps_disabled(node: Node) -> bool:
    """Tells whether the element is only a wrapper round a control that is disabled."""
    inner = (each for each in node.iterdescendants("node") if Box.of(each).holds(*Box.of(node).centre))
    return node.get("clickable") != "true" and any(each.get("enabled") == "false" for each in inner)


def aim(node: Node, covers: list[Node]) -> tuple[int, int] | None:
    """Gives a point that belongs to the element: its centre if that is free, or else one in a free part."""
    box = Box.of(node)
    # A button within a row takes the touches on it, and a web view does not tell which control is on top.
    own = {*node.iterancestors(), *([node] if node.get("clickable") == "true" else node.iter())}
    rivals = [
        each for each in window_of(node).iter("node") if each.get("clickable") == "true" and each not in own
    ]
    for obstacles in (covers + (rivals if is_clickable(node) else []), covers):
        if box.area and not any(Box.of(each).holds(*box.centre) for each in obstacles):
            return box.centre
        if part := free_part(node, obstacles):
            return part.centre
    return None


def looks_like_a_keyboard(window: Node) -> bool:
    """Recognises an input method's window by the frame that Android puts round it, or by its package."""
    package = window.get("package", "")
    named = any(word in package for word in ("inputmethod", "keyboard", "honeyboard", "swiftkey"))
    return named or has_id(window, "android:id/inputArea")
