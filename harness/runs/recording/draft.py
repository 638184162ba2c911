"""The steps of the entry that is being recorded."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from drivers.mmi.android.screen import Screen
from harness.runs.recording.entries import Entry
from harness.runs.recording.selectors import Keys, is_positional, placeholders_in

#: A step or an indication, as a device file has it.
Data = dict[str, Any]
#: What a click on the screen does.
Mode = Literal["record", "point", "pause"]


@dataclass(frozen=True)
class Gesture:
    """One thing that the person did, which may take two steps: scrolling to an element, and tapping it."""

    steps: tuple[Data, ...]
    #: The screen on which it was done.
    screen: Screen | None = None
    #: For each value that a field held already, the step that would have typed it.
    prefilled: Mapping[str, Data] = dataclasses.field(default_factory=dict)

    @property
    def field(self) -> Keys:
        """The selector of the field that it types into. It is empty for any other gesture."""
        return {key: text for key, text in self.steps[-1].get("type", {}).items() if key != "value"}


@dataclass(frozen=True)
class Condition:
    """Something that a sound entry meets."""

    met: bool
    text: str


@dataclass
class Draft:
    entry: Entry
    values: Mapping[str, str]
    gestures: tuple[Gesture, ...] = ()
    mode: Mode = "record"
    #: Whether the person has scrolled since the last step.
    scrolled: bool = False
    #: The selectors of an indication, once they have passed their check, and what that check showed.
    look: Data | None = None
    findings: tuple[Condition, ...] = ()

    def add(self, gesture: Gesture) -> None:
        """Appends a gesture. Typing into the same field again replaces the earlier text."""
        again = bool(self.gestures) and gesture.field and gesture.field == self.gestures[-1].field
        if again:
            gesture = replace(gesture, steps=(*self.gestures[-1].steps[:-1], gesture.steps[-1]))
        self.gestures = (*(self.gestures[:-1] if again else self.gestures), gesture)
        self.scrolled, self.look, self.findings = False, None, ()

    def steps(self, *, finished: bool = True) -> list[Data]:
        """Returns the steps. Once finished, they also type each value that a field held already."""
        steps: list[Data] = []
        used = placeholders_in([gesture.steps for gesture in self.gestures])
        for gesture in reversed(self.gestures):
            typing = {name: step for name, step in gesture.prefilled.items() if finished and name not in used}
            steps[:0] = [*typing.values(), *gesture.steps]
            used |= typing.keys()
        return steps

    def data(self, *, finished: bool = True) -> Data | list[Data]:
        """Returns the entry as a device file has it."""
        if not self.entry.is_indication:
            return self.steps(finished=finished)
        return ({"steps": self.steps()} if self.gestures else {}) | (self.look or {})

    def counts_elements(self) -> bool:
        targets = (target for step in self.steps() for target in step.values())
        return any(isinstance(target, dict) and is_positional(target) for target in targets)
