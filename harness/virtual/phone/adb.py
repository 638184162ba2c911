"""An adb server with one phone on it, speaking the smart-socket protocol of adb 1.0.41."""

import contextlib
import hashlib
import http.client
import io
import json
import socket
import struct
import threading
import time

from harness.virtual.phone.automator import Automator
from harness.virtual.phone.faults import Faults
from harness.virtual.phone.shell import Shell

_JAR = "/data/local/tmp/u2.jar"
_START_UI_SERVER = f"CLASSPATH={_JAR} app_process / com.wetest.uia2.Main -p 9008"
_REGULAR_FILE = 0o100644


def _block(text: str) -> bytes:
    return b"%04x%s" % (len(text.encode()), text.encode())


class _Peer:
    def __init__(self, link: socket.socket, reader: io.BufferedReader) -> None:
        self.link = link
        self.reader = reader
        self.send = link.sendall

    def read(self, count: int) -> bytes:
        data = self.reader.read(count)
        if len(data) < count:
            raise EOFError
        return data

    def request(self) -> str:
        return self.read(int(self.read(4), 16)).decode()

    def fail(self, reason: str) -> None:
        self.send(b"FAIL" + _block(reason))

    def wait_until_closed(self) -> None:
        while self.reader.read1():
            pass


class AdbServer:
    def __init__(self, serial: str, shell: Shell, automator: Automator, faults: Faults) -> None:
        self._serial = serial
        self._shell = shell
        self._automator = automator
        self._faults = faults
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address: tuple[str, int] = self._listener.getsockname()
        self._lock = threading.Lock()
        self._links: set[socket.socket] = set()
        self._workers: list[threading.Thread] = []
        #: The shell connection that keeps the UI server alive.
        self._ui_server: _Peer | None = None
        self._offline_until = 0.0
        self._closing = False
        self._acceptor = threading.Thread(target=self._accept, name="virtual-adb", daemon=True)
        self._acceptor.start()

    def reset_link(self, offline_for: float = 0.0) -> None:
        self._offline_until = time.monotonic() + offline_for
        with self._lock:
            self._ui_server = None
            for link in self._links:
                with contextlib.suppress(OSError):
                    link.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._closing = True
        with contextlib.suppress(OSError):
            socket.create_connection(self.address, 1).close()  # closing would not wake accept()
        self._acceptor.join(5)
        self._listener.close()
        self.reset_link()
        for worker in self._workers:
            worker.join(5)

    def _accept(self) -> None:
        while not self._closing:
            with contextlib.suppress(ConnectionError):
                link, _ = self._listener.accept()
                with self._lock:
                    self._links.add(link)
                worker = threading.Thread(target=self._serve, args=(link,), name="virtual-adb", daemon=True)
                self._workers = [*filter(threading.Thread.is_alive, self._workers), worker]
                worker.start()

    def _serve(self, link: socket.socket) -> None:
        bad_peer = (OSError, EOFError, ValueError, KeyError, http.client.HTTPException)
        with link, link.makefile("rb") as reader:
            try:
                with contextlib.suppress(*bad_peer):
                    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._host_service(_Peer(link, reader))
            finally:
                with self._lock:
                    self._links.remove(link)

    def _host_service(self, peer: _Peer) -> None:
        state = "offline" if time.monotonic() < self._offline_until else self._faults.state
        match peer.request().split(":", 3):
            case ["host", "version"]:
                peer.send(b"OKAY" + _block("0029"))
            case ["host", "devices"]:
                peer.send(b"OKAY" + _block("" if state == "unplugged" else f"{self._serial}\t{state}\n"))
            case ["host", "tport", "serial", serial] if serial != self._serial or state == "unplugged":
                peer.fail(f"device '{serial}' not found")
            case ["host", "tport", "serial", _] if state != "device":
                peer.fail(f"device {state}")
            case ["host", "tport", "serial", _]:
                peer.send(b"OKAY" + struct.pack("<Q", 1))
                self._device_service(peer)
            case _:
                peer.fail("unknown host service")

    def _device_service(self, peer: _Peer) -> None:
        service, _, argument = peer.request().partition(":")
        if service == "shell" and argument == _START_UI_SERVER:
            self._run_ui_server(peer)
        elif service == "shell":
            peer.send(b"OKAY")
            if argument.partition(" ")[0].rstrip(";") in self._faults.stall:
                peer.wait_until_closed()
            else:
                peer.send(self._shell.run(argument).encode())
        elif service == "sync":
            peer.send(b"OKAY")
            self._sync(peer)
        elif service == "tcp" and argument == "9008" and self._ui_server:
            peer.send(b"OKAY")
            self._http(peer)
        else:
            peer.fail("closed")

    def _run_ui_server(self, peer: _Peer) -> None:
        if _JAR not in self._shell.files:
            peer.send(b"OKAYAborted\n")
            return
        self._ui_server = peer
        try:
            peer.send(b"OKAY[server] INFO: [UiAutomator2Server] Starting Server\n")
            peer.wait_until_closed()
        finally:
            with self._lock:
                if self._ui_server is peer:
                    self._ui_server = None

    def _sync(self, peer: _Peer) -> None:
        while True:
            verb, length = struct.unpack("<4sI", peer.read(8))
            path = peer.read(length).decode()
            if verb == b"STAT":
                known = self._shell.files.get(path)
                peer.send(struct.pack("<4s3I", verb, *((_REGULAR_FILE, known[1], 1) if known else (0, 0, 0))))
            elif verb == b"SEND":
                digest, size = hashlib.md5(usedforsecurity=False), 0
                while (header := struct.unpack("<4sI", peer.read(8)))[0] == b"DATA":
                    digest.update(peer.read(header[1]))
                    size += header[1]
                self._shell.files[path.rpartition(",")[0]] = digest.hexdigest(), size
                peer.send(b"OKAY" + bytes(4))
            else:
                return

    def _http(self, peer: _Peer) -> None:
        target = peer.reader.readline().split()[:2]
        body = peer.read(int(http.client.parse_headers(peer.reader).get("Content-Length", 0)))
        status, content = "404 Not Found", b""
        if target == [b"GET", b"/ping"]:
            status, content = "200 OK", b"pong"
        elif target == [b"POST", b"/jsonrpc/0"]:
            request = json.loads(body)
            if request["method"] in self._faults.stall:
                peer.wait_until_closed()
                return
            status, content = "200 OK", json.dumps(self._automator.answer(request)).encode()
            match self._faults.lose_answer.pop(request["method"], None):
                case "reset":
                    self.reset_link()
                    return
                case "http-500":
                    status, content = "500 Internal Server Error", b""
        peer.send(f"HTTP/1.1 {status}\r\nContent-Length: {len(content)}\r\n\r\n".encode() + content)
