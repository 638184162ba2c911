"""Plays the MCPTT user: through the device's profile where it has the action, and else through a person."""

from collections.abc import Mapping
from typing import Any

from drivers.errors import DriverError
from drivers.interfaces import Mmi, Sighting
from drivers.mmi.vocabulary import wording
from harness.engine.operator import Answer, Choice, Prompt, Prompter

_DONE = (Choice("", "done"), Choice("x", "it cannot be done", "note", optional=True))
_SEEN = (Choice("y", "yes"), Choice("n", "no", "note", optional=True))


class NotDone(Exception):
    """The person could not do an action. The case is `inconc`."""


def _note(answer: Answer) -> str:
    return f" ({answer.argument})" if answer.argument else ""


class User:
    def __init__(self, mmi: Mmi[Any], prompter: Prompter, patience: float) -> None:
        self._mmi = mmi
        self._prompter = prompter
        self._patience = patience
        self.repertoire = mmi.repertoire(mmi.options)

    def perform(self, action: str, values: Mapping[str, str], *, by_hand: bool = False) -> None:
        if action in self.repertoire and not by_hand:
            self._mmi.perform(action, values)
            return
        text = wording(action, {**values, "password": "from the device file"})
        answer = self._ask(action, Prompt("action", f"On the device: {text}.", _DONE))
        if answer.key == "x":
            raise NotDone(f"the operator could not do this: {text}{_note(answer)}")

    def shows(
        self, indication: str, values: Mapping[str, str], timeout: float, *, by_hand: bool = False
    ) -> Sighting:
        if indication in self.repertoire and not by_hand:
            return self._mmi.shows(indication, values, timeout)
        prompt = Prompt("indication", f"Does the device show {wording(indication, values)}?", _SEEN)
        answer = self._ask(indication, prompt)
        seen = answer.key == "y"
        return Sighting(seen, f"the operator answered {'yes' if seen else 'no'}{_note(answer)}")

    def _ask(self, name: str, prompt: Prompt) -> Answer:
        if not self._prompter.operator.present():
            raise DriverError(
                "the MMI profile", f"lacks '{name}', and there is nobody to ask", "Add it to the profile"
            )
        answer = self._prompter.ask(prompt, self._patience)
        if answer is None:
            problem = f"did not answer within {self._patience:g} s: {prompt.text}"
            raise DriverError("the operator", problem, "Stay at the bench, or raise timeouts.operator")
        return answer
