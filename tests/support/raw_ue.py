"""A UE on a bare socket, written from TS 24.379. It shares no code with the SS or the reference client."""

import hashlib
import itertools
import re
import socket
from collections import deque

A, B, C = (f"sip:user-{name}@mcptt.example" for name in "abc")
GROUP_A, GROUP_B, GROUP_D = (f"sip:group-{name}@mcptt.example" for name in "abd")
ALIAS = "sip:driver-1@alias.mcptt.example"
PUBLIC_ID, PSI = "sip:ue-a@ims.example", "sip:participating@mcptt.example"
CLIENT = "urn:uuid:00000000-0000-4000-8000-00000000000a"
ICSI = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
FOREVER = 4294967295
PATIENCE_S = 30

_numbers = itertools.count(1)


def identity(name, value, kind="mcpttURI"):
    return f'<{name} type="Normal"><{kind}>{value}</{kind}></{name}>'


def info(user=A, extra="", request_type=None):
    if request_type:
        extra += f"<anyExt><request-type>{request_type}</request-type></anyExt>"
    params = (identity("mcptt-request-uri", user) if user else "") + extra
    xml = f'<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>{params}</mcptt-Params></mcpttinfo>'
    return "application/vnd.3gpp.mcptt-info+xml", xml


def credentials(token="any-token", client=CLIENT):
    values = {"mcptt-access-token": token, "mcptt-client-id": client}
    return info(None, "".join(identity(name, text, "mcpttString") for name, text in values.items() if text))


def pidf(*groups, user=A, p_id=None, client=CLIENT):
    listed = "".join(f'<pi:affiliation group="{group}"/>' for group in groups)
    return "application/pidf+xml", (
        '<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:pi="urn:3gpp:ns:mcpttPresInfo:1.0" '
        f'entity="{user}"><tuple id="{client}"><status>{listed}</status></tuple>'
        f"<pi:p-id>{p_id or f'p{next(_numbers)}'}</pi:p-id></presence>"
    )


def resource_list(user):
    return "application/resource-lists+xml", (
        f'<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="{user}"/></list>'
        "</resource-lists>"
    )


def _md5(*parts):
    return hashlib.md5(b":".join(p if isinstance(p, bytes) else p.encode() for p in parts)).hexdigest()


def nonce_of(challenge):
    assert challenge.status == 401, challenge
    return re.search('nonce="([^"]+)"', challenge["WWW-Authenticate"])[1]


def authorization(nonce, password, username="anna", nc="00000001", extra="", realm="ims.example"):
    """Writes the credentials of RFC 2617 3.2.2, with no spaces between the parameters."""
    secret, request = _md5(username, realm, password), _md5("REGISTER", "sip:ims.example")
    return (
        f'Digest username="{username}",realm="{realm}",nonce="{nonce}",uri="sip:ims.example",qop=auth,'
        f'nc={nc},cnonce="c",response="{_md5(secret, nonce, nc, "c", "auth", request)}"{extra}'
    )


def _body(parts):
    parts = [(kind, text if isinstance(text, bytes) else text.encode()) for kind, text in parts]
    if len(parts) < 2:
        return parts[0] if parts else (None, b"")
    body = b"".join(
        b"--edge\r\nContent-Type: %b\r\n\r\n%b\r\n" % (kind.encode(), data) for kind, data in parts
    )
    return "multipart/mixed;boundary=edge", body + b"--edge--\r\n"


def _message(start, headers, body=b""):
    lines = [f"{name.replace('_', '-')}: {value}" for name, value in headers.items() if value is not None]
    return "\r\n".join([start, *lines, "", ""]).encode() + body


def bind_beside(udp, host):
    """Binds a UDP socket to a free port, and returns a TCP socket on the same one that does not listen."""
    for _ in range(50):
        tcp = socket.socket(udp.family)
        tcp.bind((host, 0))
        try:
            udp.bind(tcp.getsockname())
        except OSError:
            tcp.close()
        else:
            return tcp
    raise OSError("no port is free for both UDP and TCP")


class Sip:
    """A message from the SS. `message["Name"]` is a header's first value, or None."""

    def __init__(self, raw):
        self.raw = raw
        head, _, self.body = raw.partition(b"\r\n\r\n")
        self.head = head.decode()
        first, second, _ = self.head.split(" ", 2)
        self.status, self.method = (int(second), None) if first == "SIP/2.0" else (None, first)

    def __getitem__(self, name):
        found = re.search(rf"\r\n{name}: ([^\r]*)", self.head)
        return found and found[1]

    def __repr__(self):
        return self.raw.decode(errors="replace")


