"""Works the phone's screen as a finger would: finds the app, waits, taps, types and scrolls."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence

from drivers.base import Context
from drivers.errors import DriverError, ProfileError, Refused
from drivers.mmi.android.link import Link
from drivers.mmi.android.profile import AndroidOptions, Selector, Step, Typing
from drivers.mmi.android.screen import Node, Screen, bounds, is_clickable, is_field, spell
from drivers.mmi.text import Secrets, Values, fill

POLL_INTERVAL = 0.2
#: A screen that takes longer is noted, and a dialog that lingers longer is tapped again.
_SLOW = 1.0
_MAX_PAGES = 40
#: At 5 ms each. A quicker swipe would fling the list past rows that nobody has read.
_SWIPE_STEPS = 55


class Ui:
    def __init__(
        self, link: Link, options: AndroidOptions, context: Context, secrets: Secrets, ids: set[str]
    ) -> None:
        """`ids` collects every resource id that is seen."""
        self._link = link
        self._options = options
        self._context = context
        self._secrets = secrets
        self._ids = ids
        self._dismissed: tuple[object, float] = (None, 0.0)
        #: The dump that ended a step. No input has followed it, so it serves the next step too.
        self._fresh: Screen | None = None

    def dump(self) -> Screen:
        xml = self._link.call("dumpWindowHierarchy", False, 100)
        try:
            screen = Screen(str(xml), self._options.package, self._secrets)
        except ValueError as error:
            raise Refused(self._link.name, f"garbled dumpWindowHierarchy: {error}", "Restart it") from None
        self._ids |= screen.ids()
        return screen

    def screen_on(self) -> bool:
        return bool(self._link.call("deviceInfo")["screenOn"])

    def wake(self) -> None:
        if not self.screen_on():
            self._link.call("wakeUp")
            self._link.shell(["wm", "dismiss-keyguard"])
            self._context.note(f"{self._link.name} had its screen off; switched it on")

    def screen(self, what: str, package: str | None = None) -> Screen:
        """A dump with the app in front, once what hides it has been cleared away."""
        screen, self._fresh = self._fresh, None

        def in_front() -> bool:
            nonlocal screen
            screen = self.dump()
            if self._dismiss(screen, package):
                return False
            if screen.crash_dialog():
                raise self.hidden(screen, what)
            if not screen.windows_of(package):
                self.wake()
            return bool(screen.windows_of(package))

        if screen and screen.windows_of(package):
            return screen
        shown = self._context.clock.poll(in_front, self._options.timeout, POLL_INTERVAL)
        assert screen is not None
        if not shown:
            raise self.hidden(screen, what, package)
        return screen

    def hidden(self, screen: Screen, what: str, package: str | None = None) -> DriverError:
        package = package or self._options.package
        if screen.crash_dialog():
            problem, remedy = "shows a crash dialog", "See `adb logcat -b crash`"
        elif not self._link.shell(["pidof", package])[1]:
            problem, remedy = f"is not running {package}", "If it has crashed, see `adb logcat -b crash`"
        else:
            problem = f"has something in front of {package}"
            remedy = "Remove any screen lock, and list a dialog's button under `dismiss`"
        return DriverError(self._link.name, f"{problem} at {what}. On the screen: {screen.summary()}", remedy)

    def run(self, name: str, steps: Sequence[Step], values: Mapping[str, str]) -> None:
        try:
            for step in steps:
                verb, target = next((key, value) for key, value in step if value)
                label = f"{verb} {spell(target, values) if isinstance(target, Selector) else target}"
                if not step.type:  # what is typed can be told only once the kind of field is known
                    self._context.trace("tx", label)
                self._step(step, f"{name}: {label}", values)
        finally:
            self._fresh = None

    def pages(self, screen: Screen, scroller: Node, what: str) -> Iterator[Screen]:
        """Scrolls to the end of a list and then to its start, giving each page on the way."""
        left, top, right, bottom = bounds(scroller)
        x, margin = (left + right) // 2, (bottom - top) // 5
        for start, end in ((bottom - margin, top + margin), (top + margin, bottom - margin)):
            for _ in range(_MAX_PAGES):
                before = screen.content()
                self._link.inject(f"a swipe for {what}", "swipe", x, start, x, end, _SWIPE_STEPS)
                screen = self.screen(what)
                yield screen
                if screen.content() == before:
                    break
                self._context.clock.sleep(0)
            else:
                problem = f"has a list with no end after {_MAX_PAGES} pages at {what}"
                raise ProfileError(self._link.name, problem, "Use a screen with a shorter list")

    def misfit(self, problem: str, screen: Screen, setting: str) -> ProfileError:
        remedy = "Correct the profile; `mcxbench mmi` lists the selectors of a screen"
        if screen.blank():
            remedy = "If the app is slow to draw, raise mmi.timeout and the station's timeouts.indication"
        elif screen.scroller() is not None:
            remedy += ", and `scroll_to` reaches the rest of this one"
        problem = f"{problem}. On the screen: {screen.summary()}"
        return ProfileError(self._link.name, problem, remedy, setting=setting)

    def _step(self, step: Step, what: str, values: Mapping[str, str]) -> None:
        if step.tap:
            self._tap(self._target(step.tap, what, values, _tappable)[1], what)
        elif step.type:
            self._type(step.type, what, values)
        elif step.scroll_to:
            self._scroll_to(step.scroll_to, what, values)
        elif wanted := step.wait:
            self._await(wanted, what, lambda screen: "" if screen.find(wanted, values) else "found nothing")
        elif unwanted := step.wait_gone:
            self._await(
                unwanted, what, lambda screen: "still found it" if screen.find(unwanted, values) else ""
            )
        else:
            self.screen(what)
            self._link.inject(what, "pressKey", step.press)

    def _await(self, selector: Selector, what: str, obstacle: Callable[[Screen], str]) -> Screen:
        """Waits for a screen on which `obstacle` has nothing to say."""
        screen: Screen | None = None
        problem = ""

        def ready() -> bool:
            nonlocal screen, problem
            screen = self.screen(what, selector.package)
            problem = obstacle(screen)
            return not problem

        self._context.clock.poll(ready, self._options.timeout, POLL_INTERVAL)
        assert screen is not None
        if problem:
            name = what.partition(":")[0]
            section = "actions" if name in self._options.actions else "indications"
            problem += f" after {self._options.timeout:g} s for {what}"
            raise self.misfit(problem, screen, f"{section}.{name}")
        self._fresh = screen
        return screen

    def _target(
        self,
        selector: Selector,
        what: str,
        values: Mapping[str, str],
        fit: Callable[[list[Node]], list[Node]],
    ) -> tuple[Screen, Node]:
        """Guessing among several could work the wrong control, and the UE would be blamed."""

        def candidates(screen: Screen) -> list[Node]:
            return [node for node in fit(screen.find(selector, values)) if node.get("enabled") != "false"]

        def obstacle(screen: Screen) -> str:
            count = len(candidates(screen))
            return {0: "found no enabled element", 1: ""}.get(count, f"found {count} elements, not one,")

        began = time.monotonic()
        screen = self._await(selector, what, obstacle)
        if (took := time.monotonic() - began) > _SLOW:
            self._context.note(f"{self._link.name} has a slow screen: {took:.1f} s before {what}")
        self._fresh = None
        return screen, candidates(screen)[0]

    def _tap(self, node: Node, what: str) -> None:
        left, top, right, bottom = bounds(node)
        self._link.inject(what, "click", (left + right) // 2, (top + bottom) // 2)

    def _type(self, typing: Typing, what: str, values: Mapping[str, str]) -> None:
        screen, field = self._target(typing, what, values, _fields)
        address, text = screen.address(field), fill(typing.value, values)
        secret = field.get("password") == "true"
        if secret:
            self._secrets.learn({"password": text})
        self._context.trace("tx", f'type {spell(typing, values)} = "{self._secrets.hide(text)}"')
        if not self._link.set_text(address, text):
            raise Refused(self._link.name, f"took no text for {what}", "Select a field that can be edited")

        def obstacle(screen: Screen) -> str:
            fields = _fields([node for window in screen.windows for node in window.iter("node")])
            same = (node for node in fields if screen.address(node) == address)
            taken = all(self._secrets.hide(text) in node.get("text", "") for node in same)
            return "" if taken else "had other text in the field"

        if not secret:
            self._await(typing, what, obstacle)

    def _scroll_to(self, selector: Selector, what: str, values: Mapping[str, str]) -> None:
        def obstacle(screen: Screen) -> str:
            if screen.find(selector, values):
                return ""
            scroller = screen.scroller()
            pages = () if scroller is None else self.pages(screen, scroller, what)
            return "" if any(page.find(selector, values) for page in pages) else "found nothing"

        if not self._await(selector, what, obstacle).find(selector, values):
            self._fresh = None  # that dump is from before the scrolling

    def _dismiss(self, screen: Screen, package: str | None) -> bool:
        """The app's own dialogs are touched only by a selector that names its package."""
        values = Values(self._link.name, self._context.values)
        in_the_way = [] if screen.windows_of(package) else screen.windows
        for selector in self._options.dismiss:
            found = _tappable(screen.find(selector, values, None if selector.package else in_the_way))
            if not found or (not selector.package and found[0].get("package") == self._options.package):
                continue
            content, when = self._dismissed
            if content != screen.content() or time.monotonic() - when > _SLOW:
                label = f"dismiss {spell(selector, values)}"
                self._context.trace("tx", label)
                self._tap(found[0], label)
                self._dismissed = screen.content(), time.monotonic()
                self._context.note(f"{self._link.name} showed a dialog ({screen.summary()}); dismissed it")
            return True
        return False


def _fields(nodes: list[Node]) -> list[Node]:
    return list(filter(is_field, nodes))


def _tappable(nodes: list[Node]) -> list[Node]:
    """A button, rather than a heading or a field that has the same words."""
    return [node for node in nodes if is_clickable(node) and not is_field(node)] or nodes
