"""Proves that an indication's selectors match in its state, and do not match in the opposite one."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from drivers.errors import ProfileError
from drivers.mmi.android.profile import Indication
from drivers.mmi.vocabulary import PLACEHOLDER
from harness.runs.recording.draft import Condition, Data, Draft
from harness.runs.recording.entries import ENTRIES
from harness.runs.recording.errors import RecordingError
from harness.runs.recording.scene import Scene
from harness.runs.recording.selectors import placeholders_in

#: For each indication: the opposite state in words, the statuses that bring it about, and the passing
#: status between the two. A request cannot be withdrawn, so its opposite is a fresh log-in.
_OPPOSITES: dict[str, tuple[str, tuple[str | None, ...], str]] = {
    "affiliated": ("the user is not affiliated", ("deaffiliating", None), "affiliating"),
    "not_affiliated": ("the user is affiliated", ("affiliating", "affiliated"), "deaffiliating"),
    "affiliation_requested": ("there is no request", (), ""),
}
_POLL_S = 0.2


def absences(affiliated: Data | None) -> list[Data]:
    """Returns ways to say that the app no longer lists the group, from the entry for `affiliated`."""
    if not (affiliated and affiliated.get("look") and affiliated.get("within")):
        raise RecordingError(
            "This needs the entry “Shows affiliated”, in a list with an id, or an empty screen would pass."
        )
    look = affiliated["look"]
    named = [found[0] for found in PLACEHOLDER.finditer(look.get("text") or look.get("text_matches") or "")]
    any_status = [{"text_matches": ".*".join(named)}] if set(named) == {"{user}", "{group}"} else []
    return [{"within": affiliated["within"], "absent": absent} for absent in (*any_status, look)]


class IndicationCheck:
    """Starts and ends with the indication's state brought about, and the app on the screen that shows it."""

    def __init__(self, scene: Scene, draft: Draft) -> None:
        self._scene, self._draft, self._entry = scene, draft, draft.entry
        self._clock, self._limit = scene.bench.clock, scene.bench.timeouts.indication

    def choose(self, candidates: Sequence[Data]) -> tuple[Data, tuple[Condition, ...]]:
        """Returns the first candidate that passes, and what was found. Raises `RecordingError`."""
        opposite, _, passing = _OPPOSITES[self._entry.name]
        if not (candidates := [one for one in candidates if self._seen(one)]):
            raise RecordingError("That does not match what the screen shows now. Point at something else.")
        findings = self._names(candidates[0])
        try:
            candidates = self._not_seen_in_opposite_state(candidates)
            hasty = bool(candidates and passing) and self._seen_while(passing, candidates[0])
        finally:
            self._restore()
        if not candidates:
            raise RecordingError(
                f"That also matches when {opposite}, so it would pass a faulty app. Point at "
                "what changes with the state. If nothing does, the app is at fault: leave this to a person."
            )
        if not self._holds(lambda: bool(self._seen(candidates[0]))):
            raise RecordingError("That did not match when the state came back. Point at something else.")
        findings += [
            Condition(True, "It matches in this state"),
            Condition(True, f"It does not when {opposite}"),
        ]
        if passing:
            findings.append(Condition(not hasty, f"It does not while the status is only “{passing}”"))
        return candidates[0], tuple(findings)

    def _names(self, candidate: Data) -> list[Condition]:
        """Checks that a look names its subject, since 5.3 asks about user B while A is in the same group."""
        used = placeholders_in([self._draft.steps(), candidate])
        left_out = self._scene.bench.settings.device.not_applicable
        if "user" in self._draft.values.keys() - used and not {"5.3", "5.3/TP3"} & set(left_out):
            raise RecordingError(
                f"Nothing there names {self._draft.values['user']}, so case 5.3 would take one user's "
                "status for another's. Point at something that does, or leave this to a person."
            )
        return [Condition("group" in used, "It names the group by its URI, so it fits any PIXIT")]

    def _not_seen_in_opposite_state(self, candidates: list[Data]) -> list[Data]:
        if statuses := _OPPOSITES[self._entry.name][1]:
            self._scene.set_status(*statuses)
        else:
            self._scene.played = None
            self._scene.lead_up_to(self._entry)
            if self._scene.subscribed():  # In case 5.3, the user has just left the group of the request.
                self._scene.played = None
                self._scene.bring_about(ENTRIES["not_affiliated"])
            self._navigate()
        self._holds(lambda: any(self._seen(one) is False for one in candidates))
        self._scene.pause()  # A list is empty for a moment while it is redrawn.
        return [one for one in candidates if self._seen(one) is False]

    def _seen_while(self, status: str, candidate: Data) -> bool:
        self._scene.set_status(status)
        self._scene.pause()
        return bool(self._seen(candidate))

    def _restore(self) -> None:
        if _OPPOSITES[self._entry.name][1]:
            self._scene.bring_about(self._entry)
            return
        if self._draft.gestures:  # The steps have left the screen on which they begin.
            self._scene.lead_up_to(self._entry)
        self._scene.bring_about(self._entry)
        self._scene.run(self._entry, self._draft.steps())

    def _holds(self, condition: Callable[[], bool]) -> bool:
        """Waits for the condition. A screen that is drawn only when it is opened is opened again."""
        if self._clock.poll(condition, self._limit, _POLL_S):
            return True
        self._navigate()
        return condition()

    def _navigate(self) -> None:
        with suppress(ProfileError):
            self._scene.run(self._entry, self._draft.steps())

    def _seen(self, candidate: Data) -> bool | None:
        """Looks once. Returns None if a test case would end in `error`, since `within` is not there."""
        try:
            indication = Indication.model_validate(candidate)
            return self._scene.mmi.look(self._entry.name, indication, self._draft.values, 0).seen
        except ProfileError:
            return None
