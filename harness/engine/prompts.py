"""A question to the operator, its choices, and the answer."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Choice:
    #: What a person types. The empty key is Enter.
    key: str
    label: str
    #: The name of the text that goes with it, if any does.
    argument: str = ""
    #: Whether that text may be left out.
    optional: bool = False


ABORT = Choice("q", "abort the run")


@dataclass(frozen=True)
class Prompt:
    kind: Literal["step", "failure", "action", "indication"]
    text: str
    choices: tuple[Choice, ...]
    #: The case, the step and the progress of the run.
    place: str = ""


@dataclass(frozen=True)
class Answer:
    key: str
    argument: str = ""
