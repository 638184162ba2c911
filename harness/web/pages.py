"""The pages, their event streams and their forms."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Form, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from pydantic import ValidationError

from harness.lab.errors import NotFound, Unreachable
from harness.lab.views import Status
from harness.reports.compare import HEADINGS, compare
from harness.reports.page import content_security_policy, render_page
from harness.reports.records import checked
from harness.reports.results import summarise
from harness.settings.errors import SettingsError
from harness.web.context import Context, Shared
from harness.web.events import Regions, stream
from harness.web.models import Answer, Submission, explain
from harness.web.render import SCRIPT, macros, page, wants_json
from harness.web.watch import Watch

_FINISHED = 10
_HISTORY = 100

router = APIRouter(include_in_schema=False)


@router.get("/static/console.js")
async def script() -> Response:
    return Response(SCRIPT, media_type="text/javascript")


@router.get("/")
def overview(context: Shared) -> Response:
    return page("overview", regions=_board(context.lab.status(_FINISHED)), lab=context.lab.name)


@router.get("/events")
def overview_events(context: Shared) -> Response:
    regions = Regions()
    return stream(context, lambda: (regions.changes(_board(context.lab.status(_FINISHED))), False))


def _board(status: Status) -> dict[str, str]:
    parts = macros("overview_parts")
    return {
        "stations": parts.stations(status.stations),
        "queue": parts.queue([job for job in status.jobs if not job.finished]),
        "finished": parts.finished([job for job in status.jobs if job.finished]),
    }


@router.get("/submit")
def form(context: Shared, device: str = "virtual-phone") -> Response:
    return _form(context, {"device": device})


async def _filled_in(request: Request) -> dict[str, Any]:
    """A field that is left empty has its default."""
    form = await request.form(max_files=0)
    values: dict[str, Any] = {name: value for name, value in form.items() if value}
    return values | {name: list(filter(None, form.getlist(name))) for name in ("cases", "faults")}


@router.post("/submit")
def submit(context: Shared, values: Annotated[dict[str, Any], Depends(_filled_in)]) -> Response:
    try:
        id = context.lab.submit(**Submission.model_validate(values).model_dump())
    except ValidationError as error:
        return _form(context, values, explain(error.errors()), 422)
    except (SettingsError, Unreachable) as error:
        return _form(context, values, str(error), 503 if isinstance(error, Unreachable) else 422)
    return RedirectResponse(f"/jobs/{id}", 303)


def _form(context: Context, values: dict[str, Any], refusal: str = "", status: int = 200) -> Response:
    values = Submission.model_construct(device="").model_dump() | values
    return page("submit", status, catalogue=context.catalogue(), form=values, refusal=refusal)


@router.get("/jobs/{id}")
def job(context: Shared, id: str, case: str | None = None, attempt: int | None = None) -> Response:
    job, regions = Watch(context, id, case, attempt).look()
    return page("job", job=job, regions=regions)


@router.get("/jobs/{id}/events")
def job_events(context: Shared, id: str, case: str | None = None, attempt: int | None = None) -> Response:
    watch, sent = Watch(context, id, case, attempt), Regions()

    def look() -> tuple[object, bool]:
        job, regions = watch.look()
        return sent.changes(regions), bool(job.finished)

    return stream(context, look, id)


@router.post("/jobs/{id}/answer")
def answer(context: Shared, request: Request, id: str, answer: Annotated[Answer, Form()]) -> Response:
    context.lab.answer(id, answer.prompt, answer.key, answer.argument)
    return _done(request, f"/jobs/{id}")


@router.post("/jobs/{id}/cancel")
def cancel(context: Shared, request: Request, id: str) -> Response:
    context.lab.cancel(id)
    return _done(request, f"/jobs/{id}")


@router.post("/stations/{name}/free")
def free(context: Shared, request: Request, name: str) -> Response:
    context.lab.free(name)
    return _done(request, "/")


def _done(request: Request, back: str) -> Response:
    """The page's script stays where it is, and learns the outcome from its stream."""
    return Response(status_code=204) if wants_json(request) else RedirectResponse(back, 303)


@router.get("/jobs/{id}/report.html")
def report(context: Shared, id: str) -> Response:
    """Made from the journal: a run may have no report yet, or one in another version's style."""
    records = checked(context.run_of(context.lab.job(id)).records[:])
    policy = {"Content-Security-Policy": content_security_policy()}
    return HTMLResponse(render_page(records, summarise(records)), headers=policy)


@router.get("/jobs/{id}/comparison")
def comparison(context: Shared, id: str, against: str | None = None) -> Response:
    new = context.lab.job(id)
    old = context.baseline(new, against)
    changes = compare(context.run_of(old).result(), context.run_of(new).result())
    return page("comparison", old=old, new=new, comparison=changes, headings=HEADINGS)


@router.get("/devices")
def devices(context: Shared) -> Response:
    return page("devices", histories={name: context.lab.history(name, 12) for name in context.lab.devices()})


@router.get("/devices/{name}")
def history(context: Shared, name: str, limit: int = _HISTORY) -> Response:
    if not (jobs := context.lab.history(name, max(limit, 1) + 1)):
        raise NotFound(f"no job of a device '{name}' has finished")
    return page("history", device=name, jobs=jobs, limit=max(limit, 1))
