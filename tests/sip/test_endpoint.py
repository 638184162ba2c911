import asyncio
import socket
import time

import pytest
from hypothesis import given

from harness.sip.dialog import Dialog, dialog_key
from harness.sip.endpoint import Endpoint, Flow
from harness.sip.parser import parse_message
from tests.support.sip_endpoint import Recorder, on_loop, serving, until
from tests.support.sip_messages import NOTIFY, PUBLISH, mutations, request, response_to

SOURCE = ("127.0.0.1", 40000)


class Socketless(Recorder):
    """Shows where datagrams would go, without sending any."""

    def __init__(self, status=200):
        super().__init__(status)
        self.endpoint, self.sent = Endpoint("127.0.0.1", self), []

    def hear(self, raw):
        flow = Flow("udp", ("127.0.0.1", 1), SOURCE, lambda raw, remote: self.sent.append((raw, remote)))
        self.endpoint.received(flow, raw)
        return self.requests[-1] if self.requests else None

    @property
    def last(self):
        return parse_message(self.sent[-1][0])


async def opened(server, transport="udp"):
    peer = await server.peer(transport)
    await peer.ask(request())
    return peer, server.requests[-1].flow


def notify(server, flow, uri="sip:ue.invalid"):
    return server.endpoint.send_request(flow, "NOTIFY", uri, NOTIFY)


@pytest.mark.parametrize(
    ("via", "added", "port"),
    [
        ("127.0.0.1:5070", "", 5070),
        ("127.0.0.1", "", 5060),
        ("ue.invalid:5070;maddr=192.0.2.1", ";received=127.0.0.1", 5070),
        ('127.0.0.1:5070;x=";rport;"{ ; RPort }', ";received=127.0.0.1;rport=40000", 40000),
        ("192.0.2.1{;received=192.0.2.2;rport=9};y", ";received=127.0.0.1;rport=40000", 40000),
    ],
)
def test_a_udp_response_goes_only_to_the_source_address(via, added, port):
    before, _, rest = via.partition("{")
    replaced, _, after = rest.partition("}")
    server = Socketless()
    server.hear(request(Via=f"SIP/2.0/UDP {before}{replaced}{after}, SIP/2.0/TCP lower"))
    assert server.sent[0][1] == ("127.0.0.1", port)
    vias = [value.replace(" ;", ";") for value in server.last.values("Via")]
    assert vias == [f"SIP/2.0/UDP {before}{after}{added}", "SIP/2.0/TCP lower"]


def test_a_response_copies_the_request_and_adds_a_to_tag_only_where_there_is_none():
    server = Socketless(None)
    assert server.hear(request()).respond(412, headers=[("Expires", "0")], to_tag="ss") == 1
    response = server.last
    assert (response.status, response.reason, response.expires) == (412, "Conditional Request Failed", 0)
    assert (response.from_.tag, response.to.tag, response.call_id, response.cseq) == (
        "Ab1",
        "ss",
        "Call-1@ue",
        7,
    )
    server.hear(request(To="sip:a@b;tag=old")).respond(200, "Fine", to_tag="ss")
    assert (server.last.reason, server.last.header("To")) == ("Fine", "sip:a@b;tag=old")


@pytest.mark.parametrize(
    "arguments",
    [{"headers": [("X", "a\r\nY: b")]}, {"headers": [("X: a", "b")]}, {"reason": "OK\n"}, {"to_tag": "a\r"}],
)
def test_text_cannot_add_a_line_to_a_response(arguments):
    server = Socketless(None)
    transaction = server.hear(request())
    with pytest.raises(ValueError):
        transaction.respond(200, **arguments)
    assert not server.sent


@pytest.mark.parametrize("branch", [";branch=z9hG4bKx", ";branch=z9hG4bK", ";branch=old", ""])
def test_a_retransmission_is_absorbed_and_answered_again(branch):
    server = Socketless(None)
    raw = request(Via=f"SIP/2.0/UDP ue{branch}")
    server.hear(raw)
    server.hear(raw).respond(200)
    server.hear(raw)
    assert (len(server.requests), len(server.sent), server.sent[0]) == (1, 2, server.sent[1])
    assert server.notes("rx") == ["", "retransmission", "retransmission"]
    assert server.notes("tx") == ["", "retransmission"]
    server.endpoint.reset()
    server.hear(raw)
    assert len(server.requests) == 2


