"""Serves an app from a thread, so that the signals stay with the caller."""

import errno
import socket
import threading

import uvicorn
from fastapi import FastAPI

from harness.settings.errors import SettingsError
from harness.web.access import AccessRules

_GRACE_S = 3


class WebServer:
    def __init__(self, app: FastAPI, access: AccessRules, port: int) -> None:
        """Takes the port, where requests then wait for `start`. Raises `SettingsError`."""
        self.app = app
        self._socket = _listen(access.host, port)
        host = socket.gethostname() if access.everywhere else access.host
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}/"
        config = uvicorn.Config(
            self.app,
            log_config=None,
            access_log=False,
            ws="none",
            lifespan="off",
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=_GRACE_S,
        )
        self._uvicorn = uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._uvicorn.run, args=([self._socket],), name="web-console", daemon=True
        )

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self.app.state.closing.set()
        self._uvicorn.should_exit = True
        if self.alive:
            self._thread.join(_GRACE_S + 1)
        self._socket.close()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server(("127.0.0.1" if host == "localhost" else host, port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise SettingsError(
                f"port {port} of {host} is in use. Choose another with --port; 0 picks a free one"
            ) from None
        cause = str(error).partition(" (while")[0]
        raise SettingsError(
            f"cannot listen on {host}, port {port}: {cause}. Check --host and --port"
        ) from None
