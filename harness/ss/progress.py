"""Keeps track of the stages of the preamble that the UE has reached, and of those where it was refused."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from harness.records.recorder import Recorder
from harness.ss.observer import Stage

MAX_RECORDED_REFUSALS = 100


@dataclass(frozen=True)
class StageRefusal:
    text: str
    #: The key of a settings file that may be the cause.
    setting: str = ""
    #: Whether the UE is sure to be refused again unless a person changes something.
    final: bool = False
    #: Whether the cause is a lack of the bench's own, so that the verdict is `error`.
    bench: bool = False
    #: Whether it is only a usual step on the way, such as a challenge.
    usual: bool = False


@dataclass(frozen=True)
class Progress:
    reached: tuple[Stage, ...] = ()
    #: The last refusal of each stage that has not been reached, oldest first.
    refusals: Mapping[Stage, StageRefusal] = field(default_factory=dict)
    #: When the UE last tried a stage that it had not reached, by `time.monotonic`.
    last_attempt: float = 0


class ProgressTracker:
    """Records the progress of one case. `progress` is replaced as a whole, so any thread may read it."""

    def __init__(self, journal: Recorder, wake: Callable[[], None]) -> None:
        self.progress = Progress()
        self._journal, self._wake = journal, wake
        self._recorded: set[tuple[Stage, str]] = set()

    def reached(self, stage: Stage, note: str = "") -> None:
        if stage in self.progress.reached:
            return
        if note:
            self._journal.record("stage", stage=stage, note=note)
        else:
            self._journal.record("stage", stage=stage)
        refusals = self.progress.refusals
        if stage in ("sign-in", "token"):  # With a new token, what was refused before may succeed.
            refusals = {
                one: why if one == "SIP registration" else replace(why, final=False)
                for one, why in refusals.items()
            }
        self.progress = replace(self.progress, reached=(*self.progress.reached, stage), refusals=refusals)
        self._attempted(stage, None)

    def refused(self, stage: Stage, refusal: StageRefusal) -> None:
        reason, setting = refusal.text, refusal.setting
        if stage in self.progress.reached:
            return
        if (stage, reason) not in self._recorded and len(self._recorded) < MAX_RECORDED_REFUSALS:
            self._recorded.add((stage, reason))
            if setting:
                self._journal.record("refusal", stage=stage, text=reason, setting=setting)
            else:
                self._journal.record("refusal", stage=stage, text=reason)
        self._attempted(stage, refusal)

    def challenged(self, stage: Stage, reason: str) -> None:
        """Notes a usual step, which hides no earlier refusal."""
        if stage not in self.progress.reached:
            earlier = self.progress.refusals.get(stage)
            self._attempted(
                stage, earlier if earlier and not earlier.usual else StageRefusal(reason, usual=True)
            )

    def _attempted(self, stage: Stage, refusal: StageRefusal | None) -> None:
        refusals = {other: why for other, why in self.progress.refusals.items() if other != stage}
        if refusal:
            refusals[stage] = refusal
        self.progress = Progress(self.progress.reached, refusals, time.monotonic())
        self._wake()