def test_without_the_magic_cookie_a_new_cseq_is_a_new_request():
    server = Socketless()
    for number in (1, 2):
        server.hear(request(Via="SIP/2.0/UDP ue;branch=old", CSeq=f"{number} PUBLISH"))
    assert [transaction.request.cseq for transaction in server.requests] == [1, 2]


def test_a_reused_branch_is_named_instead_of_absorbed():
    server = Socketless()
    for method, number in (("PUBLISH", 1), ("CANCEL", 1), ("PUBLISH", 2)):
        server.hear(request(method=method, Via="SIP/2.0/UDP ue;branch=z9hG4bKx", CSeq=f"{number} {method}"))
    assert (len(server.requests), server.last.status) == (2, 400)
    assert "branch is that of an earlier request" in str(server.malformed[0].error)


def test_an_ack_is_never_answered():
    server = Socketless()
    server.hear(request(method="ACK"))
    server.hear(request("No colon", method="ACK"))
    assert (len(server.requests), len(server.malformed), server.sent) == (1, 1, [])


@pytest.mark.parametrize(
    ("raw", "status"),
    [
        (request("No colon"), 400),
        (request(start="nonsense"), 400),
        (request().replace(b"\r\n", b"\n"), 400),
        (request(start="PUBLISH sip:a@b SIP/7.0"), 505),
        (request(*["X: 1"] * 300), 513),
    ],
    ids=["header", "start line", "bare LF", "version", "limit"],
)
@pytest.mark.parametrize("transport", ["udp", "tcp"])
@on_loop
async def test_a_malformed_request_is_reported_once_and_answered_each_time(raw, status, transport):
    async with serving() as server:
        peer = await server.peer(transport)
        first, second = await peer.ask(raw), await peer.ask(raw)
        (malformed,) = server.malformed
        assert (first.status, first.raw, first.call_id) == (status, second.raw, "Call-1@ue")
        assert first.to.tag and str(malformed.error)[:15] in first.header("Warning")
        assert (malformed.raw, malformed.record, malformed.method, malformed.is_response) == (
            raw,
            0,
            "PUBLISH",
            False,
        )
        assert server.notes("rx") == [f"malformed: {malformed.error}", "retransmission"]
        assert (await peer.ask(request())).status == 200


@given(mutations(PUBLISH))
def test_any_datagram_is_journalled_and_then_handled_or_reported(raw):
    server = Socketless()
    server.hear(raw)
    assert (server.wire[0].raw, server.errors) == (raw, [])
    assert len(server.requests) + len(server.malformed) == 1
    assert all(remote[0] == SOURCE[0] for _, remote in server.sent)
    assert not server.requests or server.last.status == 200


@pytest.mark.parametrize(("broken", "status"), [("on_request", 500), ("on_wire", 200)])
def test_a_handler_that_raises_is_our_fault_and_the_request_is_still_answered(broken, status):
    server = Socketless()
    setattr(server, broken, lambda *_: 1 / 0)
    server.hear(request())
    assert (server.last.status, type(server.errors[0]), server.malformed) == (status, ZeroDivisionError, [])


@pytest.mark.parametrize("mishap", [lambda _: None, lambda _: 1 / 0], ids=["silence", "exception"])
def test_a_request_is_recorded_whatever_its_handler_does(mishap):
    server, raw = Socketless(), request()
    server.on_request = mishap
    server.hear(raw)
    assert [record.raw for record in server.wire if record.direction == "rx"] == [server.wire[0].raw] == [raw]


def test_a_request_is_recorded_after_its_answer_has_left_but_before_it_and_with_its_time_of_arrival():
    server, seen = Socketless(), []

    def answer(transaction):
        seen.append(time.time())
        transaction.respond(200)

    def record(*fields):
        seen.append(len(server.sent))
        return Recorder.on_wire(server, *fields)

    server.on_request, server.on_wire = answer, record
    server.hear(request())
    asked, answered = server.wire
    assert (asked.direction, answered.direction, seen[1:]) == ("rx", "tx", [1, 1])
    assert asked.when <= seen[0] <= answered.when


