"""A scripted far end for the reference client, and a finger for its screens."""

import itertools
import re
import socket
import time

from aiosipua import SipMessage, SipRequest, SipResponse

from harness.virtual.client.names import ICSI

LIMIT_S = 20


def eventually(look):
    deadline = time.monotonic() + LIMIT_S
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.002)
    return found


def widgets(app):
    def walk(level):
        for widget in level:
            yield widget
            yield from walk(widget.children)

    return list(walk(app.screen()))


def tap(app, *ids, **fields):
    """Tap each id in turn, and fill in the fields before the last."""

    def find(name):
        return eventually(lambda: next((widget for widget in widgets(app) if widget.id == name), None))

    for name in ids[:-1]:
        find(name).on_tap()
    for name, value in fields.items():
        find(name).on_text(value)
    find(ids[-1]).on_tap()


def shows(app, text):
    return any(text in widget.text for widget in widgets(app))


class ScriptedNetwork:
    def __init__(self, transport="tcp", host="127.0.0.1"):
        self.stream = transport == "tcp"
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.socket = socket.socket(family, socket.SOCK_STREAM if self.stream else socket.SOCK_DGRAM)
        self.socket.settimeout(LIMIT_S)
        self.socket.bind((host, 0))
        if self.stream:
            self.socket.listen()
        self.host, self.port = self.socket.getsockname()[:2]
        self.connection = self.peer = self.raw = None
        self.buffer = b""
        self.seen = set()
        self.numbers = itertools.count(1)

    def hang_up(self):
        if self.connection:
            self.connection.close()
        self.connection, self.buffer = None, b""

    def close(self):
        self.hang_up()
        self.socket.close()

    def packet(self):
        """The next message, be it a retransmission. b"" once the client has closed the connection."""
        if not self.stream:
            data, self.peer = self.socket.recvfrom(65535)
            return data
        if not self.connection:
            self.connection = self.socket.accept()[0]
            self.connection.settimeout(LIMIT_S)
            self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while True:
            head, blank, rest = self.buffer.lstrip().partition(b"\r\n\r\n")
            if blank and len(rest) >= (
                size := int(re.search(rb"(?im)^(content-length|l) ?:\s*(\d+)", head)[2])
            ):
                self.buffer = rest[size:]
                return head + blank + rest[:size]
            if not (data := self.connection.recv(65535)):
                return b""
            self.buffer += data

    def receive(self):
        while (raw := self.packet()) in self.seen or (raw and not raw.strip()):
            pass
        self.seen.add(raw)
        self.raw = raw
        return SipMessage.parse(raw)

    def send(self, data):
        self.connection.sendall(data) if self.stream else self.socket.sendto(data, self.peer)

    def answer(self, request, status=200, **headers):
        response = SipResponse(status_code=status, reason_phrase="Scripted")
        for name in ("Via", "From", "To", "Call-ID", "CSeq"):
            response.set_header(name, request.get_header(name))
        if "tag=" not in request.get_header("To"):
            response.set_header("To", request.get_header("To") + ";tag=net")
        defaults = {"Contact": "<sip:dialog@net.example>", "SIP_ETag": f"tag{next(self.numbers)}"}
        for name, value in (defaults | headers).items():
            response.set_header(name.replace("_", "-"), value)
        self.send(bytes(response))

    def serve(self, method, status=200, **headers):
        request = self.receive()
        assert getattr(request, "method", None) == method, self.raw
        self.answer(request, status, **headers)
        return request

    def request(self, method, content_type="", body="", **headers):
        number = next(self.numbers)
        request = SipRequest(method=method, uri="sip:ue@ue.example", body=body.encode())
        defaults = {
            "Via": f"SIP/2.0/TCP net.example;branch=z9hG4bK{number}",
            "From": "<sip:net@net.example>;tag=net",
            "To": "<sip:ue@ue.example>",
            "Call_ID": f"call{number}",
            "CSeq": f"{number} {method}",
            "Content_Type": content_type,
            "P_Asserted_Service": ICSI,
        }
        for name, value in (defaults | headers).items():
            if value:
                request.set_header(name.replace("_", "-"), value)
        self.send(bytes(request))
        return bytes(request)

    def notify(self, subscribe, body, state="active"):
        """Returns the status of the answer."""
        dialog = {"Call_ID": subscribe.call_id, "To": subscribe.get_header("From")}
        event = {"Event": subscribe.get_header("Event"), "Subscription_State": state}
        self.request("NOTIFY", subscribe.get_header("Accept"), body, **dialog, **event)
        return self.receive().status_code
