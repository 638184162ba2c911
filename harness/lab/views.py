"""The jobs and stations as a client sees them: plain data without secrets, fit for `dataclasses.asdict`."""

from dataclasses import dataclass, field
from typing import Any, Literal

from harness.lab.matching import Abilities

JobState = Literal["queued", "running", "done", "cancelled"]
StationState = Literal["starting", "idle", "busy", "manual", "offline", "lost", "stopped"]


@dataclass(frozen=True)
class PendingPrompt:
    id: str
    #: "step", "failure", "action", "indication" or "move".
    kind: str
    text: str
    #: Each has `key` ("" is Enter), `label`, `argument` (the name of the text that goes with it, or "") and
    #: `optional` (whether that text may be left out).
    choices: list[dict[str, Any]]
    #: The case, the step and how far the run has come, for a heading.
    place: str = ""


@dataclass(frozen=True)
class Job:
    id: str
    state: JobState
    device: str
    #: Where it runs or ran; before that, the one that was asked for, if any was.
    station: str | None
    verdict: str | None
    plan: str
    cases: list[str]
    priority: int
    attended: bool
    #: In the queue, from 1.
    position: int | None
    #: Why it waits, or why it did not pass.
    reason: str
    #: What a running job is doing.
    step: str
    prompt: PendingPrompt | None
    cancelling: bool
    #: Of the cases that have ended, by id.
    verdicts: dict[str, str]
    #: As `mcxbench run` would have given it.
    exit_status: int | None
    #: How many records of its journal the database has.
    records: int
    #: Seconds since the epoch, by the database's clock.
    submitted: float
    started: float | None
    finished: float | None
    #: The labels of the run, such as the build and the operator.
    meta: dict[str, str] = field(default_factory=dict)
    #: How much of the plan ran, in words. It is empty until the job has a verdict.
    coverage: str = ""
    #: Whether every case of the plan ran, with no test purpose left out.
    whole: bool = False
    #: The cases that ran without some of their test purposes.
    partial: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class StationStatus:
    name: str
    state: StationState
    reason: str
    job: str | None
    pc: str
    attended: bool
    #: Seconds since its worker last reported.
    silent_s: float
    abilities: Abilities


@dataclass(frozen=True)
class Status:
    stations: list[StationStatus]
    #: The running jobs, the queue in its order, then finished jobs from the latest back.
    jobs: list[Job]


@dataclass(frozen=True)
class Note:
    """Something that the run told its operator, or that the lab did with the job."""

    #: Rises within a job, with gaps.
    n: int
    time: float
    text: str


Station = StationStatus  # The released name, which programs may still import.
