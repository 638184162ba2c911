"""The regions of a job's page, as the job stands now."""

import time

from harness.lab.views import Job, Note, PendingPrompt
from harness.reports.results import Result
from harness.reports.timeline import AttemptKey
from harness.web.context import Context, Trail
from harness.web.render import macros

_NOTES = 100
#: An answered prompt stays this long, so that the controls do not jump between two steps.
_LINGER_S = 2.0


class Watch:
    """The ladder is of the case and attempt that were asked for, or else of the one that matters most."""

    def __init__(self, context: Context, id: str, case: str | None, attempt: int | None) -> None:
        self._context, self._id, self._case, self._attempt = context, id, case, attempt
        self._notes: list[Note] = []
        self._prompt: PendingPrompt | None = None
        self._asked = 0.0
        self._seen: object = None
        self._regions: dict[str, str] = {}

    def look(self) -> tuple[Job, dict[str, str]]:
        lab = self._context.lab
        job = lab.job(self._id)
        told = lab.notes(job.id, self._notes[-1].n if self._notes else 0)
        self._notes = (self._notes + told)[-_NOTES:]
        if job.prompt or job.finished or time.monotonic() > self._asked + _LINGER_S:
            self._prompt, self._asked = job.prompt, time.monotonic()
        stations = lab.status(0).stations if job.state == "running" else []
        lost = any((one.name, one.state) == (job.station, "lost") for one in stations)
        if (seen := (job, self._prompt, self._notes[-1:], lost)) != self._seen:
            self._regions, self._seen = self._render(job, lost), seen
        return job, self._regions

    def _render(self, job: Job, lost: bool) -> dict[str, str]:
        lab, parts, trail = self._context.lab, macros("job_parts"), self._context.trail(job)
        result = trail.result() if job.finished and trail.records else None
        shown = self._shown(trail, result)
        attempts = trail.attempts()
        outline, steps = None, {}
        if shown:
            outline = next(case for case in trail.records[0]["cases"] if case["id"] == shown[0])
            records = (record for record in trail.of(shown) if record["kind"] in ("step", "step_end"))
            steps = {r["step"]: r.get("verdict", "not_run" if job.finished else "running") for r in records}
        files, previous = (lab.evidence(job.id), lab.previous(job.id)) if result else ({}, None)
        return {
            "head": parts.head(job, result, lost),
            "sidebar": parts.sidebar(job, None if lost else self._prompt, self._notes, files, previous),
            "progress": parts.progress(job, attempts, shown, outline, steps, bool(self._case)),
            "trace": parts.trace(job, shown, shown and trail.ladder(shown)),
        }

    def _shown(self, trail: Trail, result: Result | None) -> AttemptKey | None:
        attempts = trail.attempts()
        attempts = [key for key in attempts if key[0] == self._case] or attempts
        if asked := [key for key in attempts if key == (self._case, self._attempt)]:
            return asked[0]
        for case in result.cases if result else ():
            culprit = result and not self._case and case.verdict == result.verdict != "pass"
            if case.headline and (culprit or case.id == self._case):
                return case.id, case.headline.number
        return attempts[-1] if attempts else None
