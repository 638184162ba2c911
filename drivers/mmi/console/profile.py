"""Models the `mmi:` section for a headless client: what to type, and what output to look for."""

from typing import Annotated, Literal, Self

from pydantic import Field, TypeAdapter, WrapValidator, field_validator, model_validator

from drivers.base import Options
from drivers.mmi.profile import RUN_PLACEHOLDERS_ONLY, Regex, Seconds, named_from
from drivers.mmi.vocabulary import ACTIONS, INDICATIONS

_Argument = Annotated[str, Field(pattern=r"^[^\x00]*$")]
_VariableName = Annotated[str, Field(pattern=r"^[^\x00=]+$")]


class SendOrExpect(Options):
    """Types a line, waits for output, or does both in that order."""

    send: str | None = Field(None, description="The line to type")
    expect: Regex | None = Field(None, description="Output to wait for before going on")

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if self.send is None and self.expect is None:
            raise ValueError("needs send, expect or both")
        return self


def _one_or_several(value: object, _: object) -> SendOrExpect | tuple[SendOrExpect, ...]:
    """Validates only the form that was written, so that an error names one line and one cause."""
    action: SendOrExpect | tuple[SendOrExpect, ...]
    if isinstance(value, list | tuple):
        action = TypeAdapter(tuple[SendOrExpect, ...]).validate_python(value)
    else:
        action = SendOrExpect.model_validate(value)
    if all(each.send is None for each in exchanges(action)):
        raise ValueError("an action needs send")
    return action


def exchanges(action: SendOrExpect | tuple[SendOrExpect, ...]) -> tuple[SendOrExpect, ...]:
    return action if isinstance(action, tuple) else (action,)


Action = Annotated[SendOrExpect | tuple[SendOrExpect, ...], WrapValidator(_one_or_several)]


class ConsoleIndication(Options):
    expect: Regex = Field(
        description="A regular expression, searched for in the output since the last action"
    )


class ConsoleOptions(Options):
    command: Annotated[tuple[_Argument, ...], RUN_PLACEHOLDERS_ONLY] = Field(
        min_length=1, description="The program and its arguments. No shell is involved"
    )
    env: Annotated[dict[_VariableName, _Argument], RUN_PLACEHOLDERS_ONLY] = Field(
        {}, description="Variables added to the client's environment"
    )
    ready: Annotated[Regex | None, RUN_PLACEHOLDERS_ONLY] = Field(
        None, description="Output that says that the client takes commands"
    )
    timeout: Seconds = Field(10, description="How long to wait for `ready`, and for an action's `expect`")
    encoding: str = Field("utf-8", description="The encoding of the client's input and output")
    terminal: bool = Field(True, description="Use a pseudo-terminal where there is one. Otherwise, pipes")
    line_end: Literal["enter", "lf", "crlf"] = Field(
        "enter", description="What ends a line: as the Enter key does (CR on a terminal), LF, or CR LF"
    )
    actions: Annotated[dict[str, Action], named_from(ACTIONS, "action")] = Field(
        {}, description="What to type for each action. A person is asked for the others"
    )
    indications: Annotated[dict[str, ConsoleIndication], named_from(INDICATIONS, "indication")] = Field(
        {}, description="What is printed for each indication. A person is asked about the others"
    )

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str) -> str:
        try:
            "x".encode(encoding)
        except LookupError:
            raise ValueError(f"unknown encoding {encoding}; try utf-8 or cp1252") from None
        return encoding
