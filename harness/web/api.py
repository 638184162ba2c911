"""The JSON API."""

from dataclasses import asdict
from pathlib import PurePath
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Query, Response, Security
from fastapi.security import HTTPBearer

from harness.engine.journal import Record
from harness.lab.errors import Refused
from harness.lab.views import Job, Note, Status
from harness.reports.compare import Comparison, compare
from harness.settings.errors import SettingsError
from harness.web.context import Shared
from harness.web.events import EventStream, stream
from harness.web.models import Answer, Catalogue, Problem, Submission

_PROBLEMS: dict[int | str, str] = {
    401: "The console has a token, and this is not it",
    404: "There is no such job, station, run or file",
    409: "The job or the station is not in a state for that",
    422: "The request or the settings are wrong, or no station could serve the job",
    503: "The database does not answer. Try again",
    "4XX": "A foreign Host (400) or Origin (403), or a body that is too large (413)",
}
_MEDIA = {".json": "application/json", ".jsonl": "application/jsonl", ".xml": "application/xml"}
Count = Annotated[int, Query(ge=0, le=10_000)]

router = APIRouter(
    prefix="/api",
    # This only describes the token. The guard checks it.
    dependencies=[Security(HTTPBearer(auto_error=False, description="Needed if the console has a token"))],
    responses={status: {"model": Problem, "description": text} for status, text in _PROBLEMS.items()},
    generate_unique_id_function=lambda route: route.name,
)


def _raw(media: str) -> dict[str, Any]:
    """Describes a response that is not JSON, though its errors are."""
    content = {"content": {media: {"schema": {"type": "string"}}}}
    return {"response_class": Response, "responses": {200: content}}


@router.get("/catalogue")
def catalogue(context: Shared) -> Catalogue:
    """The names that a submission can use."""
    return context.catalogue()


@router.get("/status")
def status(context: Shared, finished: Count = 100) -> Status:
    """The stations; then the running jobs, the queue in its order, and the latest finished jobs."""
    return context.lab.status(finished)


@router.post("/jobs", status_code=201)
def submit(context: Shared, submission: Submission, response: Response) -> Job:
    try:
        id = context.lab.submit(**submission.model_dump())
    except Refused as error:  # The submission is at fault, and not the lab's state.
        raise SettingsError(*error.problems) from None
    response.headers["Location"] = f"/api/jobs/{id}"
    return context.lab.job(id)


@router.get("/jobs/{id}")
def job(context: Shared, id: str) -> Job:
    return context.lab.job(id)


@router.get("/jobs/{id}/events", **_raw("text/event-stream"))
def events(context: Shared, id: str) -> EventStream:
    """`update` has the job whenever it changes, and `end` follows the last. `outage` lasts until `back`."""
    sent: Job | None = None

    def look() -> tuple[object, bool]:
        nonlocal sent
        before, sent = sent, context.lab.job(id)
        return sent != before and asdict(sent), bool(sent.finished)

    return stream(context, look, id)


@router.post("/jobs/{id}/cancel")
def cancel(context: Shared, id: str) -> Job:
    """A running job is `cancelling` until its bench is safe."""
    return context.lab.cancel(id)


@router.post("/jobs/{id}/answer", status_code=204)
def answer(context: Shared, id: str, answer: Answer) -> None:
    """Answers the job's prompt. That is also how a job is stepped through."""
    context.lab.answer(id, answer.prompt, answer.key, answer.argument)


@router.get("/jobs/{id}/notes")
def notes(context: Shared, id: str, after: int = 0) -> list[Note]:
    """What the run has told its operator, past the note with the number `after`."""
    return context.lab.notes(id, after)


@router.get("/jobs/{id}/journal")
def journal(context: Shared, id: str, start: int = 1) -> list[Record]:
    """The records from the number `start` on."""
    return context.lab.journal(id, start)


@router.get("/jobs/{id}/files")
def files(context: Shared, id: str) -> dict[str, int]:
    """The size of each file of the run, by name."""
    return context.lab.evidence(id)


@router.get("/jobs/{id}/files/{name}", **_raw("application/octet-stream"))
def file(context: Shared, id: str, name: str) -> Response:
    return Response(
        context.lab.read(id, name),
        media_type=_MEDIA.get(PurePath(name).suffix, "application/octet-stream"),
        headers={"Content-Disposition": f'attachment; filename="job-{id}-{quote(name)}"'},
    )


@router.get("/jobs/{id}/comparison")
def comparison(context: Shared, id: str, against: str | None = None) -> Comparison:
    """What has changed since the job `against`, by default the device's previous run."""
    new = context.lab.job(id)
    return compare(context.run_of(context.baseline(new, against)).result(), context.run_of(new).result())


@router.post("/stations/{name}/free")
def free(context: Shared, name: str) -> Job | None:
    """Frees a lost station's device. Gives the job that went back to the queue, if it had one."""
    return context.lab.free(name)


@router.get("/devices")
def devices(context: Shared) -> list[str]:
    """Those that have a history."""
    return context.lab.devices()


@router.get("/devices/{name}/history")
def history(context: Shared, name: str, limit: Count = 100) -> list[Job]:
    """The device's finished jobs, from the latest back."""
    return context.lab.history(name, limit)
