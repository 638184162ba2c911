"""The JSON API."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import islice
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response, Security
from fastapi.responses import StreamingResponse
from fastapi.security import HTTPBearer

from harness.lab.errors import Refused
from harness.lab.views import Job, Note, Status
from harness.records.kinds import Record
from harness.reports.compare import Comparison
from harness.settings.errors import SettingsError
from harness.web.api_models import Catalogue, Problem, PromptAnswer, Submission
from harness.web.console_state import Console
from harness.web.event_stream import EventStream, stream
from harness.web.render import download

_PROBLEMS: dict[int | str, str] = {
    401: "The console has a token, and this is not it",
    404: "There is no such job, station, run or file",
    409: "The job or the station is not in a state for that",
    422: "The request or the settings are wrong, or no station could serve the job",
    503: "The database does not answer. Try again",
    "4XX": "A foreign Host (400) or Origin (403), or a body that is too large (413)",
}
_PIECE = 256 << 10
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
def catalogue(console: Console) -> Catalogue:
    """Lists the names that a submission can use."""
    return console.catalogue()


@router.get("/status")
def status(console: Console, finished: Count = 100) -> Status:
    """Lists the stations, then the running jobs, the queue in its order, and the latest finished jobs."""
    return console.lab.status(finished)


@router.post("/jobs", status_code=201)
def submit(console: Console, submission: Submission, response: Response) -> Job:
    """Queues a job."""
    try:
        id = console.submit(submission)
    except Refused as error:  # The submission is at fault, and not the lab's state.
        raise SettingsError(*error.problems) from None
    response.headers["Location"] = f"/api/jobs/{id}"
    return console.lab.job(id)


@router.get("/jobs/{id}")
def job(console: Console, id: str) -> Job:
    """Gives a job as it stands, with its prompt and its verdict."""
    return console.lab.job(id)


@router.get("/jobs/{id}/events", **_raw("text/event-stream"))
def events(console: Console, request: Request, id: str) -> EventStream:
    """Streams an `update` whenever the job changes, then `end`. A database's `outage` lasts until `back`."""
    sent: Job | None = None

    def look() -> tuple[object, bool]:
        nonlocal sent
        before, sent = sent, console.lab.job(id)
        return sent != before and asdict(sent), bool(sent.finished)

    console.check_job(id)
    return stream(request, look)


@router.post("/jobs/{id}/cancel")
def cancel(console: Console, id: str) -> Job:
    """Cancels a job. A running one is `cancelling` until its bench is safe."""
    return console.lab.cancel(id)


@router.post("/jobs/{id}/answer", status_code=204)
def answer(console: Console, id: str, answer: PromptAnswer) -> None:
    """Answers the job's prompt. That is also how a job is stepped through."""
    console.lab.answer(id, answer.prompt, answer.key, answer.argument)


@router.get("/jobs/{id}/notes")
def notes(console: Console, id: str, after: int = 0) -> list[Note]:
    """Lists what the run has told its operator, past the note with the number `after`."""
    return console.lab.notes(id, after)


@router.get("/jobs/{id}/journal", response_model=list[dict[str, Any]])
def journal(
    console: Console, id: str, start: int = 1, limit: Annotated[int | None, Query(ge=1, le=1 << 31)] = None
) -> Response:
    """Streams the records from the number `start` on. With `limit`, the `Link` header names the next page."""
    job, headers = console.lab.job(id), {}
    if limit and (following := max(start, 1) + limit) <= job.records:
        headers["Link"] = f'</api/jobs/{job.id}/journal?start={following}&limit={limit}>; rel="next"'
    records = islice(console.lab.records(id, start), limit)
    return StreamingResponse(_json_array(records), media_type="application/json", headers=headers)


def _json_array(records: Iterable[Record]) -> Iterator[str]:
    pieces, size = ["["], 0
    for number, record in enumerate(records):
        pieces.append("," * (number > 0) + json.dumps(record, separators=(",", ":")))
        if (size := size + len(pieces[-1])) > _PIECE:
            yield "".join(pieces)
            pieces, size = [], 0
    yield "".join(pieces) + "]"


@router.get("/jobs/{id}/files")
def files(console: Console, id: str) -> dict[str, int]:
    """Gives the size of each file of the run, by name."""
    return console.lab.evidence(id)


@router.get("/jobs/{id}/files/{name}", **_raw("application/octet-stream"))
def file(console: Console, id: str, name: str) -> Response:
    """Streams one of the files that `files` lists."""
    finished = console.lab.job(id).finished
    response = download(console.lab.stream(id, name), f"job-{id}-{name}")
    if finished:  # Until then, the journal may grow while it is sent.
        response.headers["Content-Length"] = str(console.lab.evidence(id)[name])
    return response


@router.get("/jobs/{id}/comparison")
def comparison(console: Console, id: str, against: str | None = None) -> Comparison:
    """Says what has changed since the job `against`, by default the device's previous run."""
    return console.comparison(console.lab.job(id), against)[1]


@router.post("/stations/{name}/free")
def free(console: Console, name: str) -> Job | None:
    """Frees a lost station's device. Gives the job that went back to the queue, if it had one."""
    return console.lab.free(name)


@router.get("/devices")
def devices(console: Console) -> list[str]:
    """Lists the devices that have a finished job."""
    return console.lab.devices()


@router.get("/devices/{name}/history")
def history(console: Console, name: str, limit: Count = 100) -> list[Job]:
    """Lists the device's finished jobs, from the latest back."""
    return console.lab.history(name, limit)


@router.get("/devices/{name}/summary")
def summary(console: Console, name: str, build: str | None = None) -> dict[str, Any]:
    """Gives the latest verdict of each case on each build, as `mcxbench summary` writes it in JSON."""
    return console.matrix(name, build).as_json()
