"""The recorder's routes. Each hands one task to the session, and the page's stream shows what came of it."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, FastAPI, Form, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from harness.runs.recording.draft import Mode
from harness.runs.recording.entries import ENTRIES
from harness.runs.recording.errors import RecordingError
from harness.runs.recording.phone_choice import form_values
from harness.runs.recording.profile_recorder import ProfileRecorder
from harness.runs.recording.session import RecordingSession
from harness.settings.errors import SettingsError
from harness.web.access import AccessRules
from harness.web.event_stream import SentRegions, stream
from harness.web.guarded_app import guarded_app
from harness.web.record.view import RecorderView
from harness.web.render import done, page

_PERIOD_S = 0.05
_NUMBERS = {"tap": 2, "type": 2, "swipe": 4, "press": 0}

router = APIRouter()


class Touch(BaseModel):
    """What the screen panel sends. It has the keys and arguments of a paused job's choices."""

    key: Literal["tap", "type", "swipe", "press"]
    argument: str = Field(max_length=4000, pattern=r"^[^\x00-\x1f\x7f]*$")
    element: str = ""


def recorder_app(session: RecordingSession, access: AccessRules) -> FastAPI:
    app = guarded_app(access, {RecordingError: 409, SettingsError: 422}, openapi_url=None)
    app.state.session = session
    app.include_router(router)
    return app


async def _session(request: Request) -> RecordingSession:
    session: RecordingSession = request.app.state.session
    return session


Session = Annotated[RecordingSession, Depends(_session)]


def _recorder(session: Session) -> ProfileRecorder:
    if not (recorder := session.recorder):
        raise RecordingError("the bench is not up")
    return recorder


Recorder = Annotated[ProfileRecorder, Depends(_recorder)]


@router.get("/")
def recording(session: Session) -> Response:
    if not session.recorder and not session.has_phone():
        return RedirectResponse("/phone", 303)
    return page("record", regions=RecorderView(session).regions())


@router.get("/events")
def events(session: Session, request: Request) -> Response:
    view, sent = RecorderView(session), SentRegions()
    return stream(request, lambda: (sent.changes(view.regions()), False), _PERIOD_S)


@router.post("/bench")
def open_bench(session: Session, request: Request) -> Response:
    session.submit("Bringing the bench up", session.open_bench)
    return done(request, "/")


@router.post("/entries/{name}/{verb}")
def entry(session: Session, recorder: Recorder, request: Request, name: str, verb: str) -> Response:
    tasks = {
        "select": recorder.select,
        "record": recorder.record,
        "replay": recorder.replay,
        "remove": recorder.remove,
        "undo": recorder.undo_save,
        "skip": recorder.select_next,
    }
    if name not in ENTRIES or verb not in tasks:
        raise HTTPException(404)
    session.submit("Getting the app ready", partial(tasks[verb], ENTRIES[name]))
    return done(request, "/")


@router.post("/mode/{mode}")
def set_mode(session: Session, recorder: Recorder, request: Request, mode: Mode) -> Response:
    session.submit("One moment", partial(recorder.set_mode, mode))
    return done(request, "/")


@router.post("/tasks/{verb}")
def task(session: Session, recorder: Recorder, request: Request, verb: str) -> Response:
    tasks = {
        "keep": ("Saving", recorder.keep),
        "undo-step": ("Taking the step back", recorder.undo_step),
        "absence": ("Checking it in the opposite state", recorder.point_at_absence),
        "replay-all": ("Replaying", recorder.replay_all),
    }
    if verb not in tasks:
        raise HTTPException(404)
    session.submit(*tasks[verb])
    return done(request, "/")


@router.post("/touch")
def touch(
    session: Session, recorder: Recorder, request: Request, touch: Annotated[Touch, Form()]
) -> Response:
    pointing = touch.key == "tap" and recorder.draft and recorder.draft.mode == "point"
    label = "Checking it in the opposite state" if pointing else "Working the phone"
    session.submit(label, _gesture(recorder, touch))
    return done(request, "/")


def _gesture(recorder: ProfileRecorder, touch: Touch) -> Callable[[], None]:
    count = _NUMBERS[touch.key]
    *words, text = f"{touch.argument} ".split(" ", count)
    numbers = [int(word) for word in words if word.isascii() and word.isdigit() and len(word) < 6]
    match touch.key, numbers, text[:-1]:
        case "tap", [x, y], "":
            return partial(recorder.tap, x, y, touch.element)
        case "type", [x, y], typed:
            return partial(recorder.type, x, y, typed, touch.element)
        case "swipe", [_, _, _, _], "":
            return partial(recorder.swipe, *numbers)
        case "press", [], "back" | "enter" as key:
            return partial(recorder.press, key)
    raise HTTPException(422, "tap takes X Y, type takes X Y TEXT, swipe X1 Y1 X2 Y2, and press back or enter")


@router.get("/phone")
def phone_form(session: Session) -> Response:
    return _phone_page(session, form_values(session.file.read()), "")


async def _filled_in(request: Request) -> dict[str, str]:
    form = {name: str(value) for name, value in (await request.form(max_files=0)).items()}
    serial, _, package = form.get("app", "").partition(" ")
    return form | {"serial": serial, "package": package}


@router.post("/phone")
def choose_phone(session: Session, form: Annotated[dict[str, str], Depends(_filled_in)]) -> Response:
    if form.get("do") == "find":
        session.submit("Looking for phones", partial(session.find_phones, form.get("adb", ""))).result()
    else:
        session.submit("Bringing the bench up", partial(session.choose_phone, form)).result()
        if not session.trouble:
            return RedirectResponse("/", 303)
    return _phone_page(session, form, session.trouble)


def _phone_page(session: RecordingSession, form: dict[str, str], refusal: str) -> Response:
    virtual = "virtual" in session.file.read().data
    return page(
        "record_phone", 422 if refusal else 200, session=session, form=form, refusal=refusal, virtual=virtual
    )
