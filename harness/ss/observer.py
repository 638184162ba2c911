"""How the SS's servers tell the rest of the harness what happened."""

from abc import abstractmethod
from typing import Literal

from harness.records.recorder import Recorder
from harness.settings.device import OptionalStage

#: The milestones of the preamble (TS 36.579-1 clauses 5.3.2 and 5.4.2).
Stage = Literal["SIP registration", "service authorisation"] | OptionalStage


class Observer(Recorder):
    @abstractmethod
    def reached(self, stage: Stage) -> None: ...

    @abstractmethod
    def refused(self, stage: Stage, reason: str) -> None:
        """The UE tried and was turned away. The reason is shown if the preamble stalls."""
