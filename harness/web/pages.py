"""The pages, their event streams and their forms."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Form, Request, Response
from fastapi.responses import RedirectResponse, StreamingResponse
from pydantic import ValidationError
from starlette.datastructures import ImmutableMultiDict

from harness.lab.errors import Unreachable
from harness.lab.views import Status
from harness.reports.compare import HEADINGS
from harness.reports.page import stream_page
from harness.reports.summary import WRITERS
from harness.reports.templating import content_security_policy
from harness.settings.errors import SettingsError
from harness.settings.meta import KNOWN_KEYS
from harness.web.api_models import PromptAnswer, Submission, explain
from harness.web.console_state import Console, ConsoleState
from harness.web.device_standing import order_for_open_cases
from harness.web.event_stream import SentRegions, stream
from harness.web.job_view import JobView
from harness.web.render import done, download, macros, page

_FINISHED = 10
_HISTORY = 100

router = APIRouter(include_in_schema=False)


@router.get("/")
def overview(console: Console) -> Response:
    return page("overview", regions=_overview(console.lab.status(_FINISHED)), lab=console.lab.name)


@router.get("/events")
def overview_events(console: Console, request: Request) -> Response:
    regions = SentRegions()
    return stream(request, lambda: (regions.changes(_overview(console.lab.status(_FINISHED))), False))


def _overview(status: Status) -> dict[str, str]:
    parts = macros("overview_parts")
    return {
        "stations": parts.stations(status.stations),
        "queue": parts.queue([job for job in status.jobs if not job.finished]),
        "finished": parts.finished([job for job in status.jobs if job.finished]),
    }


@router.get("/submit")
def form(console: Console, request: Request) -> Response:
    return _form(console, {"device": "virtual-phone"} | _fields(request.query_params))


async def _filled_in(request: Request) -> dict[str, Any]:
    return _fields(await request.form(max_files=0))


def _fields(form: ImmutableMultiDict[str, Any]) -> dict[str, Any]:
    """Reads the fields of the submit form. One that is left empty has its default."""
    values: dict[str, Any] = {name: value for name, value in form.items() if value}
    meta = {key: values.pop(key) for key in KNOWN_KEYS if key in values}
    return (
        values
        | {name: list(filter(None, form.getlist(name))) for name in ("cases", "faults")}
        | {"meta": meta}
    )


@router.post("/submit")
def submit(console: Console, values: Annotated[dict[str, Any], Depends(_filled_in)]) -> Response:
    try:
        id = console.submit(Submission.model_validate(values))
    except ValidationError as error:
        return _form(console, values, explain(error.errors()), 422)
    except (SettingsError, Unreachable) as error:
        return _form(console, values, str(error), 503 if isinstance(error, Unreachable) else 422)
    return RedirectResponse(f"/jobs/{id}", 303)


def _form(console: ConsoleState, values: dict[str, Any], refusal: str = "", status: int = 200) -> Response:
    values = Submission.model_construct(device="").model_dump() | values
    return page("submit", status, catalogue=console.catalogue(), form=values, refusal=refusal)


@router.get("/jobs/{id}")
def job(console: Console, id: str, case: str | None = None, attempt: int | None = None) -> Response:
    job, regions = JobView(console, id, case, attempt).look()
    return page("job", job=job, regions=regions)


@router.get("/jobs/{id}/events")
def job_events(
    console: Console, request: Request, id: str, case: str | None = None, attempt: int | None = None
) -> Response:
    watch, sent = JobView(console, id, case, attempt), SentRegions()

    def look() -> tuple[object, bool]:
        job, regions = watch.look()
        return sent.changes(regions), bool(job.finished)

    console.check_job(id)
    return stream(request, look)


@router.post("/jobs/{id}/answer")
def answer(console: Console, request: Request, id: str, answer: Annotated[PromptAnswer, Form()]) -> Response:
    console.lab.answer(id, answer.prompt, answer.key, answer.argument)
    return done(request, f"/jobs/{id}")


@router.post("/jobs/{id}/cancel")
def cancel(console: Console, request: Request, id: str) -> Response:
    console.lab.cancel(id)
    return done(request, f"/jobs/{id}")


@router.post("/stations/{name}/free")
def free(console: Console, request: Request, name: str) -> Response:
    console.lab.free(name)
    return done(request, "/")


@router.get("/jobs/{id}/report.html")
def report(console: Console, id: str) -> Response:
    """Makes the report from the journal, as a run may have none yet, or one in another version's style."""
    index = console.begun(console.lab.job(id))
    return _report_page(stream_page(index.records_of, index.result()))


def _report_page(pieces: Iterator[bytes]) -> Response:
    policy = {"Content-Security-Policy": content_security_policy()}
    return StreamingResponse(pieces, media_type="text/html", headers=policy)


@router.get("/jobs/{id}/comparison")
def comparison(console: Console, id: str, against: str | None = None) -> Response:
    new = console.lab.job(id)
    old, changes = console.comparison(new, against)
    return page("comparison", old=old, new=new, comparison=changes, headings=HEADINGS)


@router.get("/devices")
def devices(console: Console) -> Response:
    return page("devices", devices={name: console.standing(name) for name in console.lab.devices()})


@router.get("/devices/{name}")
def device(console: Console, name: str, build: str | None = None, limit: int = _HISTORY) -> Response:
    limit, matrix = max(limit, 1), console.standing(name)[1]
    row = next(iter(console.matrix(name, build).rows), None)
    # Another build than the last is no longer on the device.
    order = (
        order_for_open_cases(console.lab, row) if row and row.open_cases and row is matrix.rows[0] else None
    )
    jobs = console.lab.history(name, limit + 1)
    return page("device", device=name, matrix=matrix, row=row, order=order, jobs=jobs, limit=limit)


@router.get("/devices/{name}/summary.{ending}")
def summary(
    console: Console, name: str, ending: Literal["html", "csv", "json"], build: str | None = None
) -> Response:
    pieces = WRITERS[f".{ending}"](console.matrix(name, build))
    return _report_page(pieces) if ending == "html" else download(pieces, f"{name}-summary.{ending}")
