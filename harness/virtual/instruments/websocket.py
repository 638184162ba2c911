"""The server's end of a WebSocket that carries JSON, on a socket that someone else accepted."""

import json
import socket
from collections.abc import Iterator
from typing import Any

from websockets.frames import Frame, Opcode
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol


class JsonSocket:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._protocol = ServerProtocol()

    def accept(self) -> bool:
        """Answers the opening handshake. It is refused without an Origin header."""
        request = next(self._events(), None)
        if not isinstance(request, Request):
            return False
        protocol = self._protocol
        allowed = "Origin" in request.headers
        protocol.send_response(protocol.accept(request) if allowed else protocol.reject(403, "No Origin"))
        self._flush()
        return protocol.state is State.OPEN

    def messages(self) -> Iterator[bytes]:
        data = b""
        for event in self._events():
            if isinstance(event, Frame) and event.opcode in (Opcode.TEXT, Opcode.CONT):
                data += event.data
                if event.fin:
                    yield data
                    data = b""

    def send(self, message: dict[str, Any]) -> None:
        if self._protocol.state is State.OPEN:
            self._protocol.send_text(json.dumps(message).encode())
            self._flush()

    def _events(self) -> Iterator[object]:
        while not self._protocol.close_expected() and (data := self._connection.recv(65536)):
            self._protocol.receive_data(data)
            self._flush()
            yield from self._protocol.events_received()

    def _flush(self) -> None:
        self._connection.sendall(b"".join(self._protocol.data_to_send()))
