import asyncio
import functools
import socket
import ssl
import tracemalloc

import pytest

from harness.security.pki import KeyStore
from harness.sip.endpoint import Endpoint, Flow
from harness.sip.errors import LimitExceeded
from harness.sip.limits import MAX_HEAD_OCTETS, MAX_MESSAGE_OCTETS, Limits
from harness.sip.uri import host_port
from tests.support.outside import missing
from tests.support.sip_endpoint import Recorder, on_loop, serving, until
from tests.support.sip_messages import MULTIPART, NOTIFY, request, response_to


@functools.cache
def keys(host):
    store = KeyStore()
    return store.server_context(host), ssl.create_default_context(cadata=store.ca_certificate.decode())


@pytest.fixture(params=["127.0.0.1", "::1"])
def host(request):
    try:
        socket.create_server((request.param, 0), family=socket.getaddrinfo(request.param, 0)[0][0]).close()
    except OSError:
        missing(f"{request.param} is not available")
    return request.param


@pytest.mark.parametrize("transport", ["udp", "tcp", "tls"])
@on_loop
async def test_requests_go_both_ways_on_the_clients_flow(host, transport):
    async with serving(host) as server:
        peer = await server.peer(transport, keys)
        raw = request(body=MULTIPART)
        response = await peer.ask(raw)
        flow = server.requests[0].flow
        assert (response.status, response.via.params["rport"]) == (200, str(peer.port))
        assert (flow.transport, flow.remote, flow.closed) == (transport, (host, peer.port), False)
        suffix = "" if transport == "udp" else f";transport={transport}"
        assert server.endpoint.contact(flow) == f"sip:{host_port(host, flow.local[1])}{suffix}"

        sent = server.endpoint.send_request(flow, "NOTIFY", "sip:ue.invalid", [*NOTIFY, ("c", "a/b")], b"\0")
        notify = await peer.receive()
        assert (notify.body, notify.via.transport) == (b"\0", transport.upper())
        assert (notify.via.host, notify.via.port) == flow.local
        peer.send(answer := response_to(notify))
        assert (await sent.response).raw == answer
        assert [record.raw for record in server.wire] == [raw, response.raw, notify.raw, answer]
        assert (server.requests[0].record(), sent.record, sent.response_record) == (0, 2, 3)


@pytest.mark.parametrize("kind", [socket.SOCK_DGRAM, socket.SOCK_STREAM])
@on_loop
async def test_a_port_that_is_taken_is_an_os_error(kind):
    with socket.socket(type=kind) as taken:
        taken.bind(("127.0.0.1", 0))
        with pytest.raises(OSError):
            await Endpoint("127.0.0.1", Recorder()).listen(taken.getsockname()[1])


@on_loop
async def test_close_frees_the_port_at_once():
    async with serving() as server:
        peer = await server.peer("tcp")
        await peer.ask(request())
        await server.endpoint.close()
        assert await server.endpoint.listen(server.port) == server.port
        assert await peer.is_ended()


@on_loop
async def test_a_stream_may_come_an_octet_at_a_time_or_all_at_once():
    async with serving() as server:
        peer = await server.peer("tcp")
        sent = [request(body=b"\r\n\r\n") for _ in range(3)]
        for octet in b"\r\n" + sent[0]:
            peer.send(bytes([octet]))
            await asyncio.sleep(0)
        peer.send(sent[1] + b"\r\n" + sent[2])
        assert [(await peer.receive()).status for _ in sent] == [200] * 3
        assert [transaction.request.raw for transaction in server.requests] == sent


@pytest.mark.parametrize("transport", ["udp", "tcp", "tls"])
@on_loop
async def test_a_ping_gets_a_pong(transport):
    async with serving() as server:
        peer = await server.peer(transport, keys)
        peer.send(b"\r\n\r\n")
        assert await (peer.read() if transport == "udp" else peer.reader.readexactly(2)) == b"\r\n"
        assert server.notes("rx") == server.notes("tx") == ["keep-alive"]


@on_loop
async def test_other_keep_alive_datagrams_are_only_journalled():
    async with serving() as server:
        peer = await server.peer("udp")
        for datagram in (b"\r\n", b" ", b"\0\0\0\0", b"\x00\x01\x00\x00\x21\x12\xa4\x42" + b"\n" * 12):
            peer.send(datagram)
        assert (await peer.ask(request())).status == 200
        assert server.notes("rx") == ["keep-alive"] * 4 + [""]


@pytest.mark.parametrize(
    ("raw", "status", "fault"),
    [
        (request(Content_Length=None), 400, "Content-Length, which a stream needs, is missing"),
        (request(Content_Length="-1"), 400, "Content-Length header"),
        (request("l: 5"), 400, "is repeated"),
        (request(Content_Length=MAX_MESSAGE_OCTETS) + bytes(300_000), 513, f"limit is {MAX_MESSAGE_OCTETS}"),
        (request()[:-2] + b"X: " + b"a" * MAX_HEAD_OCTETS, 513, f"limit of {MAX_HEAD_OCTETS}"),
    ],
    ids=["no length", "bad length", "two lengths", "long body", "endless head"],
)
@on_loop
async def test_a_framing_error_is_answered_and_ends_the_connection(raw, status, fault):
    async with serving() as server:
        peer = await server.peer("tcp")
        assert (await peer.ask(raw + request())).status == status
        assert await peer.is_ended()
        (malformed,) = server.malformed
        assert fault in str(malformed.error)
        assert isinstance(malformed.error, LimitExceeded) == (status == 513)
        assert malformed.flow.closed and not server.requests


