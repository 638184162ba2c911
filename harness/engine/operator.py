"""The one interface through which a run pauses and prompts. The terminal and the web console implement it."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

from harness.engine.clock import Aborted, RunClock
from harness.engine.journal import Journal
from harness.engine.prompts import ABORT, Answer, Choice, Prompt
from harness.engine.screen_control import ScreenControl

__all__ = ["ABORT", "Answer", "Choice", "Nobody", "Operator", "Prompt", "Prompter"]


class Operator(ABC):
    """Shows prompts to a person, and takes the answers. It is called from the case's thread only."""

    #: Whether the person sees pictures of the phone's screen, and so can work it from afar.
    shows_screen = False

    def present(self) -> bool:
        """Tells whether anybody is there to ask."""
        return True

    @abstractmethod
    def tell(self, text: str) -> None: ...

    @abstractmethod
    def show(self, prompt: Prompt) -> None: ...

    @abstractmethod
    def answer(self, timeout: float) -> Answer | None:
        """Returns the answer, or None if there is none yet. Raises `EOFError` if none can come."""

    def withdraw(self) -> None:  # noqa: B027
        """Ends the prompt, answered or not."""

    def takes_back(self, choice: str) -> bool:
        """Gives the person a moment to undo the choice that the sentence describes. Tells if they did."""
        return False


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
    """Asks the operator a question, checks the answer, and keeps both in the journal."""

    def __init__(self, operator: Operator, journal: Journal, clock: RunClock) -> None:
        self.operator = operator
        #: Says where the run is, for the heading of a prompt.
        self.place: Callable[[], str] = str
        #: Lets an operator who sees the phone's screen work it while a prompt is open.
        self.screen: ScreenControl | None = None
        self._journal = journal
        self._clock = clock

    def tell(self, text: str) -> None:
        self.operator.tell(self._journal.mask(text))

    def ask(
        self, prompt: Prompt, limit: float = float("inf"), *, on_touch: Callable[[], None] = lambda: None
    ) -> Answer | None:
        """Returns one of the prompt's choices, or None at the time limit. Raises `Aborted` on that choice.

        `on_touch` is called before the operator works the phone's screen.
        """
        screen = self.screen if self.screen and self.operator.shows_screen and self.screen.refresh() else None
        choices = (*prompt.choices, *(screen.choices if screen else ()), ABORT)
        prompt = replace(prompt, text=self._journal.mask(prompt.text), choices=choices, place=self.place())
        self._journal.record("prompt", prompt=prompt.kind, text=prompt.text)
        deadline = time.monotonic() + limit
        while (answer := self._next_answer(prompt, deadline)) is not None:
            choice = next((choice for choice in choices if choice.key == answer.key), None)
            if choice is None:
                self.tell(f"'{answer.key or 'Enter'}' is none of the choices.")
            elif choice.argument and not (answer.argument or choice.optional):
                self.tell(f"'{choice.key}' needs a {choice.argument} after it.")
            elif screen and choice in screen.choices:
                if problem := screen.serve(answer, on_touch):
                    self.tell(problem)
            elif not self._taken_back(prompt, choice):
                self._journal.record(
                    "answer", key=choice.key, text=f"{choice.label} {answer.argument}".strip()
                )
                if choice is ABORT:
                    raise self._abort("the operator aborted the run")
                return answer
        return None

    def _taken_back(self, prompt: Prompt, choice: Choice) -> bool:
        """Gives a moment to change an answer that a verdict rests on."""
        decides = prompt.kind in ("action", "indication") and choice.key and choice is not ABORT
        return bool(decides) and self.operator.takes_back(f"You answered '{choice.label}'.")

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
