"""Reads the phone's screen, and clears away what hides the app: darkness, a lock, a dialog, the keyboard."""

import contextlib
import time
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain, repeat

from drivers.base import Context
from drivers.errors import DriverError, ProfileError, Refused, Unsupported
from drivers.mmi.android.link import Link
from drivers.mmi.android.profile import AndroidOptions
from drivers.mmi.android.screen import AUTOFILL_PICKER, SYSTEM_UI, Node, Screen, has_id, spell, tappable
from drivers.mmi.android.touch import aim, free_part, looks_like_a_keyboard, windows_over
from drivers.mmi.passwords import Passwords
from drivers.mmi.text import Values, shorten

#: Seconds between the reads of one wait. The last repeats.
_PAUSES = (0.06, 0.12, 0.25, 0.4)
_BETWEEN_SCREENS = 0.25
_UNCUED_PAUSE = 1.0
_CUE_INTERVAL = 0.01
#: A screen that takes longer is noted, and a dialog that lingers longer is tapped again.
SLOW = 1.0
_MAX_PAGES = 40
#: At 5 ms each. A quicker swipe would fling the list past rows that nobody has read.
SWIPE_STEPS = 55


class Ui:
    """Gives dumps of the screen with the app in front, and words the errors about what is on it."""

    def __init__(
        self, link: Link, options: AndroidOptions, context: Context, passwords: Passwords, ids: set[str]
    ) -> None:
        self.link = link
        self.options = options
        self.context = context
        self.passwords = passwords
        #: Every resource id that has been seen.
        self.known_ids = ids
        self.dumps = 0
        self._dismissed: tuple[object, float] = (None, 0.0)

    def dump(self) -> Screen:
        """Reads the screen as it is. Between two screens a phone may report no window at all."""

        def parse(xml: str) -> Screen:
            return Screen(xml or "", self.options.package, self.passwords)

        screen = self.link.read(parse, "dumpWindowHierarchy", False, 100)
        if not screen.all_windows:
            self.context.clock.sleep(_BETWEEN_SCREENS * self.context.clock.time_scale)
            screen = self.link.read(parse, "dumpWindowHierarchy", False, 100)
        self.dumps += 1
        self.known_ids |= screen.ids()
        return screen

    def poll(
        self,
        condition: Callable[[], bool],
        timeout: float | None = None,
        cue: Callable[[], bool] | None = None,
    ) -> bool:
        """Asks until a condition that reads the screen holds. Each read is slow, so they are spaced out.

        A wait for the network has a `cue`, a cheap sign that it may be over. Until then, reads are rare.
        """
        clock, pauses = self.context.clock, chain(_PAUSES if cue else (0, *_PAUSES), repeat(_PAUSES[-1]))
        deadline = time.monotonic() + (self.options.timeout if timeout is None else timeout)
        while True:
            left = max(deadline - time.monotonic(), 0)
            if not cue or clock.poll(cue, min(_UNCUED_PAUSE, left), _CUE_INTERVAL):
                clock.sleep(min(next(pauses), left))
            last = time.monotonic() >= deadline
            if condition():
                return True
            if last:
                return False

    def screen_on(self) -> bool:
        return self.link.read(lambda info: bool(info["screenOn"]), "deviceInfo")

    def await_app(self) -> None:
        """Waits for the app to come to the front. The screen is read only if it is not there at once."""
        if (
            self.link.read(lambda info: dict(info).get("currentPackageName"), "deviceInfo")
            != self.options.package
        ):
            self.screen("the app's start")

    def wake(self) -> None:
        if not self.screen_on():
            self.link.call("wakeUp")
            self._unlock()
            self.context.note(f"{self.link.name} had its screen off; switched it on")

    def screen(self, what: str, package: str | None = None, *others: str | None) -> Screen:
        """Gives a dump with the app, or one of these packages, in front. Clears away what hides it."""
        screen: Screen | None = None
        unlocked = False

        def in_front() -> bool:
            nonlocal screen, unlocked
            screen = self.dump()
            there = any(map(screen.windows_of, (package, *others)))
            if self.dismiss(screen, [] if there else screen.windows):
                return False
            if screen.crash_dialog():
                raise self.hidden(screen, what)
            if there:
                return True
            self.wake()
            if screen.locked() and not unlocked:
                unlocked = True
                self._unlock()
                self.context.note(f"{self.link.name} showed its lock screen; asked it to open")
            return False

        shown = self.poll(in_front)
        assert screen is not None
        if not shown:
            raise self.hidden(screen, what, package)
        return screen

    def keyboard(self, screen: Screen) -> Node | None:
        """Finds the soft keyboard's window."""
        usual = (self.options.package, SYSTEM_UI)
        for window in (each for each in screen.all_windows if each.get("package") not in usual):
            if looks_like_a_keyboard(window) or window.get("package") == self._input_method:
                return window
        return None

    def close_keyboard(self, what: str, *packages: str | None) -> Screen:
        """Presses Back once, since a second press would leave the screen, and gives the screen after it."""
        if not self._keyboard_is_leaving():
            self.context.trace("tx", "close the keyboard")
            self.link.inject(f"Back, to close the keyboard for {what}", "pressKey", "back")
        screens: list[Screen] = []

        def closed() -> bool:
            screens.append(self.screen(what, *packages))
            return self.keyboard(screens[-1]) is None

        if not self.poll(closed):
            problem = f"kept its keyboard open after Back, in the way of {what}"
            raise DriverError(self.link.name, problem, "Choose another keyboard in the phone's settings")
        return screens[-1]

    def pages(self, screen: Screen, scroller: Node, what: str) -> Iterator[Screen]:
        """Scrolls to the end of a list and then to its start, giving each page on the way."""
        covers = windows_over(screen, scroller, self.options.package)
        if (box := free_part(scroller, covers)) is None:
            raise self.covered(screen, covers, f"the list for {what}")
        x, margin = box.centre[0], box.height // 5
        low, high = box.bottom - margin, box.top + margin
        for start, end in ((low, high), (high, low)):
            for _ in range(_MAX_PAGES):
                before = screen.content()
                self.link.inject(f"a swipe for {what}", "swipe", x, start, x, end, SWIPE_STEPS)
                screen = self.screen(what)
                yield screen
                if screen.content() == before:
                    break
                self.context.clock.sleep(0)
            else:
                problem = f"has a list with no end after {_MAX_PAGES} pages at {what}"
                raise ProfileError(self.link.name, problem, "Use a screen with a shorter list")

    def dismiss(self, screen: Screen, in_the_way: list[Node]) -> bool:
        """Taps what the profile lists under `dismiss`. The app's own dialogs need its package named."""
        values, app = Values(self.link.name, self.context.values), self.options.package
        for selector in self.options.dismiss:
            found = tappable(screen.find(selector, values, None if selector.package else in_the_way))
            if not found or (not selector.package and found[0].get("package") == app):
                continue
            if not (point := aim(found[0], windows_over(screen, found[0], app))):
                continue
            content, when = self._dismissed
            dialog = screen.content(), screen.texts(in_the_way)
            if content != dialog or time.monotonic() - when > SLOW:
                label = f"dismiss {spell(selector, values)}"
                self.context.trace("tx", label)
                self.link.inject(label, "click", *point)
                self._dismissed = dialog, time.monotonic()
                self.context.note(f"{self.link.name} showed a dialog ({screen.summary()}); dismissed it")
            return True
        return False

    def hidden(self, screen: Screen, what: str, package: str | None = None) -> DriverError:
        package = package or self.options.package
        if screen.crash_dialog():
            problem, remedy = "shows a crash dialog", "See `adb logcat -b crash`"
        elif not self.link.shell(["pidof", package], may_find_nothing=True):
            problem, remedy = f"is not running {package}", "If it has crashed, see `adb logcat -b crash`"
        else:
            problem = f"has something in front of {package}"
            remedy = "Remove any screen lock, and list a dialog's button under `dismiss`"
        return DriverError(self.link.name, f"{problem} at {what}. On the screen: {screen.summary()}", remedy)

    def covered(self, screen: Screen, covers: list[Node], what: str) -> DriverError:
        owners = ", ".join(sorted({cover.get("package", "") for cover in covers}))
        labels = shorten(", ".join(f'"{text}"' for text in screen.texts(covers)), 200) or "no text"
        remedy = "Switch off notifications and overlays, or list a button that closes it under `dismiss`"
        if any(has_id(cover, AUTOFILL_PICKER) for cover in covers):
            remedy = "Switch autofill off: `adb shell settings put secure autofill_service null`"
        return DriverError(self.link.name, f"has something of {owners} ({labels}) over {what}", remedy)

    def misfit(self, problem: str, screen: Screen, setting: str) -> ProfileError:
        remedy = "Correct the profile; `mcxbench mmi` lists the selectors of a screen"
        if screen.blank():
            remedy = "If the app is slow to draw, raise mmi.timeout and the station's timeouts.indication"
        elif screen.scroller() is not None:
            remedy += ", and `scroll_to` reaches the rest of this one"
        problem = f"{problem}. On the screen: {screen.summary()}"
        return ProfileError(self.link.name, problem, remedy, setting=setting)

    def _unlock(self) -> None:
        self.link.traced_shell(["wm", "dismiss-keyguard"])

    def _keyboard_is_leaving(self) -> bool:
        """Tells whether the app has closed the keyboard since the dump. Back would then reach the app."""
        with contextlib.suppress(Refused, Unsupported):
            return "mInputShown=false" in self.link.shell(["dumpsys", "input_method"], optional=True)
        return False

    @cached_property
    def _input_method(self) -> str:
        """Asks for the keyboard's package. If the phone will not tell, its looks must do."""
        with contextlib.suppress(Refused, Unsupported):
            return self.link.shell(["settings", "get", "secure", "default_input_method"]).partition("/")[0]
        return ""
