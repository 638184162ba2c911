"""Renders the regions of a job's page, as the job stands now."""

import time

from harness.lab.views import Job, Note, PendingPrompt
from harness.reports.page import render_attempt_ladder
from harness.reports.results import Result
from harness.reports.timeline import AttemptKey
from harness.runs.recording.screen_picture import ScreenPicture
from harness.web.console_state import ConsoleState
from harness.web.journal_index import JournalIndex
from harness.web.render import macros

_NOTES = 100
#: An answered prompt stays this long, so that the controls do not jump between two steps.
_LINGER_S = 2.0


class JobView:
    """Belongs to one open page. It shows the attempt that was asked for, or else the most telling one."""

    def __init__(self, console: ConsoleState, id: str, case: str | None, attempt: int | None) -> None:
        self._console, self._id, self._case, self._attempt = console, id, case, attempt
        self._notes: list[Note] = []
        self._prompt: PendingPrompt | None = None
        self._asked = 0.0
        self._seen: object = None
        self._regions: dict[str, str] = {}
        self._ladder: tuple[object, str] = (None, "")

    def look(self) -> tuple[Job, dict[str, str]]:
        lab = self._console.lab
        job = lab.job(self._id)
        index = self._console.index(job)
        told = lab.notes(job.id, self._notes[-1].n if self._notes else 0)
        self._notes = (self._notes + told)[-_NOTES:]
        lingers = job.state == "running" and (index.asking or time.monotonic() < self._asked + _LINGER_S)
        if job.prompt or not lingers:
            self._prompt, self._asked = job.prompt, time.monotonic()
        stations = lab.status(0).stations if job.state == "running" else []
        lost = any((one.name, one.state) == (job.station, "lost") for one in stations)
        if (seen := (job, self._prompt, self._notes[-1:], lost)) != self._seen:
            self._regions, self._seen = self._render(job, index, lost), seen
        return job, self._regions

    def _render(self, job: Job, index: JournalIndex, lost: bool) -> dict[str, str]:
        lab, parts, prompt = self._console.lab, macros("job_parts"), None if lost else self._prompt
        header = index.header if job.records else None
        result = index.result() if job.finished and header else None
        attempts = index.attempts()
        shown = self._shown(attempts, result)
        outline, steps, checklist = None, {}, None
        if shown:
            outline = next(case for case in index.header["cases"] if case["id"] == shown[0])
            attempt, begun, last = index.attempt(shown)
            steps = {begun: "not_run" if job.finished else "running"}
            steps |= {step.id: step.verdict for step in attempt.steps}
            checklist = attempt.checklist if attempt.checklist.stages and not begun else None
            if self._ladder[0] != (shown, last):
                self._ladder = (shown, last), render_attempt_ladder(lambda: index.records_of(shown))
        files, previous = (lab.evidence(job.id), lab.previous(job.id)) if result else ({}, None)
        touchable = prompt and any(choice["key"] == "screen" for choice in prompt.choices)
        picture = ScreenPicture.of(index.picture) if touchable else None
        warnings = self._console.warnings.get(job.id, ())
        return {
            "head": parts.head(job, header, result, lost),
            "sidebar": parts.sidebar(job, prompt, checklist, self._notes, files, previous, warnings),
            "screen": parts.screen(job, header, prompt, picture) if picture else "",
            "progress": parts.progress(job, attempts, shown, outline, steps, bool(self._case)),
            "trace": parts.trace(job, shown, self._ladder[1]),
        }

    def _shown(self, attempts: list[AttemptKey], result: Result | None) -> AttemptKey | None:
        attempts = [key for key in attempts if key[0] == self._case] or attempts
        if asked := [key for key in attempts if key == (self._case, self._attempt)]:
            return asked[0]
        for case in result.cases if result else ():
            culprit = result and not self._case and case.verdict == result.verdict != "pass"
            if case.headline and (culprit or case.id == self._case):
                return case.id, case.headline.number
        return attempts[-1] if attempts else None
