"""The models of what the API takes, and of what it gives beyond the lab's own views."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

Name = Annotated[str, Field(min_length=1, max_length=200)]


class Submission(BaseModel):
    """A job to queue. Files are named as `/api/catalogue` lists them, and a path is refused."""

    model_config = ConfigDict(extra="forbid")

    device: Name
    plan: Name = "all"
    station: Name | None = Field(None, description="Without one, any that can serve the job")
    pixit: Name = "pixit"
    priority: int = Field(0, description="Higher runs first")
    cases: list[Name] = Field([], description="In place of the plan's")
    repeat: int = 1
    faults: list[Name] = Field([], description="For a virtual device")
    real_time: bool = Field(False, description="Do not speed up a virtual station")
    step: bool = Field(False, description="Pause before each step")
    attended: bool = Field(False, description="A person is there to answer prompts")
    meta: dict[str, str] = Field({}, description="Labels, such as build, sample, operator and note")


class PromptAnswer(BaseModel):
    model_config = ConfigDict(extra="forbid")

    prompt: Name = Field(description="The id of the job's prompt")
    key: str = Field("", max_length=200, description="Of one of its choices")
    argument: str = Field("", max_length=4000, pattern=r"^[^\x00-\x1f\x7f]*$", description="One line")


class FaultDescription(BaseModel):
    name: str
    case: str
    description: str


class Catalogue(BaseModel):
    devices: list[str]
    plans: list[str]
    stations: list[str]
    pixits: list[str]
    cases: dict[str, str] = Field(description="Titles by id")
    faults: list[FaultDescription]


class Problem(BaseModel):
    detail: str = Field(description="What is wrong, a line for each cause")


def explain(errors: Iterable[Mapping[str, Any]]) -> str:
    """Words pydantic's findings, a line each."""
    lines = []
    for error in errors:
        names = [part for part in error["loc"] if isinstance(part, str)]
        lines.append(f"{names[-1] if names else 'body'}: {error['msg']}")
    return "\n".join(lines)
