"""Emulates the far end of a serial port: a pty, a plain TCP socket or an RFC 2217 port server."""

import os
import selectors
import shutil
import socket
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Literal

from harness.virtual.instruments.server import HOST, LoopbackServer

Transport = Literal["pty", "socket", "rfc2217"]


@dataclass(frozen=True)
class Wire:
    #: Waits for bytes, at most the seconds given. Raises `OSError` once the wire is gone.
    receive: Callable[[float | None], bytes]
    send: Callable[[bytes], None]


class TcpPort:
    """Serves as a port server does: it keeps listening while the modem is away, and drops each caller."""

    def __init__(self, scheme: str, serve: Callable[[Wire], None]) -> None:
        self._scheme = scheme
        self._serve = serve
        self._server = LoopbackServer("modem", self._accepted)
        self._plugged = False

    @property
    def name(self) -> str:
        return f"{self._scheme}://{HOST}:{self._server.port}"

    def plug(self) -> None:
        self._plugged = True
        self._server.start()

    def unplug(self) -> None:
        self._plugged = False
        self._server.drop()

    def close(self) -> None:
        self._server.close()

    def _accepted(self, connection: socket.socket) -> None:
        if not self._plugged:
            return

        def receive(timeout: float | None) -> bytes:
            connection.settimeout(timeout)
            with suppress(TimeoutError):
                if not (data := connection.recv(4096)):
                    raise ConnectionResetError
                return data
            return b""

        if self._scheme == "socket":
            self._serve(Wire(receive, connection.sendall))
            return
        import serial.rfc2217

        # The manager wants a port to apply the line settings to.
        settings: Any = serial.serial_for_url("loop://")
        with settings:
            writer: Any = SimpleNamespace(write=connection.sendall)
            telnet = serial.rfc2217.PortManager(settings, writer)
            self._serve(
                Wire(
                    lambda timeout: b"".join(telnet.filter(receive(timeout))),
                    lambda data: connection.sendall(b"".join(telnet.escape(data))),
                )
            )


class PtyPort:
    """Serves on a pty. Its name is a link, which stays the same over a replug as a udev name does."""

    def __init__(self, serve: Callable[[Wire], None]) -> None:
        self.name = ""
        self._serve = serve
        self._plugged: ExitStack | None = None

    def plug(self) -> None:
        if sys.platform == "win32":
            raise OSError("Windows has no pty: use the transport socket")
        import tty

        if self._plugged:
            return
        self.name = self.name or str(Path(tempfile.mkdtemp(prefix="mcxbench-")) / "ttyUSB0")
        self._plugged = stack = ExitStack()
        # The slave end stays open here, or the master would fail whenever no driver has it.
        master, slave = os.openpty()
        stack.callback(os.close, master)
        stack.callback(os.close, slave)
        tty.setraw(slave)
        os.set_blocking(master, False)
        Path(self.name).symlink_to(os.ttyname(slave))
        stack.callback(Path(self.name).unlink)
        stop, stopped = socket.socketpair()
        thread = threading.Thread(target=self._run, args=(master, stopped), name="modem", daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.close)

    def unplug(self) -> None:
        plugged, self._plugged = self._plugged, None
        if plugged:
            plugged.close()

    def close(self) -> None:
        self.unplug()
        if self.name:
            shutil.rmtree(Path(self.name).parent, ignore_errors=True)
        self.name = ""

    def _run(self, master: int, stopped: socket.socket) -> None:
        def receive(timeout: float | None) -> bytes:
            ready = [key.fileobj for key, _ in selector.select(timeout)]
            if stopped in ready:
                raise ConnectionResetError
            with suppress(BlockingIOError):
                return os.read(master, 4096)
            return b""

        def send(data: bytes) -> None:
            # As on a real line, what nobody reads is lost.
            with suppress(BlockingIOError):
                os.write(master, data)

        with stopped, selectors.DefaultSelector() as selector, suppress(OSError):
            selector.register(master, selectors.EVENT_READ)
            selector.register(stopped, selectors.EVENT_READ)
            self._serve(Wire(receive, send))
