"""Holds back a NOTIFY where the UE must wait for it, so that a UE that does not wait is seen."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import dropwhile
from typing import NamedTuple

from drivers.errors import DriverError
from drivers.mmi.vocabulary import wording
from harness.engine.bench import Bench
from harness.engine.judge import Judge
from harness.engine.test import StepPlan
from harness.mcptt import conduct
from harness.ss.exchange import Change, Exchange, Hold

# A client prints at once what it makes of a 200, so this share of a hold tells that from a NOTIFY.
_BRIEF = 0.1
# The SS waits this much longer for a glance at a screen.
_GLANCE_S = 1


class _Watch(NamedTuple):
    hold: Hold
    #: The values of `affiliated` that the MMI must not show yet.
    values: Mapping[str, str] | None


class Holds:
    """Plans the holds of one case, and watches the UE during each."""

    def __init__(
        self,
        bench: Bench,
        outline: Mapping[str, StepPlan],
        judge: Judge,
        wait: Callable[[Callable[[], object], float], bool],
    ) -> None:
        self._bench = bench
        self._outline = outline
        self._judge = judge
        self._wait = wait
        self._watches: dict[tuple[Exchange, int], _Watch] = {}
        self._held_for: set[int] = set()

    def plan(self, exchange: Exchange) -> None:
        """Adds its holds to an exchange that is about to be armed."""
        bench, seconds = self._bench, self._bench.timeouts.hold
        first = len(exchange.follow_ups) - len(exchange.script)
        changes = [
            (index, one) for index, one in enumerate(exchange.script, first) if isinstance(one, Change)
        ]
        for index, change in changes:
            if change.held:
                exchange.holds[index] = Hold(seconds)
                self._watches[exchange, index] = _Watch(exchange.holds[index], None)
        if (look := self._coming_look()) is None:
            return
        for index, change in [one for one in changes if one[1].indication in look.mmi][:1]:
            # Only a console's output has a time, so a screen needs no brief hold.
            brief = 0 if bench.mmi.runs_by_itself else seconds * _BRIEF
            hold = exchange.holds.setdefault(index, Hold(brief))
            hold.before_sending = self._forget_shown
            if change.indication == "affiliated" and look.owner not in self._held_for:
                self._held_for.add(look.owner)
                hold.limit = seconds and seconds + _GLANCE_S
                self._watches[exchange, index] = _Watch(
                    hold, {"user": change.topic.user, "group": change.uri}
                )

    def watch(self, exchange: Exchange, index: int) -> None:
        """Watches the UE while this request of the SS is held, and then lets it go."""
        if (watch := self._watches.pop((exchange, index), None)) is None:
            return
        hold, seconds = watch.hold, self._bench.timeouts.hold

        def watch_until(share: float) -> None:
            left = (hold.began or 0) + seconds * share - time.monotonic()
            self._wait(lambda: hold.over or (exchange.effect and exchange.effect.arrival), left)

        try:
            self._wait(lambda: hold.began, self._bench.timeouts.message)
            if watch.values:
                watch_until(0.5)
                self._glance(hold, watch.values)
            watch_until(1)
        finally:
            hold.released.set_result(None)

    def before_look(self) -> None:
        """Gives a console client the time to print all that it makes of the last NOTIFY."""
        if not self._bench.mmi.runs_by_itself:
            self._wait(lambda: False, self._bench.timeouts.hold * _BRIEF)

    def _coming_look(self) -> StepPlan | None:
        """Finds the step in which a driver looks for the result of the running step."""
        running = self._judge.step.plan
        for step in dropwhile(lambda step: step is not running, self._outline.values()):
            if conduct.INDICATION in step.rules:
                return step if self._bench.user.repertoire.issuperset(step.mmi) else None
            if step.drives and step is not running:
                break
        return None

    def _glance(self, hold: Hold, values: Mapping[str, str]) -> None:
        with suppress(DriverError):  # The look that follows will report it.
            if self._bench.mmi.glance("affiliated", values) and not hold.over:
                shown = wording("affiliated", values)
                sentence = f"The MMI shows {shown}, although the SS has said only affiliating"
                finding = conduct.broken(
                    conduct.EARLY_INDICATION, sentence, expected="not yet", received=shown
                )
                self._judge.record("The MMI before the NOTIFY", [finding])

    def _forget_shown(self) -> None:
        """Runs on the SS's thread, so that the moment is exact even while the test is paused."""
        with suppress(DriverError):
            self._bench.mmi.forget_shown()
