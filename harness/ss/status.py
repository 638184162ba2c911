"""A picture of the SS at one moment, which any thread may read."""

from collections.abc import Mapping
from dataclasses import dataclass

from harness.mcptt.names import Topic
from harness.ss.observer import Stage
from harness.ss.progress import Progress


@dataclass(frozen=True)
class SsStatus:
    registered: bool
    progress: Progress
    #: Whether the UE has subscribed to its own affiliations without being asked.
    subscribed_by_itself: bool
    subscriptions: tuple[Topic, ...]
    #: Whether a step is still waiting for a request.
    armed: bool
    #: A fault of the SS's own, which ends the case.
    trouble: str | None
    #: A limit at which the SS dropped traffic. No silence after that is the UE's for sure.
    limit: str | None

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The stages of the preamble reached so far, in order."""
        return self.progress.reached

    @property
    def refusals(self) -> Mapping[Stage, str]:
        """Why the UE was last turned away at each stage that it has not reached."""
        return {stage: refusal.text for stage, refusal in self.progress.refusals.items()}
