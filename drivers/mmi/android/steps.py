"""Takes a profile's steps as a finger would, and makes sure that each touch reaches its element."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, takewhile

from drivers.errors import DriverError, ProfileError, Refused
from drivers.mmi.android.profile import Selector, Step, Typing
from drivers.mmi.android.screen import (
    Node,
    Screen,
    is_clickable,
    is_disabled,
    is_field,
    spell,
    tappable,
    window_of,
)
from drivers.mmi.android.touch import Box, aim, views_over, windows_hiding, windows_over, wraps_disabled
from drivers.mmi.android.ui import SLOW, Ui
from drivers.mmi.text import fill, find_whole, one_line

#: Seconds between two looks at an element that may still be moving.
_SETTLE = 0.1
_SETS_OF_TEXT = 3

#: What keeps a step from going on: nothing, a misfit of the profile in words, or an error of the bench.
Obstacle = str | DriverError


@dataclass(frozen=True)
class _Tap:
    what: str
    selector: Selector
    values: Mapping[str, str]
    point: tuple[int, int]
    #: The screen before the tap, if the element did not say that it takes taps.
    inert_on: Screen | None


class Finger:
    """Runs the steps of actions and indications."""

    def __init__(self, ui: Ui) -> None:
        self._ui = ui
        self._link, self._context = ui.link, ui.context
        #: The dump that ended a step. No input has followed it, so it serves the next step too.
        self._fresh: Screen | None = None
        #: Where each selector's element was last seen.
        self._places: dict[str, Box] = {}
        self._last_tap: _Tap | None = None
        #: The address of the field that this action has typed into, until a key is pressed.
        self._typed: Mapping[str, object] | None = None
        self._was_authorised = False
        #: The `if_shown` steps whose element did not show last time.
        self._not_shown: set[str] = set()

    def run(self, name: str, steps: Sequence[Step], values: Mapping[str, str]) -> None:
        self._last_tap, self._typed, self._was_authorised = None, None, self._context.authorised()
        try:
            self._run(name, steps, values)
        finally:
            self._fresh = None

    def type_at(self, x: int, y: int, text: str) -> None:
        """Puts the text into the field at that point."""
        screen = self._ui.dump()
        fields = _fields([node for window in screen.windows for node in window.iter("node")])
        if not (field := [each for each in fields if Box.of(each).holds(x, y)]):
            raise DriverError(self._link.name, f"has no text field at {x}, {y}", "Point at a field")
        typing = Typing(xpath=screen.path_to(field[-1]), package=field[-1].get("package"), value="{text}")
        self.run("by hand", [Step(type=typing)], {"text": text})

    def forget_tap(self) -> None:
        self._last_tap = None

    def doubt_last_tap(self, screen: Screen) -> None:
        """Raises if the screen suggests that the last tap missed. It may have changed after it was read."""
        if not (tap := self._last_tap):
            return
        found = tappable(screen.find(tap.selector, tap.values))
        app = tap.selector.package or self._ui.options.package
        under = found or screen.windows_of(app)[:1]
        covers = [each for node in under for each in windows_over(screen, node, app)]
        if covers := [cover for cover in covers if Box.of(cover).holds(*tap.point)]:
            raise self._ui.covered(screen, covers, f"the point of {tap.what}, which may have missed")
        if tap.inert_on and (screen.content() == tap.inert_on.content() or any(map(is_clickable, found))):
            problem = f"may have ignored {tap.what}, since that element is not marked as clickable"
            raise DriverError(self._link.name, problem, "Select the control itself, and not a heading")
        if len(found) == 1 and not Box.of(found[0]).holds(*tap.point):
            problem = f"has moved the element of {tap.what}, so the tap may have missed"
            raise DriverError(self._link.name, problem, "Switch animations off in the developer options")

    def _run(self, name: str, steps: Sequence[Step], values: Mapping[str, str]) -> None:
        for index, step in enumerate(steps):
            verb, target = next((key, value) for key, value in step if value)
            label = f"{verb} {spell(target, values) if isinstance(target, Selector) else target}"
            what = f"{name}: {label}"
            if step.type:
                # Enter goes to the field that has the focus, and setting a text does not give it.
                before_touch = takewhile(lambda later: not (later.tap or later.type), steps[index + 1 :])
                focus = any(later.press == "enter" for later in before_touch)
                self._type(step.type, what, values, focus=focus)
                continue
            self._context.trace("tx", label)
            if step.if_shown and step.or_shown:
                self._context.clock.sleep(0 if self._fresh else _SETTLE / 2)
                if self._which(step.if_shown, step.or_shown, what, values):
                    self._run(name, step.then or (), values)
            else:
                self._step(step, what, values)

    def _step(self, step: Step, what: str, values: Mapping[str, str]) -> None:
        if step.tap:
            self._tap(step.tap, what, values, tappable)
        elif step.scroll_to:
            self._scroll_to(step.scroll_to, what, values)
        elif wanted := step.wait:
            self._await(wanted, what, lambda screen: "" if screen.find(wanted, values) else "found nothing")
        elif unwanted := step.wait_gone:

            def obstacle(screen: Screen) -> str:
                may_be_hidden = self._ui.keyboard(screen) is not None
                return "still found it" if may_be_hidden or screen.find(unwanted, values) else ""

            self._await(unwanted, what, obstacle)
        elif step.press:
            self._press(step.press, what)

    def _press(self, key: str, what: str) -> None:
        """Presses a key. Back after typing is meant for the keyboard, and must not leave the screen."""
        screen, typed, self._typed = self._screen(what), self._typed, None
        if key == "back" and typed and _at(screen, typed):
            self._fresh = screen if self._ui.keyboard(screen) is None else self._ui.close_keyboard(what, None)
        else:
            self._last_tap = None
            self._link.inject(what, "pressKey", key)

    def _just_authorised(self) -> bool:
        return not self._was_authorised and self._context.authorised()

    def _which(self, wanted: Selector, other: Selector, what: str, values: Mapping[str, str]) -> bool:
        """Waits for either element, perhaps in two apps, and tells whether it is the wanted one."""

        def obstacle(screen: Screen) -> str:
            either = screen.find(wanted, values) or screen.find(other, values)
            return "" if either else f"found neither it nor {spell(other, values)}"

        # An app that showed no log-in form last time is busy with the network, which the SS can tell.
        busy = what.startswith("log_in:") and what in self._not_shown and self._fresh is None
        screen = self._await(wanted, what, obstacle, other, cue=self._just_authorised if busy else None)
        shown = bool(screen.find(wanted, values))
        (self._not_shown.discard if shown else self._not_shown.add)(what)
        return shown

    def _screen(self, what: str, *selectors: Selector) -> Screen:
        packages = [selector.package for selector in selectors]
        fresh, self._fresh = self._fresh, None
        if fresh and any(map(fresh.windows_of, packages or [None])):
            return fresh
        return self._ui.screen(what, *packages)

    def _await(
        self,
        selector: Selector,
        what: str,
        obstacle: Callable[[Screen], Obstacle],
        *others: Selector,
        cue: Callable[[], bool] | None = None,
    ) -> Screen:
        """Waits for a screen on which `obstacle` has nothing to say, closing the keyboard if need be."""
        ui, screens = self._ui, list[Screen]()
        problem: Obstacle = ""

        def ready() -> bool:
            nonlocal problem
            screens[:] = [self._screen(what, selector, *others)]
            problem = obstacle(screens[0])
            keyboard = ui.keyboard(screens[0]) if problem else None
            if keyboard is not None and keyboard.get("package") != selector.package:
                screens[:] = [ui.close_keyboard(what, *(each.package for each in (selector, *others)))]
                problem = obstacle(screens[0])
            return not problem

        ui.poll(ready, cue=cue)
        if isinstance(problem, DriverError):
            raise problem
        if problem:
            name = what.partition(":")[0]
            section = "indications" if name in ui.options.indications else "actions"
            problem += f" after {ui.options.timeout:g} s for {what}"
            raise ui.misfit(problem, screens[0], f"{section}.{name}")
        self._fresh = screens[0]
        return screens[0]

    def _target(
        self,
        selector: Selector,
        what: str,
        values: Mapping[str, str],
        fit: Callable[[list[Node]], list[Node]],
        hindrance: Callable[[Screen, Node], Obstacle] = lambda *_: "",
    ) -> tuple[Screen, Node]:
        """Waits for exactly one enabled element. Guessing among several could work the wrong control."""

        def candidates(screen: Screen) -> list[Node]:
            nodes = fit(screen.find(selector, values))
            return [node for node in nodes if not (is_disabled(node) or wraps_disabled(node))]

        def obstacle(screen: Screen) -> Obstacle:
            nodes = candidates(screen)
            if len(nodes) == 1:
                return hindrance(screen, nodes[0])
            if nodes:
                return f"found {len(nodes)} elements, not one,"
            if fit(screen.find(selector, values)):
                return "found no enabled element, only a disabled one,"
            credential = isinstance(selector, Typing) and selector.value in ("{username}", "{password}")
            if credential and self._just_authorised():
                problem = f"found no field for {what}, and the UE has logged in without it"
                raise ProfileError(self._link.name, problem, setting="actions.log_in")
            return "found no enabled element"

        began = time.monotonic()
        screen = self._await(selector, what, obstacle)
        if (took := time.monotonic() - began) > SLOW:
            self._context.note(f"{self._link.name} has a slow screen: {took:.1f} s before {what}")
        self._fresh = None
        return screen, candidates(screen)[0]

    def _aim(self, screen: Screen, node: Node, what: str) -> tuple[int, int] | DriverError:
        """Finds a point that belongs to the element. Dismisses a listed dialog that covers it."""
        windows = windows_over(screen, node, self._ui.options.package)
        covers, keyboard = windows + views_over(node), self._ui.keyboard(screen)
        # The app's own pop-up may take a touch beside it as a wish to close, and the keyboard can be closed.
        pop_ups = [each for each in windows if each.get("package") == node.get("package") or each is keyboard]
        point = aim(node, covers)
        if point and (point == Box.of(node).centre or not pop_ups):
            return point
        if not covers:
            return DriverError(
                self._link.name, f"shows the element of {what} with no size", "Use `scroll_to`"
            )
        self._ui.dismiss(screen, windows)
        return self._ui.covered(screen, covers, f"the element of {what}")

    def _tap(
        self,
        selector: Selector,
        what: str,
        values: Mapping[str, str],
        fit: Callable[[list[Node]], list[Node]],
    ) -> None:
        key, point = spell(selector, values), (0, 0)

        def hindrance(screen: Screen, node: Node) -> Obstacle:
            nonlocal point
            if _inert(node) and (covers := windows_hiding(screen, window_of(node), self._ui.options.package)):
                # It may be only a heading, with the button of the same name wholly covered.
                self._ui.dismiss(screen, covers)
                return self._ui.covered(screen, covers, f"the screen for {what}")
            aimed = self._aim(screen, node, what)
            if isinstance(aimed, DriverError):
                return aimed
            point = aimed
            return ""

        # A second look costs as much as the tap, so only an element that gives cause for it gets one.
        deadline = time.monotonic() + self._ui.options.timeout
        for looks in count():
            dumps = self._ui.dumps
            screen, node = self._target(selector, what, values, fit, hindrance)
            was, self._places[key] = self._places.get(key), Box.of(node)
            just_come = self._ui.dumps - dumps > 1 or _inert(node)
            if was == Box.of(node) or (was is None and not just_come):
                break
            if looks and time.monotonic() > deadline:
                problem = f"kept moving the element of {what}"
                raise DriverError(self._link.name, problem, "Switch animations off in the developer options")
            self._context.clock.sleep(_SETTLE * self._context.clock.time_scale)
        self._link.inject(what, "click", *point)
        self._last_tap = _Tap(what, selector, values, point, screen if _inert(node) else None)

    def _type(self, typing: Typing, what: str, values: Mapping[str, str], *, focus: bool) -> None:
        """Sets the text and reads it back. Some phones only focus the field at first, and report success."""
        if focus:
            self._tap(typing, what, values, _fields)
        self._last_tap = None
        text, passwords, objection = fill(typing.value, values), self._ui.passwords, ""
        for attempt in range(_SETS_OF_TEXT):
            screen, field = self._target(typing, what, values, _fields)
            if field in screen.dots:
                passwords.learn({"password": text})
            if attempt:
                self._context.note(f"{self._link.name} did not take {what} ({objection}); set it again")
            else:
                self._context.trace("tx", f'type {spell(typing, values)} = "{passwords.hide(text)}"')
            address = self._typed = screen.address(field)
            if refusal := self._link.set_text(address, text):
                objection = refusal
            else:
                screen = self._read_back(typing, what, address, Box.of(field))
                if not (objection := self._mismatch(screen, address, text, attempt == _SETS_OF_TEXT - 1)):
                    return
            self._context.clock.sleep(attempt * SLOW * self._context.clock.time_scale)
        if refusal:
            problem = f"took no text for {what} ({refusal})"
            raise Refused(self._link.name, problem, "Select a field that can be edited")
        self._await(typing, what, lambda screen: self._mismatch(screen, address, text, lenient=True))

    def _read_back(self, typing: Typing, what: str, address: Mapping[str, object], place: Box) -> Screen:
        """Gives a screen that shows the field, or on which nothing hides its place."""

        def obstacle(screen: Screen) -> Obstacle:
            if _at(screen, address):
                return ""
            if self._ui.keyboard(screen) is not None:
                return "lost sight of the field"
            own = (address.get("packageName"), self._ui.options.package)
            others = (window for window in screen.windows if window.get("package") not in own)
            if covers := [window for window in others if place.overlap(Box.of(window)) == place]:
                self._ui.dismiss(screen, covers)
                return self._ui.covered(screen, covers, f"the field of {what}")
            return ""

        # The app may have gone on by itself to a screen of the profile's own package.
        return self._await(typing, what, obstacle, typing.model_copy(update={"package": None}))

    def _mismatch(self, screen: Screen, address: Mapping[str, object], text: str, lenient: bool) -> str:
        """Compares a field with its value. If `lenient`, it may add a label, and hide a password's length."""
        for field in _at(screen, address):
            shown, wanted = one_line(field.get("text", "")), one_line(self._ui.passwords.hide(text))
            if field in screen.dots:
                taken = lenient or screen.dots[field] in (len(text), len(text.encode("utf-16-le")) // 2)
            elif not wanted:  # an empty field shows its hint, which older phones do not mark as one
                taken = shown in ("", one_line(field.get("hint", ""))) or (
                    lenient and "hint" not in field.attrib
                )
            else:
                taken = shown == wanted or (lenient and bool(find_whole(wanted, shown)))
            if not taken:
                return "had other text in the field"
        return ""

    def _scroll_to(self, selector: Selector, what: str, values: Mapping[str, str]) -> None:
        def obstacle(screen: Screen) -> str:
            if screen.find(selector, values):
                return ""
            scroller = screen.scroller() if self._ui.keyboard(screen) is None else None
            pages = () if scroller is None else self._ui.pages(screen, scroller, what)
            return "" if any(page.find(selector, values) for page in pages) else "found nothing"

        self._last_tap = None
        if not self._await(selector, what, obstacle).find(selector, values):
            self._fresh = None  # that dump is from before the scrolling


def _fields(nodes: list[Node]) -> list[Node]:
    return list(filter(is_field, nodes))


def _at(screen: Screen, address: Mapping[str, object]) -> list[Node]:
    fields = _fields([node for window in screen.windows for node in window.iter("node")])
    return [field for field in fields if screen.address(field) == address]


def _inert(node: Node) -> bool:
    """Tells whether nothing says that the element takes taps. The tab that is open says so no longer."""
    chosen = any(each.get("selected") == "true" for each in (node, *node.iterancestors()))
    inner = any(each.get("clickable") == "true" for each in node.iter("node"))
    return not (is_clickable(node) or inner or chosen or is_field(node))
