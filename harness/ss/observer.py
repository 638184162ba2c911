"""How the SS's servers tell the rest of the harness what happened."""

from abc import abstractmethod
from typing import Literal

from harness.records.recorder import Recorder
from harness.settings.device import OptionalStage

#: The milestones of the preamble (TS 36.579-1 clauses 5.3.2 and 5.4.2).
Stage = Literal["SIP registration", "service authorisation"] | OptionalStage


class Observer(Recorder):
    @abstractmethod
    def reached(self, stage: Stage, note: str = "") -> None:
        """Reports a stage as reached. The note says how, if not in the usual way. Only the first counts."""

    @abstractmethod
    def refused(
        self, stage: Stage, reason: str, *, setting: str = "", final: bool = False, bench: bool = False
    ) -> None:
        """Reports that the UE was turned away. `StageRefusal` explains the keywords."""

    @abstractmethod
    def challenged(self, stage: Stage, reason: str) -> None:
        """Reports a usual step, such as a 401. The reason is shown only if the UE stops there."""
