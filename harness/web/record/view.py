"""Renders the regions of the recorder's page, as the session stands now."""

from collections.abc import Iterator
from typing import Any

from harness.reports.page import render_attempt_ladder
from harness.runs.recording.entries import CHAPTERS, ENTRIES
from harness.runs.recording.session import RecordingSession
from harness.runs.recording.yaml_edit import one_line
from harness.web.render import macros


class RecorderView:
    """Belongs to one open page. The phone's screen is read only while a page is open."""

    def __init__(self, session: RecordingSession) -> None:
        self._session = session
        self._shown: object = None
        self._regions: dict[str, str] = {}

    def regions(self) -> dict[str, str]:
        session, traffic = self._session, self._session.traffic
        if mirror := session.mirror:
            mirror.refresh_if_old()
        # The turn is read first, so that a page is never freed for clicks while it shows an earlier state.
        turn = "" if session.busy else str(session.tasks_done)
        draft = recorder.draft if (recorder := session.recorder) else None
        conditions = recorder.conditions(draft) if recorder and draft else []
        state = turn, session.busy, mirror and mirror.picture, traffic.records_seen, conditions
        if state != self._shown:
            self._regions, self._shown = self._render(turn), state
        return self._regions

    def _render(self, turn: str) -> dict[str, str]:
        session, parts = self._session, macros("record_parts")
        recorder, mirror = session.recorder, session.mirror
        if not (recorder and mirror):
            return {"entries": "", "screen": "", "card": parts.no_bench(session, turn), "traffic": ""}
        entry, draft = recorder.entry, recorder.draft
        saved = {name: recorder.saved(one) is not None for name, one in ENTRIES.items()}
        needed = [name for name, one in ENTRIES.items() if saved[name] or not one.optional]
        conditions = recorder.conditions(draft) if draft else []
        finished = bool(entry.causes and session.traffic.request(entry.causes))
        data = draft.data(finished=finished) if draft else recorder.saved(entry)
        lines = [(verb, session.masked(target)) for verb, target in _lines(data)]
        values = entry.values(recorder.settings)
        messages = session.traffic.messages()
        stages = session.traffic.checklist() if entry.name == "log_in" else None
        return {
            "entries": parts.entries(CHAPTERS, recorder, saved, needed),
            "screen": parts.screen(mirror.picture, draft, values),
            "card": parts.card(session, turn, entry, draft, values, lines, conditions, saved, needed, stages),
            "traffic": parts.traffic(
                messages and render_attempt_ladder(lambda: messages), session.traffic.ss_address
            ),
        }


def _lines(data: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yields a verb and its object for each step of an entry, and for each selector of an indication."""
    for step in data if isinstance(data, list) else [data or {}]:
        for verb, target in step.items():
            if isinstance(target, list):
                yield from _lines(target, "then " if verb == "then" else "")
            elif target is not None:
                text = one_line(target)
                yield prefix + verb.replace("_", " "), text[1:-1] if isinstance(target, dict) else text
