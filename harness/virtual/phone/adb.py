"""Emulates an adb server with one phone on it, speaking the smart-socket protocol of adb 1.0.41."""

import contextlib
import hashlib
import http.client
import io
import json
import re
import socket
import struct
import threading
import time
from itertools import takewhile

from harness.virtual.phone.faults import PhoneFaults
from harness.virtual.phone.shell import Shell
from harness.virtual.phone.ui_server import UiServer

_JAR = "/data/local/tmp/u2.jar"
_START_UI_SERVER = f"CLASSPATH={_JAR} app_process / com.wetest.uia2.Main -p 9008"
_REGULAR_FILE = 0o100644
_UNAUTHORISED = "device unauthorized.\nOtherwise check for a confirmation dialog on your device."
#: A request about one phone names it by serial or by transport id, or takes whichever there is.
_SWITCH = re.compile(r"host:(?:(tport):(?:serial:(.+)|any|usb)|transport(?::(.+)|-any|-usb|-id:1))")
_QUERY = re.compile(
    r"host(?:-serial:(.+)|-usb|-transport-id:1)?:(get-state|get-serialno|features|wait-for-\w+-device)"
)
#: The kinds of packet in the second version of the shell protocol.
_STDIN, _STDOUT, _EXIT, _CLOSE_STDIN = 0, 1, 3, 4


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


class AdbServerEmulator:
    def __init__(self, serial: str, shell: Shell, ui_server: UiServer, faults: PhoneFaults) -> None:
        self._serial = serial
        self._shell = shell
        self._ui_server = ui_server
        self._faults = faults
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address: tuple[str, int] = self._listener.getsockname()
        self._lock = threading.Lock()
        self._links: set[socket.socket] = set()
        self._workers: list[threading.Thread] = []
        #: The shell connection that keeps the UI server alive.
        self._ui_keeper: _Peer | None = None
        self._offline_until = 0.0
        self._closing = False
        self._acceptor = threading.Thread(target=self._accept, name="virtual-adb", daemon=True)
        self._acceptor.start()

    def reset_link(self, offline_for: float = 0.0) -> None:
        self._offline_until = time.monotonic() + offline_for
        with self._lock:
            self._ui_keeper = None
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
        request = peer.request()
        if request == "host:version":
            peer.send(b"OKAY" + _block("0029"))
        elif request in ("host:devices", "host:devices-l"):
            peer.send(b"OKAY" + _block(self._listing(state, long=request.endswith("-l"))))
        elif found := _SWITCH.fullmatch(request):
            if self._usable(peer, found[2] or found[3], state):
                peer.send(b"OKAY" + (struct.pack("<Q", 1) if found[1] else b""))
                self._device_service(peer)
        elif found := _QUERY.fullmatch(request):
            if self._usable(peer, found[1], state):
                answers = {"get-state": state, "get-serialno": self._serial, "features": "shell_v2,cmd"}
                peer.send(b"OKAY" + (_block(answers[found[2]]) if found[2] in answers else b"OKAY"))
        else:
            peer.fail("unknown host service")

    def _listing(self, state: str, long: bool) -> str:
        if state == "unplugged":
            return ""
        model = self._shell.properties["ro.product.model"].replace(" ", "_")
        details = f" product:virtual model:{model} device:virtual" if state == "device" else ""
        return (
            f"{self._serial:<22} {state}{details} transport_id:1\n" if long else f"{self._serial}\t{state}\n"
        )

    def _usable(self, peer: _Peer, serial: str | None, state: str) -> bool:
        if state == "unplugged" or serial not in (None, self._serial):
            peer.fail(f"device '{serial}' not found" if serial else "no devices/emulators found")
        elif state != "device":
            peer.fail(_UNAUTHORISED if state == "unauthorized" else f"device {state}")
        else:
            return True
        return False

    def _device_service(self, peer: _Peer) -> None:
        name, _, argument = peer.request().partition(":")
        service, *options = name.split(",")
        if service == "shell" and argument == _START_UI_SERVER:
            self._run_ui_server(peer)
        elif service in ("shell", "exec"):
            peer.send(b"OKAY")
            if argument.partition(" ")[0].rstrip(";") in self._faults.stall:
                peer.wait_until_closed()
            elif "v2" in options:
                self._shell_v2(peer, argument, echo="pty" in options)
            else:
                peer.send(self._shell.run(argument)[1].encode())
        elif service == "sync":
            peer.send(b"OKAY")
            self._sync(peer)
        elif service == "tcp" and argument == "9008" and self._ui_keeper:
            peer.send(b"OKAY")
            self._http(peer)
        else:
            peer.fail("closed")

    def _shell_v2(self, peer: _Peer, command: str, echo: bool) -> None:
        """Runs a command, or each line that is typed if there is none, and gives the exit status."""

        def send(kind: int, data: bytes) -> None:
            peer.send(struct.pack("<BI", kind, len(data)) + data)

        def run(line: str) -> int:
            status, output = self._shell.run(line)
            send(_STDOUT, output.replace("\n", "\r\n" if echo else "\n").encode())
            return status

        status, typed = run(command), b""
        while not command:
            kind, length = struct.unpack("<BI", peer.read(5))
            data = peer.read(length).replace(b"\r", b"\n")
            if kind == _STDIN and echo:
                send(_STDOUT, data.replace(b"\n", b"\r\n"))
            *lines, typed = (typed + (data if kind == _STDIN else b"")).split(b"\n")
            for line in takewhile(lambda line: line.strip() != b"exit", lines):
                status = run(line.decode(errors="replace"))
            if kind == _CLOSE_STDIN or b"\x04" in typed or b"exit" in map(bytes.strip, lines):
                break
        send(_EXIT, bytes([status]))
        # Closing with the client's last packets unread would reset the connection, and lose the output.
        peer.link.shutdown(socket.SHUT_WR)
        peer.wait_until_closed()

    def _run_ui_server(self, peer: _Peer) -> None:
        if _JAR not in self._shell.files:
            peer.send(b"OKAYAborted\n")
            return
        self._ui_keeper = peer
        try:
            peer.send(b"OKAY[server] INFO: [UiAutomator2Server] Starting Server\n")
            peer.wait_until_closed()
        finally:
            with self._lock:
                if self._ui_keeper is peer:
                    self._ui_keeper = None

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
            status, content = "200 OK", json.dumps(self._ui_server.answer(request)).encode()
            match self._faults.lose_answer.pop(request["method"], None):
                case "reset":
                    self.reset_link()
                    return
                case "stall":
                    peer.wait_until_closed()
                    return
                case "http-500":
                    status, content = "500 Internal Server Error", b""
        peer.send(f"HTTP/1.1 {status}\r\nContent-Length: {len(content)}\r\n\r\n".encode() + content)
