"""The running client: one thread with an event loop, from launch to force-stop."""

import asyncio
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from harness.virtual.client.display import Display
from harness.virtual.client.handset import Handset
from harness.virtual.client.seams import Hook, Seams
from harness.virtual.client.session import Session

_STOP_LIMIT_S = 10


class Process:
    """Runs the client. Any thread may call the methods, which take effect in the order of the calls."""

    def __init__(
        self, handset: Handset, hooks: Iterable[Hook], changed: Callable[[str], None] = lambda line: None
    ) -> None:
        self._handset = handset
        self._seams = Seams(hooks)
        self.display = Display(self._seams, changed)
        self._session: Session | None = None
        self._sessions: asyncio.Queue[Session | None] = asyncio.Queue()
        self._loop = asyncio.SelectorEventLoop()
        self._main = self._loop.create_task(self._serve())
        self._thread = threading.Thread(target=self._run, name="reference-client", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop), suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._main)

    async def _serve(self) -> None:
        while session := await self._sessions.get():
            await session.run()

    def _soon(self, work: Callable[[], object]) -> None:
        with suppress(RuntimeError):  # A tap may race with the force-stop.
            self._loop.call_soon_threadsafe(work)

    def log_in(self) -> None:
        def begin() -> None:
            if self._session is None:
                self._session = Session(self._handset, self._seams, self.display)
                self._sessions.put_nowait(self._session)

        self._soon(begin)

    def submit(self, answer: Mapping[str, str]) -> None:
        """Fills in the login form."""
        self._soon(lambda: self._session.answers.put_nowait(answer) if self._session else None)

    def act(self, action: str, **values: object) -> None:
        self._soon(lambda: self._act(action, values))

    def _act(self, action: str, values: Mapping[str, object]) -> None:
        if self._session is None:
            self.display.notice("Failed: you are not logged in")
            return
        self._session.happen(action, **values)
        if action == "log_out":
            self._session, self.display.logged_in = None, False

    def finish(self) -> None:
        """Logs out, and waits within a limit until all that was asked for has been done."""
        self._soon(lambda: self._act("log_out", {}) if self._session else None)
        self._soon(lambda: self._sessions.put_nowait(None))
        self._thread.join(_STOP_LIMIT_S)

    def stop(self) -> None:
        self._soon(self._main.cancel)
        self._thread.join(_STOP_LIMIT_S)
        if self._thread.is_alive():
            raise RuntimeError(f"the reference client did not stop within {_STOP_LIMIT_S} s")
