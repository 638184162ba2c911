"""Makes server-sent events by looking for news a few times a second."""

import asyncio
import json
import threading
import time
from collections.abc import AsyncIterator, Callable, Mapping
from itertools import takewhile

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import StreamingResponse

from harness.engine.journal import NotAJournal
from harness.lab.errors import Refused, Unreachable

#: Gives what is new, or nothing; and whether that is the last.
Look = Callable[[], tuple[object, bool]]

_PERIOD_S = 0.2
_QUIET_S = 10.0


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


def stream(request: Request, look: Look, period: float = _PERIOD_S) -> EventStream:
    """Sends what `look` finds, until that is the last or the server closes."""
    return EventStream(_events(request.app.state.closing, look, period), headers={"X-Accel-Buffering": "no"})


async def _events(closing: threading.Event, look: Look, period: float) -> AsyncIterator[str]:
    away, spoke = False, time.monotonic()
    while not closing.is_set():
        try:
            news, last = await run_in_threadpool(look)
        except (Unreachable, Refused, NotAJournal) as error:
            text = "" if away else _event("outage", {"detail": str(error)})
            away, last = True, False
        else:
            text = _event("back", {}) * away + _event("update", news) * bool(news) + _event("end", {}) * last
            away = False
        if text or time.monotonic() > spoke + _QUIET_S:
            yield text or ":\n\n"  # A comment keeps a proxy from closing the stream.
            spoke = time.monotonic()
        if last:
            return
        await asyncio.sleep(1 if away else period)


def _event(name: str, data: object) -> str:
    return f"event: {name}\ndata: {json.dumps(data)}\n\n"


class SentRegions:
    """Remembers what a page has been sent, so that only the rest of a growing region follows."""

    def __init__(self) -> None:
        self._sent: dict[str, str] = {}

    def changes(self, regions: Mapping[str, str]) -> dict[str, tuple[int, list[str]]]:
        """Gives, for each region that differs, how many of its lines stay and the lines after those."""
        changes = {}
        for id, html in regions.items():
            if html != (before := self._sent.get(id)):
                lines = str(html).split("\n")
                pairs = zip(str(before).split("\n") if before else (), lines, strict=False)
                same = sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
                changes[id], self._sent[id] = (same, lines[same:]), html
        return changes
