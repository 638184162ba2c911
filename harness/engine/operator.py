"""The one interface through which a run pauses and prompts. The terminal and the web console implement it."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

from harness.engine.clock import Aborted, RunClock
from harness.engine.journal import Journal


@dataclass(frozen=True)
class Choice:
    #: What a person types. The empty key is Enter.
    key: str
    label: str
    #: The name of the text that goes with it, if any does.
    argument: str = ""


ABORT = Choice("q", "abort the run")


@dataclass(frozen=True)
class Prompt:
    kind: Literal["step", "failure", "action", "indication"]
    text: str
    choices: tuple[Choice, ...]


@dataclass(frozen=True)
class Answer:
    key: str
    argument: str = ""


class Operator(ABC):
    """Called from the case's thread only."""

    def present(self) -> bool:
        """Whether anybody is there to ask."""
        return True

    @abstractmethod
    def tell(self, text: str) -> None: ...

    @abstractmethod
    def show(self, prompt: Prompt) -> None: ...

    @abstractmethod
    def answer(self, timeout: float) -> Answer | None:
        """The answer to the prompt, or None if there is none yet. Raises `EOFError` if none can come."""

    def withdraw(self) -> None:  # noqa: B027
        """The prompt is over, answered or not."""


class Nobody(Operator):
    def present(self) -> bool:
        return False

    def tell(self, text: str) -> None:
        pass

    def show(self, prompt: Prompt) -> None:
        pass

    def answer(self, timeout: float) -> Answer | None:
        raise EOFError


class Prompter:
    """Asks the operator, and keeps question and answer in the journal."""

    def __init__(self, operator: Operator, journal: Journal, clock: RunClock) -> None:
        self.operator = operator
        self._journal = journal
        self._clock = clock

    def tell(self, text: str) -> None:
        self.operator.tell(self._journal.mask(text))

    def ask(self, prompt: Prompt, limit: float = float("inf")) -> Answer | None:
        """One of the prompt's choices, or None at the time limit. Raises `Aborted` if that is the choice."""
        prompt = Prompt(prompt.kind, self._journal.mask(prompt.text), (*prompt.choices, ABORT))
        self._journal.record("prompt", prompt=prompt.kind, text=prompt.text)
        deadline = time.monotonic() + limit
        while (answer := self._next_answer(prompt, deadline)) is not None:
            choice = next((choice for choice in prompt.choices if choice.key == answer.key), None)
            if choice is None:
                self.tell(f"'{answer.key or 'Enter'}' is none of the choices.")
            elif choice.argument and not answer.argument:
                self.tell(f"'{choice.key}' needs a {choice.argument} after it.")
            else:
                self._journal.record(
                    "answer", key=choice.key, text=f"{choice.label} {answer.argument}".strip()
                )
                if choice is ABORT:
                    raise self._abort("the operator aborted the run")
                return answer
        return None

    def _next_answer(self, prompt: Prompt, deadline: float) -> Answer | None:
        self.operator.show(prompt)
        try:
            while time.monotonic() < deadline:
                self._clock.raise_if_aborted()
                if answer := self.operator.answer(0.1):
                    return answer
        except EOFError:
            raise self._abort("the operator's input ended") from None
        finally:
            self.operator.withdraw()
        return None

    def _abort(self, reason: str) -> Aborted:
        self._clock.abort(reason)
        return Aborted(reason)
