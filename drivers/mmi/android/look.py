"""Decides whether the screen shows an indication, and whose fault it is when it does not."""

from collections.abc import Mapping

from drivers.interfaces import Sighting
from drivers.mmi.android.profile import Indication, Selector
from drivers.mmi.android.screen import Node, Screen, spell
from drivers.mmi.android.touch import windows_hiding
from drivers.mmi.android.ui import Ui
from drivers.mmi.text import shorten

#: A list may be empty for a moment while it is redrawn, so absence alone must outlast this.
_REDRAW = 0.2


class Look:
    """Watches the screen for one indication."""

    def __init__(self, ui: Ui, name: str, indication: Indication, values: Mapping[str, str]) -> None:
        self._ui = ui
        self._name = name
        self._indication = indication
        self._values = values
        self._pages: list[Screen] = []
        #: The windows that kept the last look from seeing all that it had to.
        self._covers: list[Node] = []

    def watch(self, timeout: float) -> Sighting:
        look, absent, clock = self._indication.look, self._indication.absent, self._ui.context.clock

        def steady() -> bool:
            if not self._shown():
                return False
            if look:
                return True
            clock.sleep(_REDRAW * clock.time_scale)
            return self._shown()

        seen = self._ui.poll(steady, timeout)
        if self._covers and not (absent and self._found(absent)):
            raise self._ui.covered(self._pages[0], self._covers, f"the place of {self._name}")
        self._blame_profile()
        if not seen and self._pages[-1].blank():
            problem = f"still had an empty screen after {timeout:g} s for {self._name}"
            raise self._ui.misfit(problem, self._pages[-1], f"indications.{self._name}")
        if seen and look:
            return Sighting(True, self._quote(self._found(look)))
        if absent and (unwanted := self._found(absent)):
            return Sighting(False, self._quote(unwanted))
        return Sighting(seen, self._quote([node for page in self._pages for node in self._scope(page)]))

    def glance(self) -> bool:
        """Tells whether one dump plainly shows the indication. Absence alone does not count."""
        self._pages = [self._ui.dump()]
        return bool(self._indication.look) and self._holds()

    def _shown(self) -> bool:
        """Reads the screen once. What is covered or scrolled away is not in a dump, so that is seen to."""
        ui, screen = self._ui, self._ui.screen(self._name)
        self._pages, self._covers = [screen], []
        if self._holds() and not self._indication.absent:
            return True
        if ui.keyboard(screen) is not None:
            screen = ui.close_keyboard(self._name)
            self._pages = [screen]
        scopes = self._scope(screen) or screen.windows_of()
        if covers := [each for scope in scopes for each in windows_hiding(screen, scope, ui.options.package)]:
            if self._holds() and not self._indication.absent:
                return True
            self._covers = covers
            ui.dismiss(screen, covers)
            return False
        anchors = self._scope(screen) if self._indication.within else []
        scroller = screen.scroller(anchors[0] if anchors else None)
        if scroller is not None:
            self._pages += self._ui.pages(screen, scroller, self._name)
        return self._holds()

    def _holds(self) -> bool:
        for page in self._pages:
            page.forget_typing()
        look, absent = self._indication.look, self._indication.absent
        anchored = bool(self._found(look)) if look else any(map(self._scope, self._pages))
        return anchored and not (absent and self._found(absent))

    def _scope(self, page: Screen) -> list[Node]:
        within = self._indication.within
        return page.find(within, self._values) if within else page.windows_of()

    def _found(self, selector: Selector) -> list[Node]:
        return [node for page in self._pages for node in page.find(selector, self._values, self._scope(page))]

    def _blame_profile(self) -> None:
        screen, setting = self._pages[-1], f"indications.{self._name}"
        within = self._indication.within
        if within and not any(map(self._scope, self._pages)):
            problem = f"found nothing for {self._name}: within {spell(within, self._values)}"
            raise self._ui.misfit(problem, screen, f"{setting}.within")
        for key, selector in (("look", self._indication.look), ("absent", self._indication.absent)):
            if selector and selector.id and not screen.spellings(selector, self._values) & self._ui.known_ids:
                problem = f"has never shown the id in {self._name}: {key} {spell(selector, self._values)}"
                raise self._ui.misfit(problem, screen, f"{setting}.{key}")

    def _quote(self, nodes: list[Node]) -> str:
        texts = dict.fromkeys(self._pages[0].texts(nodes))
        return shorten(", ".join(f'"{text}"' for text in texts)) or "nothing"