@on_loop
async def test_a_udp_request_is_retransmitted_until_its_final_response():
    async with serving(t1=0.005) as server:
        server.endpoint.timer_f = 600
        peer, flow = await opened(server)
        sent = notify(server, flow)
        copies = [await peer.receive() for _ in range(3)]
        assert len({copy.raw for copy in copies}) == 1
        assert server.notes("tx")[1:4] == ["", "retransmission", "retransmission"]
        peer.send(response_to(copies[0], "100 Trying"))
        peer.send(response_to(copies[0], CSeq="1 MESSAGE"))
        peer.send(response_to(copies[0], Via="SIP/2.0/UDP a;branch=z9hG4bKother"))
        peer.send(response_to(copies[0], "481 Gone"))
        peer.send(response_to(copies[0], "481 Gone"))
        assert (await sent.response).status == 481
        count = len(server.notes("tx"))
        await until(lambda: len(server.notes("rx")) == 6)
        assert server.notes("rx")[1:] == ["", "stray response", "stray response", "", "retransmission"]
        server.endpoint.timer_f = 0.1  # outlasts T2, so the first request would have come again
        assert await notify(server, flow).response is None
        assert copies[0].raw not in [record.raw for record in server.wire if record.direction == "tx"][count:]


@on_loop
async def test_timer_f_ends_a_request_on_a_stream_with_no_retransmission():
    async with serving(t1=0.001) as server:
        _, flow = await opened(server, "tcp")
        sent = notify(server, flow)
        assert (await sent.response, sent.response_record) == (None, None)
        assert (sent.failure, server.notes("tx")) == ("no final response in 0.064 s", ["", ""])


@on_loop
async def test_a_malformed_response_is_reported_and_not_answered():
    async with serving() as server:
        peer, flow = await opened(server)
        sent = notify(server, flow)
        peer.send(response_to(await peer.receive(), Call_ID=None))
        await until(lambda: server.malformed)
        assert (server.malformed[0].is_response, server.malformed[0].method) == (True, "NOTIFY")
        assert len(server.notes("tx")) == 2 and not sent.response.done()


@on_loop
async def test_reset_closes_connections_and_ends_pending_requests():
    async with serving() as server:
        peer, flow = await opened(server, "tcp")
        sent, abandoned = notify(server, flow), notify(server, flow)
        abandoned.response.cancel()
        assert [(await peer.receive()).method for _ in range(2)] == ["NOTIFY"] * 2
        server.endpoint.reset()
        assert await sent.response is None
        assert flow.closed and await peer.is_ended()
        assert (await (await server.peer("tcp")).ask(request())).status == 200


@on_loop
async def test_the_oldest_unanswered_request_gives_way_at_the_limit():
    async with serving(transactions=2) as server:
        _, flow = await opened(server)
        assert [sent.response.done() for sent in [notify(server, flow) for _ in range(3)]] == [
            True,
            False,
            False,
        ]
        assert "limit of 2 requests" in server.limits[0]


@pytest.mark.parametrize(
    ("via", "uri", "port"),
    [
        ("ue:5070", "sip:a@127.0.0.1:5072", 5072),
        ("ue:40000;rport", "sip:a@127.0.0.1:5072", 5072),
        ("ue:5070", "sip:a@127.0.0.1", 5060),
        ("ue:5070;rport", "sip:a@127.0.0.1:5072", 40000),
        ("ue:5070", "sip:a@192.0.2.1:5072", 40000),
        ("ue:5070", "sip:a@localhost:5072", 40000),
        ("ue:5070", "tel:+123", 40000),
    ],
)
@on_loop
async def test_a_udp_request_goes_only_to_the_clients_own_address(via, uri, port):
    server = Socketless()
    notify(server, server.hear(request(Via=f"SIP/2.0/UDP {via}")).flow, uri)
    assert (server.last.uri, server.sent[-1][1]) == (uri, ("127.0.0.1", port))


