"""A picture of the SS at one moment, which any thread may read."""

from collections.abc import Mapping
from dataclasses import dataclass

from harness.mcptt.names import Topic
from harness.ss.observer import Stage


@dataclass(frozen=True)
class SsStatus:
    registered: bool
    #: The stages of the preamble reached so far, in order.
    stages: tuple[Stage, ...]
    #: Why the UE was last turned away at a stage.
    refusals: Mapping[Stage, str]
    #: Whether the UE has subscribed to its own affiliations without being asked.
    subscribed_by_itself: bool
    subscriptions: tuple[Topic, ...]
    #: Whether a step is still waiting for a request.
    armed: bool
    #: A fault of the SS's own, which ends the case.
    trouble: str | None
    #: A limit at which the SS dropped traffic. No silence after that is the UE's for sure.
    limit: str | None