class RawUe:
    """Its builders take any header as a keyword, with `_` for `-`; None leaves the header out."""

    def __init__(self, host, port, transport="tcp", *, source=None, tls=None):
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.socket = socket.socket(family, socket.SOCK_DGRAM if transport == "udp" else socket.SOCK_STREAM)
        self.socket.settimeout(PATIENCE_S)
        #: A UDP client holds its TCP port too, since the SS tries that for a long request.
        self.tcp_port = None
        if transport == "udp":
            self.tcp_port = bind_beside(self.socket, source or host)
        else:
            self.socket.bind((source or host, 0))
        self.socket.connect((host, port))
        if transport != "udp":
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if transport == "tls":
            self.socket = tls.wrap_socket(self.socket, server_hostname=host)
        self._begin(transport, self.socket.getsockname()[1], self.socket)

    @classmethod
    def on(cls, connected, own_port, reading=None):
        """A UE on a connected socket, whose Via and Contact name `own_port`. Datagrams come to `reading`."""
        ue = cls.__new__(cls)
        ue.socket, ue.tcp_port = connected, None
        connected.settimeout(PATIENCE_S)
        ue._begin("udp" if connected.type == socket.SOCK_DGRAM else "tcp", own_port, reading or connected)
        return ue

    def _begin(self, transport, own_port, reading):
        own, self._reading = self.socket.getsockname()[0], reading
        self.transport, self.address = transport, f"[{own}]:{own_port}" if ":" in own else f"{own}:{own_port}"
        self.contact = f"sip:ue-a@{self.address};transport={transport}"
        self._stream = self.socket.makefile("rb")
        #: Requests of the SS that have come and are not yet taken.
        self.inbox = deque()

    def close(self):
        self._stream.close()
        self.socket.close()
        if self.tcp_port:
            self.tcp_port.close()

    def send(self, raw):
        self.socket.sendall(raw)

    def read(self):
        if self.transport == "udp":
            return Sip(self._reading.recv(65536))
        head = b""
        while not head.endswith(b"\r\n\r\n"):
            if not (line := self._stream.readline()):
                raise ConnectionError("the SS closed the connection")
            head += line
        return Sip(head + self._stream.read(int(Sip(head)["Content-Length"])))

    def response(self):
        while (message := self.read()).method:
            self.inbox.append(message)
        return message

    def ask(self, raw):
        self.send(raw)
        return self.response()

    def take(self):
        """The SS's next request, unanswered."""
        return self.inbox.popleft() if self.inbox else self.read()

    def accept(self):
        """The SS's next request, answered with 200."""
        request = self.take()
        self.send(self.answer(request))
        return request

    def sync(self):
        """Returns once the SS has dealt with everything sent so far."""
        assert self.ask(self.request("OPTIONS")).status == 200

    def log_in(self):
        assert self.ask(self.register()).status == 200
        return self.authorise()

    def authorise(self):
        assert self.ask(self.publish(credentials(), Event="poc-settings")).status == 200
        return self

    def answer(self, request, status="200 OK", **changes):
        names = ("Via", "From", "To", "Call_ID", "CSeq")
        copied = {name: request[name.replace("_", "-")] for name in names}
        return _message(f"SIP/2.0 {status}", copied | {"Content_Length": 0} | changes)

    def request(self, method, *parts, uri=PSI, cseq=None, **changes):
        number, (content_type, body) = next(_numbers), _body(parts)
        headers = {
            "Via": f"SIP/2.0/{self.transport.upper()} {self.address};branch=z9hG4bK{number}",
            "Max_Forwards": 70,
            "From": f"<{PUBLIC_ID}>;tag=t{number}",
            "To": f"<{uri}>",
            "Call_ID": f"call-{number}",
            "CSeq": f"{cseq or number} {method}",
            "P_Preferred_Service": ICSI,
            "Content_Type": content_type,
            "Content_Length": len(body),
        }
        return _message(f"{method} {uri} SIP/2.0", headers | changes, body)

    def register(self, *parts, **changes):
        headers = {"To": f"<{PUBLIC_ID}>", "Contact": f"<{self.contact}>;+g.3gpp.mcptt", "Expires": 600000}
        return self.request("REGISTER", *parts, **{"uri": "sip:ims.example"} | headers | changes)

    def subscribe(self, *parts, within=None, **changes):
        """`within` is the 200 that made the dialog."""
        settings = changes.get("Event") == "poc-settings"
        accept = f"application/{'poc-settings' if settings else 'pidf'}+xml"
        headers = {"Contact": f"<{self.contact}>", "Event": "presence", "Accept": accept, "Expires": FOREVER}
        if within:
            headers |= {"From": within["From"], "To": within["To"], "Call_ID": within["Call-ID"]}
            headers["uri"] = within["Contact"].strip("<>")
        return self.request("SUBSCRIBE", *parts, **headers | changes)

    def publish(self, *parts, **changes):
        headers = {"Event": "presence", "Accept": "application/pidf+xml", "Expires": FOREVER}
        return self.request("PUBLISH", *parts, **headers | changes)

    def select(self, user=C, group=GROUP_B, **changes):
        """The MESSAGE that changes another user's selected group."""
        parts = info(group, request_type="group-selection-change-request"), resource_list(user)
        wanted = f'*;+g.3gpp.icsi-ref="{ICSI.replace(":", "%3A")}";require;explicit'
        return self.request("MESSAGE", *parts, **{"Accept_Contact": wanted} | changes)