@pytest.mark.parametrize("transport", ["tcp", "tls"])
@on_loop
async def test_an_unfinished_message_is_a_fragment_and_is_malformed_once_the_client_closes(transport):
    async with serving() as server:
        peer = await server.peer(transport, keys)
        peer.send(raw := request(body=bytes(700), Content_Length=900))
        await until(lambda: [fragment.raw for fragment in server.endpoint.fragments()] == [raw])
        (fragment,) = server.endpoint.fragments()
        assert "Content-Length is 900, but only 700 octets of body arrived" in str(fragment.error)
        assert (fragment.method, server.wire[fragment.record].raw, server.malformed) == ("PUBLISH", raw, [])
        peer.writer.close()
        await until(lambda: server.malformed)
        assert "closed in mid-message: Content-Length is 900" in str(server.malformed[0].error)
        assert (server.malformed[0].record, server.endpoint.fragments()) == (fragment.record, [])
        assert len(server.notes("tx")) == (transport == "tcp")  # only TCP can still carry a 400


@on_loop
async def test_the_rest_of_a_body_that_is_longer_than_stated_is_a_fragment():
    async with serving() as server:
        peer = await server.peer("tcp")
        await peer.ask(request(body=b"<presence/>", Content_Length=8))
        await until(server.endpoint.fragments)
        assert "not the start of a SIP message: 'e/>'" in str(server.endpoint.fragments()[0].error)


@on_loop
async def test_tls_on_the_wrong_port_is_named_either_way():
    async with serving() as server:
        server_context, client_context = keys(server.host)
        with pytest.raises(OSError):
            await asyncio.open_connection(server.host, server.port, ssl=client_context)
        assert "a TLS handshake arrived" in str(server.malformed[0].error)
        port = await server.endpoint.listen_tls(0, server_context)
        server.adopt(*await asyncio.open_connection(server.host, port)).send(request())
        await until(lambda: server.tls_failures)
        assert "failed its TLS handshake: [SSL" in server.tls_failures[0]


@on_loop
async def test_a_silent_tls_client_loses_its_place():
    async with serving(connect_seconds=0.01) as server:
        port = await server.endpoint.listen_tls(0, keys(server.host)[0])
        assert await server.adopt(*await asyncio.open_connection(server.host, port)).is_ended()
        await until(lambda: server.tls_failures)
        assert "failed its TLS handshake" in server.tls_failures[0]


@on_loop
async def test_connections_past_the_limit_are_refused_until_a_place_is_free():
    async with serving(connections=1) as server:
        first = await server.peer("tcp")
        await first.ask(request())
        assert await (await server.peer("tcp")).is_ended()
        assert "the limit is 1 connections" in server.limits[0]
        first.writer.write_eof()
        assert await first.is_ended()
        assert (await (await server.peer("tcp")).ask(request())).status == 200


@on_loop
async def test_a_stream_past_the_rate_limit_is_closed():
    async with serving(messages_per_second=5, burst=5) as server:
        peer = await server.peer("tcp")
        peer.send(b"\r\n\r\n" * 1000)
        await until(lambda: server.limits)
        assert "limit of 5 messages a second" in server.limits[0]
        assert server.wire[0].flow.closed


@on_loop
async def test_a_client_that_does_not_read_is_dropped():
    async with serving(unsent_octets=1000) as server:
        peer = await server.peer("tcp")
        await peer.ask(request())
        flow = server.requests[0].flow
        for _ in range(1000):
            if not flow.closed:
                server.endpoint.send_request(flow, "NOTIFY", "sip:ue.invalid", NOTIFY, bytes(100_000))
        assert flow.closed
        assert "limit of 1000 octets lay unread" in server.limits[0]


def socketless_flow():
    return Flow("udp", ("127.0.0.1", 1), ("127.0.0.1", 2), lambda raw, remote: None)


def test_a_flood_is_shed_and_reported_a_bounded_number_of_times(monkeypatch):
    recorder = Recorder()
    monkeypatch.setattr("harness.sip.monitor.monotonic", lambda: 0)
    endpoint = Endpoint("127.0.0.1", recorder, limits=Limits(messages_per_second=3, burst=7, limit_reports=4))
    for tick in range(20 * 128 + 1):
        monkeypatch.setattr("harness.sip.monitor.monotonic", lambda tick=tick: 100 + tick / 128)
        endpoint.received(socketless_flow(), b"\0")
    assert (len(recorder.wire), len(recorder.limits)) == (7 + 3 * 20, 4)


@pytest.mark.parametrize("limits", [Limits(transactions=20), Limits(transaction_octets=200_000)])
@pytest.mark.parametrize("cseq", ["7 PUBLISH", "malformed"])
def test_memory_stays_bounded_under_a_flood_of_new_requests(limits, cseq):
    recorder = Recorder()
    endpoint = Endpoint("127.0.0.1", recorder, limits=limits)
    tracemalloc.start()
    try:
        for number in range(300):
            endpoint.received(socketless_flow(), request(Call_ID=f"{number}{'x' * 10_000}", CSeq=cseq))
            assert recorder.notes("tx") == [""]
            recorder.__init__()
        assert tracemalloc.get_traced_memory()[0] < 1_000_000
    finally:
        tracemalloc.stop()
