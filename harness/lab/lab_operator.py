"""The operator of a job's run, who is somebody at any PC of the lab."""

import secrets
import threading
from collections.abc import Callable, Iterable
from dataclasses import asdict

from harness.engine.operator import Answer, Choice, Operator, Prompt
from harness.lab.tables import storable
from harness.lab.views import PendingPrompt


class LabOperator(Operator):
    """Holds the run's prompt in memory. A workflow posts it, and delivers the answer."""

    shows_screen = True

    def __init__(self, attended: bool, note: Callable[[str], None]) -> None:
        #: What the run is asking, until it is answered or withdrawn.
        self.prompt: PendingPrompt | None = None
        self._attended, self._note = attended, note
        self._answer: Answer | None = None
        self._changed = threading.Condition()

    def present(self) -> bool:
        return self._attended

    def tell(self, text: str) -> None:
        self._note(text)

    def show(self, prompt: Prompt) -> None:
        self.pose(prompt.kind, prompt.text, prompt.choices, prompt.place)

    def pose(self, kind: str, text: str, choices: Iterable[Choice], place: str = "") -> None:
        described = [asdict(choice) for choice in choices]
        with self._changed:
            self.prompt = PendingPrompt(secrets.token_hex(4), kind, storable(text), described, place)
            self._changed.notify_all()

    def answer(self, timeout: float) -> Answer | None:
        with self._changed:
            return self._changed.wait_for(lambda: self._answer, timeout)

    def withdraw(self) -> None:
        with self._changed:
            self.prompt = self._answer = None

    def await_prompt(self, timeout: float) -> PendingPrompt | None:
        with self._changed:
            return self._changed.wait_for(lambda: self.prompt, timeout)

    def asks(self, id: str) -> bool:
        return (prompt := self.prompt) is not None and prompt.id == id

    def deliver(self, id: str, answer: Answer) -> None:
        """Gives the run an answer, unless it is to a prompt that is over."""
        with self._changed:
            if self.asks(id):
                self.prompt, self._answer = None, answer
                self._changed.notify_all()
