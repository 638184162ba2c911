"""Turns what a person does on the picture of the screen into the entries of a device file."""

from collections.abc import Callable
from typing import Any

from drivers.mmi.android.profile import AndroidOptions
from drivers.mmi.android.screen import Node, Screen, is_field, is_system_dialog
from drivers.mmi.vocabulary import PLACEHOLDER
from harness.runs.recording.device_file import Changes
from harness.runs.recording.draft import Condition, Data, Draft, Gesture, Mode
from harness.runs.recording.entries import ENTRIES, Entry, lead_in
from harness.runs.recording.errors import RecordingError
from harness.runs.recording.indication_check import IndicationCheck, absences
from harness.runs.recording.login_form import with_optional_form
from harness.runs.recording.scene import Scene
from harness.runs.recording.screen_mirror import elements_of
from harness.runs.recording.selectors import Keys, SelectorChooser, placeholders_in, with_placeholders
from harness.runs.recording.traffic import Traffic
from harness.settings.bundle import Settings

#: A shorter one is part of many harmless texts.
_SHORTEST_SECRET = 4


class ProfileRecorder:
    """One thread calls the methods that act. Any thread may read the attributes and `conditions`."""

    def __init__(self, scene: Scene, traffic: Traffic, save: Callable[[Changes], Settings]) -> None:
        """Starts to record. `save` writes changes to the device file, and returns its new settings."""
        self.settings = scene.bench.settings
        #: The entry that the page shows, and its steps if it is being recorded.
        self.entry = ENTRIES["log_in"]
        self.draft: Draft | None = None
        #: By entry: whether its last replay worked.
        self.replayed: dict[str, bool] = {}
        #: By entry: what the file had before each change.
        self.earlier: dict[str, list[Any]] = {}
        self._scene, self._traffic, self._save = scene, traffic, save

    def saved(self, entry: Entry) -> Any:
        """Returns the entry as the device file has it, or None."""
        mmi, section, name = entry.path
        return (self.settings.files["device"].data[mmi].get(section) or {}).get(name)

    def conditions(self, draft: Draft) -> list[Condition]:
        """Returns what a sound entry meets, and whether the draft does."""
        entry, used, listed = draft.entry, placeholders_in(draft.steps()), list(draft.findings)
        status = self._scene.bench.ss.status
        if entry.name == "log_in":
            listed.append(
                Condition("service authorisation" in status.stages, "The SS has authorised the app")
            )
            if self.settings.device.preamble == "full" and "sign-in" not in self.settings.device.preloaded:
                listed.append(Condition("password" in used, "A step types the password"))
        elif entry.name == "log_out":
            listed.append(Condition(not status.registered, "The app has de-registered"))
        elif not entry.is_indication:
            listed += [Condition(name in used, f"A step uses the {name}") for name in draft.values]
        if entry.causes:
            sent = self._traffic.request(entry.causes)
            listed.append(Condition(bool(sent), f"The app has sent a {sent or entry.causes}"))
        if draft.counts_elements():
            listed.append(
                Condition(False, "No step finds its element by counting, which a new build may break")
            )
        return listed

    def select(self, entry: Entry) -> None:
        """Shows a saved entry, or begins to record one that the file lacks."""
        self.entry, self.draft = entry, None
        if self.saved(entry) is None:
            self.record(entry)

    def select_next(self, after: Entry | None = None) -> None:
        """Goes on to the next entry that the file lacks, if there is one."""
        entries = list(ENTRIES.values())
        ahead = entries[entries.index(after) + 1 :] if after else entries
        self.draft = None
        if entry := next((one for one in ahead if self.saved(one) is None and not one.optional), None):
            self.select(entry)

    def record(self, entry: Entry, gestures: tuple[Gesture, ...] = ()) -> None:
        """Begins to record an entry. The file keeps the old one until the new one is kept."""
        self.entry, self.draft = entry, None
        self._scene.lead_up_to(entry)
        self._traffic.clear()
        draft = Draft(entry, entry.values(self.settings), gestures)
        if entry.is_indication:
            self._scene.played = None
            self._scene.bring_about(entry)
        if gestures:
            self._scene.run(entry, draft.steps(finished=False))
        self.draft = draft

    def undo_step(self) -> None:
        """Takes the last step back, and brings the app to where it was before that step."""
        draft = self._open_draft()
        self.record(draft.entry, draft.gestures[:-1])

    def set_mode(self, mode: Mode) -> None:
        draft = self._open_draft()
        draft.mode = "record" if mode == "point" and not draft.entry.is_indication else mode

    def tap(self, x: int, y: int, element: str = "") -> None:
        """Taps or points. `element` is the key of what the person saw there."""
        if not (draft := self._recording()):
            self._scene.mmi.tap(x, y)
            return
        screen, node = self._element(x, y, element)
        chooser = self._chooser(screen, draft)
        if draft.mode == "point":
            self._point(draft, chooser, node)
            return
        keys = _found(chooser.for_tap(node))
        if is_system_dialog(node.get("package", "")) and not placeholders_in(keys):
            if not screen.crash_dialog():  # A run must stop at that one.
                self._dismiss_always(keys)
            self._scene.mmi.tap(x, y)
            return
        fields = (one for one in elements_of(screen).values() if is_field(one))
        prefilled = {
            name: {"type": {**field_keys, "value": f"{{{name}}}"}}
            for field in fields
            for name, value in draft.values.items()
            if field.get("text", "").strip() == value and (field_keys := chooser.for_field(field))
        }
        self._do(draft, screen, node, keys, {"tap": keys}, prefilled)

    def type(self, x: int, y: int, text: str, element: str = "") -> None:
        """Replaces the text of the field at a point. A placeholder in `text` stands for its value."""
        password = self.settings.device.login.password
        if not (draft := self._recording()):
            self._scene.mmi.type_at(x, y, text.replace("{password}", password))
            return
        screen, node = self._element(x, y, element)
        if not is_field(node):
            raise RecordingError("There is no field at that point.")
        hidden = node.get("password") == "true"
        known = {"password": password} if hidden else {**draft.values, "password": password}
        value = with_placeholders(text, known)
        out_of_place = "password" in placeholders_in(value) - draft.values.keys()
        if out_of_place or self._holds_secret(PLACEHOLDER.sub(" ", value)):
            raise RecordingError("A step never stores a secret. Only the log-in can type the password.")
        if hidden and value not in ("", "{password}"):
            raise RecordingError(
                "That is not the password of the device file, and a step never stores one. "
                "Enter it under “Phone and app” first."
            )
        keys = _found(self._chooser(screen, draft).for_field(node))
        self._do(draft, screen, node, keys, {"type": {**keys, "value": value}}, {})

    def swipe(self, x1: int, y1: int, x2: int, y2: int) -> None:
        """Scrolls. The step that follows is recorded with `scroll_to`, which finds its element anywhere."""
        if draft := self._recording():
            draft.scrolled = True
        self._scene.played = None
        self._scene.mmi.swipe(x1, y1, x2, y2)

    def press(self, key: str) -> None:
        if draft := self._recording():
            gesture = Gesture(({"press": key},), self._scene.mmi.screen())
            self._scene.run(draft.entry, gesture.steps)
            draft.add(gesture)
        else:
            self._scene.mmi.press(key)

    def point_at_absence(self) -> None:
        """Records `not_affiliated` for an app that takes the group off its list."""
        self._check(self._open_draft(), absences(self.saved(ENTRIES["affiliated"])))

    def keep(self) -> None:
        """Saves the draft, and goes on to the next entry."""
        draft = self._open_draft()
        if draft.entry.is_indication and not draft.look:
            raise RecordingError("Point at what shows it first.")
        sound = all(condition.met for condition in self.conditions(draft))
        data = draft.data()
        if draft.entry.name == "log_in":
            data = with_optional_form(draft, self._scene.mmi.screen(), lambda one: self._chooser(one, draft))
        self._replace(draft.entry, data)
        self.draft = None
        if sound:
            self._scene.await_end_of(draft.entry)
            self._scene.played = [*self._scene.recorded(lead_in(draft.entry)), draft.entry]
        self.select_next(draft.entry)

    def remove(self, entry: Entry) -> None:
        self._replace(entry, None)

    def undo_save(self, entry: Entry) -> None:
        """Puts back what the file had for the entry before its last change."""
        if not (earlier := self.earlier.get(entry.name)):
            raise RecordingError(f"“{entry.title}” has not been changed, so there is nothing to undo.")
        self._write({entry.path: earlier[-1]})
        earlier.pop()
        self.entry, self.draft = entry, None
        self.replayed.pop(entry.name, None)

    def replay(self, entry: Entry) -> None:
        """Plays a saved entry from the state in which a test case would. An indication is checked again."""
        self.entry, self.draft = entry, None
        if self.saved(entry) is None:
            raise RecordingError(f"“{entry.title}” is not recorded.")
        self.replayed[entry.name] = False
        self._scene.lead_up_to(entry)
        self._traffic.clear()
        self._scene.play(entry)
        bench = self._scene.bench
        if entry.causes and not bench.await_ue(
            lambda: self._traffic.request(entry.causes), bench.timeouts.message
        ):
            raise RecordingError(f"The steps of “{entry.title}” ran, but the app sent no {entry.causes}.")
        if entry.is_indication:
            look, played = dict(self.saved(entry)), self._scene.played
            steps = tuple(Gesture((step,)) for step in look.pop("steps", None) or ())
            IndicationCheck(self._scene, Draft(entry, entry.values(self.settings), steps)).choose([look])
            self._scene.played = played
        self.replayed[entry.name] = True

    def replay_all(self) -> None:
        for entry in self._scene.recorded(list(ENTRIES.values())):
            self.replay(entry)

    def _open_draft(self) -> Draft:
        if not self.draft:
            raise RecordingError("Nothing is being recorded. Choose an entry first.")
        return self.draft

    def _recording(self) -> Draft | None:
        """Returns the draft that a touch belongs to, if it belongs to one."""
        self._scene.played = None
        return self.draft if self.draft and self.draft.mode != "pause" else None

    def _element(self, x: int, y: int, key: str) -> tuple[Screen, Node]:
        screen = self._scene.mmi.screen()
        for element, node in reversed(elements_of(screen).items()):
            left, top, right, bottom = element.bounds
            if element.key == key or (not key and left <= x < right and top <= y < bottom):
                return screen, node
        raise RecordingError(
            "The screen had changed, so nothing was done. Click again."
            if key
            else "The app names no element at that point, so no step could find it again."
        )

    def _chooser(self, screen: Screen, draft: Draft) -> SelectorChooser:
        package, password = self._scene.mmi.options.package, self.settings.device.login.password
        return SelectorChooser(screen, package, draft.values, password)

    def _holds_secret(self, text: str) -> bool:
        return any(secret in text for secret in self.settings.secrets() if len(secret) >= _SHORTEST_SECRET)

    def _do(self, draft: Draft, screen: Screen, node: Node, keys: Keys, step: Data, prefilled: Data) -> None:
        """Does and records a step, allowing for an app that a test case has left scrolled or elsewhere."""
        in_a_list = any(outer.get("scrollable") == "true" for outer in node.iterancestors())
        scroll = draft.scrolled or in_a_list or (draft.entry.name == "log_out" and not draft.gestures)
        self._scene.run(draft.entry, [step])
        draft.add(Gesture(({"scroll_to": keys}, step) if scroll else (step,), screen, prefilled))

    def _dismiss_always(self, keys: Keys) -> None:
        """Has a system dialog's button tapped whenever it shows, since it comes only now and then."""
        listed = self.settings.files["device"].data["mmi"].get("dismiss") or []
        if keys not in listed:
            self._write({("mmi", "dismiss"): [*listed, keys]})

    def _point(self, draft: Draft, chooser: SelectorChooser, node: Node) -> None:
        pixit = self.settings.pixit
        look = _found(chooser.for_look(node, [pixit.group_a, pixit.group_b]))
        self._check(
            draft, [*({"within": outer, "look": look} for outer in chooser.containers(node)), {"look": look}]
        )

    def _check(self, draft: Draft, candidates: list[Data]) -> None:
        draft.look, draft.findings = None, ()
        draft.look, draft.findings = IndicationCheck(self._scene, draft).choose(candidates)
        draft.mode = "record"

    def _replace(self, entry: Entry, data: Any) -> None:
        before = self.saved(entry)
        self._write({entry.path: data})
        self.earlier.setdefault(entry.name, []).append(before)
        self.replayed.pop(entry.name, None)

    def _write(self, changes: Changes) -> None:
        self.settings = self._save(changes)
        saved, mmi = self.settings.drivers["mmi"].options, self._scene.mmi
        assert isinstance(saved, AndroidOptions)
        profile = {name: getattr(saved, name) for name in ("actions", "indications", "dismiss")}
        mmi.use_profile(mmi.options.model_copy(update=profile))


def _found(keys: Keys | None) -> Keys:
    if keys is None:
        raise RecordingError("No selector finds that element alone. It may be disabled, or have no text.")
    return keys
