"""A loopback TCP server with a thread a connection, which closes at once and leaves nothing behind."""

import selectors
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

HOST = "127.0.0.1"


class LoopbackServer:
    def __init__(self, name: str, serve: Callable[[socket.socket], None]) -> None:
        """Makes the server. `serve` handles one connection, until it returns or its socket fails."""
        self.port = 0
        self._name = name
        self._serve = serve
        self._lock = threading.Lock()
        self._connections: dict[socket.socket, threading.Thread] = {}
        self._acceptor: tuple[threading.Thread, socket.socket] | None = None

    def start(self) -> None:
        """Listen on a free port, or after `close` on the same one again."""
        if self._acceptor:
            return
        listener = socket.create_server((HOST, self.port))
        self.port = listener.getsockname()[1]
        stop, stopped = socket.socketpair()
        thread = threading.Thread(target=self._accept, args=(listener, stopped), name=self._name, daemon=True)
        self._acceptor = thread, stop
        thread.start()

    def close(self) -> None:
        acceptor, self._acceptor = self._acceptor, None
        if acceptor:
            thread, stop = acceptor
            stop.close()
            thread.join()
        self.drop()

    def drop(self) -> None:
        """Close the connections that are open now."""
        with self._lock:
            connections = dict(self._connections)
            for connection in connections:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
        for thread in connections.values():
            thread.join(5)

    def _accept(self, listener: socket.socket, stopped: socket.socket) -> None:
        with listener, stopped, selectors.DefaultSelector() as selector:
            listener.setblocking(False)
            selector.register(listener, selectors.EVENT_READ)
            selector.register(stopped, selectors.EVENT_READ)
            while all(key.fileobj is listener for key, _ in selector.select()):
                with suppress(OSError), self._lock:
                    connection, _ = listener.accept()
                    thread = threading.Thread(
                        target=self._run, args=(connection,), name=self._name, daemon=True
                    )
                    self._connections[connection] = thread
                    thread.start()

    def _run(self, connection: socket.socket) -> None:
        try:
            with suppress(OSError):
                connection.setblocking(True)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._serve(connection)
        finally:
            with self._lock:
                connection.close()
                del self._connections[connection]
