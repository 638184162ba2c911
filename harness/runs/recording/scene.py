"""Brings the app and the SS to the state in which a test case would use an entry."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from drivers.errors import ProfileError
from drivers.mmi.android.driver import AndroidMmi
from drivers.mmi.android.profile import Step
from harness.engine.preamble import await_log_in, settle
from harness.mcptt.messages import affiliation_request
from harness.mcptt.names import Topic
from harness.runs.mmi_trial import MmiTrial
from harness.runs.recording.draft import Data
from harness.runs.recording.entries import ENTRIES, Entry, lead_in
from harness.runs.recording.errors import RecordingError
from harness.ss.exchange import Change, Sent

#: The statuses that lead up to each indication. None takes the group off the list.
_STATUSES = {
    "affiliated": ("affiliating", "affiliated"),
    "not_affiliated": ("affiliated", "deaffiliating", None),
}
_LOG_OUT_S = 2
_REACTION_S = 0.3


class Scene:
    def __init__(self, trial: MmiTrial, tell: Callable[[str], None]) -> None:
        """Sets the scene up. `tell` is given what is being done, for the person who waits."""
        assert isinstance(trial.mmi, AndroidMmi)
        self.bench, self.mmi = trial.bench, trial.mmi
        #: The entries that the app has been through since its start. None if it was used in other ways too.
        self.played: list[Entry] | None = None
        self._trial = trial
        self._tell = tell
        self._own_status = Topic("affiliation", self.bench.settings.pixit.user_a)

    def recorded(self, entries: Sequence[Entry]) -> list[Entry]:
        repertoire = self.mmi.repertoire(self.mmi.options)
        return [entry for entry in entries if entry.name in repertoire]

    def lead_up_to(self, entry: Entry) -> None:
        """Replays the entries before this one. The app is restarted unless it is on the way there."""
        wanted = self.recorded(lead_in(entry))
        if entry.name != "log_in" and ENTRIES["log_in"] not in wanted:
            raise RecordingError("Record the log-in first, since every other entry starts from it.")
        if self.played is None or self.played != wanted[: len(self.played)]:
            self._restart()
        for earlier in wanted[len(self.played or ()) :]:
            self.play(earlier)

    def play(self, entry: Entry) -> None:
        """Replays a saved entry. An indication's state is brought about first, and must then be seen."""
        self._tell(f"Replaying “{entry.title}”")
        before, self.played = self.played, None
        values = entry.values(self.bench.settings)
        if entry.is_indication:
            self.bring_about(entry)
            sighting = self.mmi.shows(entry.name, values, self.bench.timeouts.indication)
            if not sighting.seen:
                raise RecordingError(f"“{entry.title}” was not seen. The screen has: {sighting.detail}")
        else:
            self.mmi.perform(entry.name, values)
            if entry.causes:
                self.pause()
            self.await_end_of(entry)
        self.played = None if before is None else [*before, entry]

    def await_end_of(self, entry: Entry) -> None:
        """Waits until the exchanges that an entry has caused are over."""
        bench = self.bench
        if entry.name == "log_out":
            bench.await_ue(lambda: not bench.ss.status.registered, _LOG_OUT_S)
        elif entry.name == "log_in" and (stalled := await_log_in(bench)):
            raise RecordingError(f"The log-in {stalled}")
        else:
            settle(bench)

    def run(self, entry: Entry, steps: Sequence[Data]) -> None:
        """Runs steps that are not saved yet, just as a test case would."""
        self.played = None
        checked = [Step.model_validate(step) for step in steps]
        self.mmi.run_steps(entry.name, checked, entry.values(self.bench.settings))

    def bring_about(self, entry: Entry) -> None:
        """Makes the SS send what the indication is about."""
        if entry.name in _STATUSES:
            self.set_status(*_STATUSES[entry.name])
        else:
            pixit = self.bench.settings.pixit
            message = affiliation_request(user=pixit.user_a, asker=pixit.user_b, group=pixit.group_d)
            self._deliver(lambda: self.bench.ss.send(message))

    def set_status(self, *statuses: str | None) -> None:
        """Notifies the app of each status of its user in group D in turn."""
        for status in statuses:
            change = Change(self._own_status, self.bench.settings.pixit.group_d, status)
            self._deliver(partial(self.bench.ss.change_status, change))

    def subscribed(self) -> bool:
        """Tells whether the app follows its own user's affiliations."""
        return self._own_status in self.bench.ss.status.subscriptions

    def pause(self) -> None:
        """Gives the app a moment to act on the last tap or message."""
        self.bench.clock.sleep(_REACTION_S)

    def _deliver(self, send: Callable[[], Sent | None]) -> None:
        bench = self.bench
        if not bench.ss.status.registered:
            raise RecordingError("The app is not registered with the SS. Replay the log-in.")
        if bench.cell and not bench.cell.rrc_connected():
            bench.cell.page()
        if (sent := send()) is None:
            raise RecordingError(
                "The app has not subscribed to its user's affiliation status, so the SS cannot tell it of a "
                f"change. Record “{ENTRIES['subscribe_affiliation'].title}” first."
            )
        bench.await_ue(lambda: sent.done, bench.timeouts.message)
        if not sent.response or sent.response.status >= 300:
            answer = f"answered {sent.response.status} to" if sent.response else "did not answer"
            raise RecordingError(f"The app {answer} the SS's {sent.method}, so it cannot show the state.")

    def _restart(self) -> None:
        """Restarts the app. It is logged out first, since it might stay logged in over a restart."""
        self._tell("Restarting the app")
        self.played, log_out, ss = None, ENTRIES["log_out"], self.bench.ss
        if ss.status.registered and self.recorded([log_out]):
            with suppress(ProfileError):
                self.mmi.perform(log_out.name, log_out.values(self.bench.settings))
                self.await_end_of(log_out)
        if self.bench.cell and not self.bench.modem:
            self._tell("Waiting for the attach. If none comes, switch flight mode on and off on the phone")
        self._trial.restart()
        self.played = []