async def closed_flow(server):
    peer, flow = await opened(server, "tcp")
    peer.writer.close()
    await until(lambda: flow.closed)
    return flow


@on_loop
async def test_after_its_connection_closed_a_client_is_reached_on_its_newest():
    async with serving() as server:
        flow = await closed_flow(server)
        await opened(server, "tcp")
        newest, _ = await opened(server, "tcp")
        notify(server, flow)
        assert (await newest.receive()).method == "NOTIFY"


@on_loop
async def test_with_no_connection_left_one_is_opened_to_the_clients_contact():
    accepted = asyncio.Queue()
    async with serving() as server:
        with socket.create_server((server.host, 0)) as sock:
            listener = await asyncio.start_server(lambda *ends: accepted.put_nowait(ends), sock=sock)
            sent = notify(server, await closed_flow(server), f"sip:{server.host}:{sock.getsockname()[1]}")
            peer = server.adopt(*await accepted.get())
            listener.close()
        received = await peer.receive()
        assert received.via.port == server.port
        peer.send(response_to(received))
        assert (await sent.response).status == 200


@on_loop
async def test_a_client_that_cannot_be_reached_gives_no_response_and_a_cause():
    async with serving() as server:
        flow = await closed_flow(server)
        unsent = notify(server, flow)
        assert await unsent.response is None
        assert "has closed its connection" in unsent.failure
        assert server.wire[unsent.record].note.startswith("not sent")
        with socket.socket() as deaf:
            deaf.bind((server.host, 0))
            refused = notify(server, flow, f"sip:{server.host}:{deaf.getsockname()[1]};transport=tcp")
            assert await refused.response is None
        assert "no connection to 127.0.0.1:" in refused.failure


def test_a_dialog_knows_its_requests_and_follows_a_new_target():
    server = Socketless(None)
    dialog = Dialog.accept(server.hear(request(method="SUBSCRIBE", Contact="<sip:a@old?x=y>;audio")), "Ss")
    assert dialog.next_request("NOTIFY") == (
        "sip:a@old",
        [
            ("From", "<sip:psi@mcx.example>;tag=Ss"),
            ("To", "<sip:anna@mcx.example>;tag=Ab1"),
            ("Call-ID", "Call-1@ue"),
            ("CSeq", "1 NOTIFY"),
        ],
    )
    inside = {"To": "<sip:b>;tag=sS", "From": "<sip:a>;tag=aB1", "CSeq": "9 PUBLISH", "Contact": "sip:a@new"}
    for outside in ({"Call_ID": "call-1@ue"}, {"To": "<sip:b>"}, {"From": "<sip:a>;tag=other"}):
        assert dialog_key(parse_message(request(**inside | outside))) != dialog.key
    refresh = server.hear(request(**inside))
    assert dialog_key(refresh.request) == dialog.key
    dialog.update(refresh)
    uri, headers = dialog.next_request("NOTIFY")
    assert (uri, headers[3], dialog.remote_cseq, dialog.flow) == (
        "sip:a@new",
        ("CSeq", "2 NOTIFY"),
        9,
        refresh.flow,
    )


@pytest.mark.parametrize(
    ("recorded", "uri", "routes"),
    [
        ("<sip:p1;lr>, <sip:p2;lr>", "sip:anna@mcx.example", ["<sip:p1;lr>", "<sip:p2;lr>"]),
        ("<sip:p1>, <sip:p2;lr>", "sip:p1", ["<sip:p2;lr>", "<sip:anna@mcx.example>"]),
    ],
    ids=["loose", "strict"],
)
def test_a_dialog_keeps_the_recorded_route(recorded, uri, routes):
    server = Socketless()
    dialog = Dialog.accept(server.hear(request(method="SUBSCRIBE", Record_Route=recorded)), "ss")
    assert server.last.header("Record-Route") == recorded
    target, headers = dialog.next_request("NOTIFY")
    assert (target, headers[4:]) == (uri, [("Route", route) for route in routes])
