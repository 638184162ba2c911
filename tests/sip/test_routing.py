import asyncio
import socket

import pytest

from harness.sip.endpoint import Flow
from harness.sip.routing import Hop, next_hop
from tests.support.raw_ue import bind_beside
from tests.support.sip_endpoint import UdpPeer, on_loop, serving, until
from tests.support.sip_messages import NOTIFY, request, response_to

LONG = [*NOTIFY, ("Subject", "x" * 1300)]


class Client:
    """Has one port for UDP and TCP, as RFC 3261 18.2.1 asks, but takes connections only if told to."""

    def __init__(self, server):
        self.server, self._accepted = server, asyncio.Queue()
        udp = server.cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self._tcp = server.cleanup.enter_context(bind_beside(udp, server.host))
        udp.setblocking(False)
        self.udp = UdpPeer(udp, (server.host, server.port))
        self.uri = f"sip:{server.host}:{self.udp.port}"

    async def listen(self):
        listener = await asyncio.start_server(lambda *ends: self._accepted.put_nowait(ends), sock=self._tcp)
        self.server.cleanup.callback(listener.close)
        return self

    async def accept(self):
        return self.server.adopt(*await self._accepted.get())

    async def flow(self, peer=None, user=None):
        await (peer or self.udp).ask(request(Via=f"SIP/2.0/UDP {self.uri[4:]};branch=z9hG4bK{id(peer)}"))
        flow = self.server.requests[-1].flow
        flow.users.update([user] if user else [])
        return flow


async def answered(peer, sent):
    received = await peer.receive()
    peer.send(response_to(received))
    assert (await sent.response).status == 200
    return received


@pytest.mark.parametrize(
    ("uri", "routes", "hop"),
    [
        ("sip:127.0.0.1:7", ["<sip:127.0.0.1:8;transport=TCP;lr>", "<sip:127.0.0.1:9;lr>"], Hop(8, "tcp")),
        ("sip:127.0.0.1:7", ["<sip:127.0.0.1;lr>"], Hop(5060)),
        ("sip:127.0.0.1:7", ["<sip:127.0.0.1:8;lr>", "<sip:ue@127.0.0.1:9>"], Hop(7)),
        ("sip:127.0.0.1:7", ["<sip:192.0.2.1:8;lr>"], None),
        ("sip:127.0.0.1:7", ["<sip:proxy.example;lr>"], None),
        ("sip:127.0.0.1:7", ["<sip:proxy.example:8;lr>"], Hop(8)),
        ("sip:ue.invalid:7", [], None),
        ("sip:127.0.0.1:7;maddr=192.0.2.1", [], Hop(7)),
    ],
)
def test_the_next_hop_is_the_top_route_and_never_another_host(uri, routes, hop):
    assert next_hop(Flow("udp", ("127.0.0.1", 1), ("127.0.0.1", 2), print), uri, routes) == hop


@on_loop
async def test_a_request_goes_by_tcp_from_1301_octets_and_one_connection_serves_again():
    async with serving() as server:
        client = await Client(server).listen()
        flow, send = await client.flow(), server.endpoint.send_request
        room = 1300 - len((await answered(client.udp, send(flow, "NOTIFY", client.uri, NOTIFY))).raw)
        longest, too_long = ([*NOTIFY, ("S", "x" * (room - 5 + more))] for more in (0, 1))
        assert len((await answered(client.udp, send(flow, "NOTIFY", client.uri, longest))).raw) == 1300
        both = [send(flow, "NOTIFY", client.uri, too_long) for _ in range(2)]
        stream = await client.accept()
        assert [(await answered(stream, sent)).via.transport for sent in both] == ["TCP", "TCP"]


@on_loop
async def test_a_long_request_falls_back_to_udp_and_the_journal_shows_only_that():
    async with serving() as server:
        client = Client(server)
        flow = await client.flow()
        sent = server.endpoint.send_request(flow, "NOTIFY", client.uri, LONG)
        assert (await answered(client.udp, sent)).via.transport == "UDP"
        assert [(one.flow.transport, one.note) for one in server.wire[2:]] == [("udp", "")] * 2
        assert server.endpoint.send_request(flow, "NOTIFY", client.uri, LONG).record == 4


@on_loop
async def test_a_request_is_sent_again_to_the_contact_when_its_connection_closes_under_it():
    async with serving() as server:
        client, first = await Client(server).listen(), await server.peer("tcp")
        sent = server.endpoint.send_request(await client.flow(first), "NOTIFY", client.uri, NOTIFY)
        original = await first.receive()
        first.writer.close()
        second = await client.accept()
        await second.receive()
        second.writer.transport.abort()
        assert (await answered(await client.accept(), sent)).raw == original.raw
        assert server.notes("tx")[1:] == ["", *["sent again: the connection closed"] * 2]


@on_loop
async def test_a_client_that_closes_every_connection_is_given_up_and_may_still_answer():
    async with serving() as server:
        client, peer = await Client(server).listen(), await server.peer("tcp")
        uri = f"{client.uri};transport=tcp"
        sent = server.endpoint.send_request(await client.flow(peer), "NOTIFY", uri, NOTIFY)
        for remaining in (3, 2, 1, 0):
            received = await peer.receive()
            peer.writer.close()
            peer = remaining and await client.accept()
        await until(lambda: sent.hint)
        assert sent.hint == " (the client has closed its connection)"
        (await server.peer("tcp")).send(response_to(received))
        assert (await sent.response).status == 200


@on_loop
async def test_a_contact_without_a_transport_is_reached_by_udp_once_tcp_is_gone():
    async with serving() as server:
        client, peer = Client(server), await server.peer("tcp")
        flow = await client.flow(peer)
        peer.writer.close()
        await until(lambda: flow.closed)
        sent = server.endpoint.send_request(flow, "NOTIFY", client.uri, NOTIFY)
        assert (await answered(client.udp, sent)).via.transport == "UDP"


@on_loop
async def test_a_request_never_takes_the_connection_of_another_stack_at_the_same_address():
    async with serving() as server:
        client, peers = Client(server), [await server.peer("tcp") for _ in range(3)]
        old, new, _ = [await client.flow(*pair) for pair in zip(peers, ("app", "app", "volte"), strict=True)]
        peers[0].writer.close()
        await until(lambda: old.closed)
        await answered(peers[1], server.endpoint.send_request(old, "NOTIFY", "sip:ue.invalid", NOTIFY))
        peers[1].writer.close()
        await until(lambda: new.closed)
        assert await server.endpoint.send_request(old, "NOTIFY", "sip:ue.invalid", NOTIFY).response is None
