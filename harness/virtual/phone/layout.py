"""Turns widgets into views with bounds, as Android's accessibility tree has them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from xml.sax.saxutils import quoteattr

from harness.virtual.screen import Widget

Bounds = tuple[int, int, int, int]

WIDTH, HEIGHT = 720, 1600
STATUS_BAR: Bounds = (0, 0, WIDTH, 48)
PAGE: Bounds = (0, 48, WIDTH, HEIGHT)
DIALOG: Bounds = (60, 640, WIDTH - 60, 900)
_LINE, _GAP = 28, 10

_CLASSES = {
    "text": "android.widget.TextView",
    "button": "android.widget.Button",
    "field": "android.widget.EditText",
    "password": "android.widget.EditText",
    "group": "android.widget.LinearLayout",
}


@dataclass(frozen=True)
class View:
    widget: Widget
    package: str
    bounds: Bounds
    children: tuple["View", ...] = ()
    #: By how many pixels the content is taller than the view.
    overflow: int = 0

    @property
    def class_name(self) -> str:
        return "android.widget.ScrollView" if self.overflow else _CLASSES[self.widget.kind]

    @property
    def resource_id(self) -> str:
        name = self.widget.id
        return f"{self.package}:id/{name}" if name and ":" not in name else name

    @property
    def text(self) -> str:
        return "•" * len(self.widget.text) if self.widget.kind == "password" else self.widget.text

    def walk(self) -> Iterator["View"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def holds(self, x: float, y: float) -> bool:
        left, top, right, bottom = self.bounds
        return left <= x < right and top <= y < bottom

    def touched(self, x: float, y: float) -> Widget | None:
        """Finds the topmost widget at that point that takes taps."""
        hits = [view.widget for view in self.walk() if _takes_taps(view.widget) and view.holds(x, y)]
        return hits[-1] if hits else None


def _takes_taps(widget: Widget) -> bool:
    return widget.kind in ("button", "field", "password") or widget.on_tap is not None


def _stack(widgets: Sequence[Widget], package: str, left: int, top: int, right: int) -> tuple[View, ...]:
    views = []
    for widget in widgets:
        if frame := widget.floats_at:
            views.append(View(widget, package, frame, _stack(widget.children, package, *frame[:3])))
            continue
        top += _GAP
        children = _stack(widget.children, package, left + _GAP, top, right - _GAP)
        bottom = children[-1].bounds[3] if children else top + _LINE * (widget.text.count("\n") + 1)
        views.append(View(widget, package, (left, top, right, bottom + _GAP), children))
        top = bottom + _GAP
    return tuple(views)


def _visible(views: Sequence[View], frame: Bounds, scroll: int) -> tuple[View, ...]:
    shown = []
    for view in views:
        left, top, right, bottom = view.bounds
        top, bottom = max(top - scroll, frame[1]), min(bottom - scroll, frame[3])
        if top < bottom:
            children = _visible(view.children, frame, scroll)
            shown.append(replace(view, bounds=(left, top, right, bottom), children=children))
    return tuple(shown)


def uncovered(views: Sequence[View], windows: Sequence[View]) -> tuple[View, ...]:
    """Leaves out the views that lie wholly under one of `windows`. The others keep their full bounds."""

    def hidden(view: View) -> bool:
        left, top, right, bottom = view.bounds
        return any(each.holds(left, top) and each.holds(right - 1, bottom - 1) for each in windows)

    shown = (view for view in views if not hidden(view))
    return tuple(replace(view, children=uncovered(view.children, windows)) for view in shown)


def window(widgets: Sequence[Widget], package: str, frame: Bounds, scroll: int = 0) -> View:
    """Lays a window out. What lies outside the frame is left out, and what straddles its edge is cut."""
    views = _stack(widgets, package, frame[0] + _GAP, frame[1], frame[2] - _GAP)
    overflow = max([0, *(view.bounds[3] - frame[3] for view in views)])
    return View(Widget("group"), package, frame, _visible(views, frame, min(scroll, overflow)), overflow)


def _node(view: View, index: int) -> str:
    kind = view.widget.kind
    editable = kind in ("field", "password")
    texts = {
        "text": view.text,
        "resource-id": view.resource_id,
        "class": view.class_name,
        "package": view.package,
        "content-desc": view.widget.description,
        "drawing-order": str(index + 1),
        "hint": "",
        "bounds": "[{},{}][{},{}]".format(*view.bounds),
    }
    flags = {
        "clickable": _takes_taps(view.widget),
        "enabled": view.widget.enabled,
        "focusable": editable or kind == "button",
        "scrollable": view.overflow > 0,
        "password": kind == "password",
        "visible-to-user": True,
    }
    attributes = [f"{name}={quoteattr(text.translate(_NOT_XML))}" for name, text in texts.items()]
    attributes += [f'{name}="{str(flag).lower()}"' for name, flag in flags.items()]
    return f'<node index="{index}" {" ".join(attributes)}>{_nodes(view.children)}</node>'


_NOT_XML = dict.fromkeys({*range(32), 0xFFFE, 0xFFFF} - {9, 10, 13}, ".")


def _nodes(views: Sequence[View]) -> str:
    return "".join(f"\r\n{_node(view, index)}" for index, view in enumerate(views))


def hierarchy(windows: Sequence[View]) -> str:
    declaration = "<?xml version='1.0' encoding='UTF-8' standalone='yes' ?>"
    return f'{declaration}\r\n<hierarchy rotation="0">{_nodes(windows)}\r\n</hierarchy>'
