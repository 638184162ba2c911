"""The `mmi:` section for a headless client: the line for each action, the output for each indication."""

from typing import Annotated

from pydantic import Field, field_validator

from drivers.base import Options
from drivers.mmi.profile import RUN_PLACEHOLDERS_ONLY, Regex, Seconds, named_from
from drivers.mmi.vocabulary import ACTIONS, INDICATIONS

_Argument = Annotated[str, Field(pattern=r"^[^\x00]*$")]
_VariableName = Annotated[str, Field(pattern=r"^[^\x00=]+$")]


class Action(Options):
    send: str = Field(description="The line to type")
    expect: Regex | None = Field(None, description="Output to wait for before going on")


class Indication(Options):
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
    actions: Annotated[dict[str, Action], named_from(ACTIONS, "action")] = Field(
        {}, description="What to type for each action. A person is asked for the others"
    )
    indications: Annotated[dict[str, Indication], named_from(INDICATIONS, "indication")] = Field(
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
