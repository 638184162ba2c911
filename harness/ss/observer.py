"""How the SS's servers tell the rest of the harness what happened."""

from typing import Literal, Protocol

from harness.settings.device import OptionalStage

#: The milestones of the preamble (TS 36.579-1 clauses 5.3.2 and 5.4.2).
Stage = Literal["SIP registration", "service authorisation"] | OptionalStage


class Observer(Protocol):
    def record(self, kind: str, /, **fields: object) -> int:
        """Append to the journal, and return the record's number. A field `data` may hold bytes."""

    def reached(self, stage: Stage) -> None: ...

    def refused(self, stage: Stage, reason: str) -> None:
        """The UE tried and was turned away. The reason is shown if the preamble stalls."""
