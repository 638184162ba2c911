"""The limits at their shipped values, on a live SS."""

import gc
import gzip
import re
import socket
import tracemalloc
from collections import deque
from contextlib import closing

import pytest

from harness.mcptt import client_model, tables
from harness.security.xml import MAX_XML_DEPTH
from harness.sip import limits
from harness.ss import bindings, simulator, subscriptions
from harness.ss.http import listener
from tests.support.outside import ROOT
from tests.support.raw_ue import GROUP_A, GROUP_D, A, info, pidf

INFO_TYPE = info()[0]
KIB, MIB = 1 << 10, 1 << 20


def nested(depth):
    part = "text/plain", "x"
    for level in range(depth):
        part = (
            f"multipart/mixed;boundary={level}b",
            f"--{level}b\r\nContent-Type: {part[0]}\r\n\r\n{part[1]}\r\n--{level}b--",
        )
    return part


@pytest.mark.parametrize(
    ("parts", "headers", "status", "limit"),
    [
        ([info()], {"Content_Length": limits.MAX_MESSAGE_OCTETS}, 513, limits.MAX_MESSAGE_OCTETS),
        ([], {"Subject": "x" * limits.MAX_HEAD_OCTETS}, 513, limits.MAX_HEAD_OCTETS),
        ([], {f"X{number}": "" for number in range(limits.MAX_HEADERS)}, 513, limits.MAX_HEADERS),
        ([nested(limits.MAX_MIME_DEPTH + 1)], {}, 400, limits.MAX_MIME_DEPTH),
        ([("text/plain", "x")] * (limits.MAX_MIME_PARTS + 1), {}, 400, limits.MAX_MIME_PARTS),
        ([(INFO_TYPE, gzip.compress(bytes(2 * MIB)))], {"Content_Encoding": "gzip"}, 400, MIB),
        ([(INFO_TYPE, "<a>" * (MAX_XML_DEPTH + 1) + "</a>" * (MAX_XML_DEPTH + 1))], {}, 400, MAX_XML_DEPTH),
        ([(INFO_TYPE, "<a>" * 100_000)], {}, 400, MAX_XML_DEPTH),
    ],
    ids=["size", "head", "headers", "MIME depth", "MIME parts", "gzip", "XML depth", "endless XML"],
)
def test_a_request_past_a_limit_is_refused_by_name_and_given_to_the_step(
    ss, ue, parts, headers, status, limit
):
    """The refusal of a size comes before its body does, which here never comes."""
    step = ss.expect(tables.affiliation(A, GROUP_D, own=True))
    answer = ue.ask(ue.publish(*parts, **headers))
    assert answer.status == status
    assert re.search(rf"limit (is|of) {limit}\b", answer["Warning"])
    assert ss.taken(step).unreadable
    ss.ue().sync()


@pytest.mark.parametrize(
    "xml",
    [
        '<!DOCTYPE a [<!ENTITY e SYSTEM "{file}">]><a>&e;</a>',
        '<!DOCTYPE a [<!ENTITY % e SYSTEM "{url}">%e;]><a/>',
        '<!DOCTYPE a SYSTEM "{url}"><a>&e;</a>',
        '<!DOCTYPE a SYSTEM "{file}"><a>&e;</a>',
        '<!DOCTYPE a [<!ENTITY e "ee"><!ENTITY f "&e;&e;">]><a>&f;</a>',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_no_entity_or_external_reference_is_resolved(ss, ue, tmp_path, xml, encoding):
    (file := tmp_path / "e.dtd").write_text('<!ENTITY e "from the file">', encoding="utf-8")
    with closing(socket.create_server(("127.0.0.1", 0))) as own_server:
        xml = xml.format(file=file.as_uri(), url=f"http://127.0.0.1:{own_server.getsockname()[1]}/e")
        answer = ue.ask(ue.publish((INFO_TYPE, xml.encode(encoding))))
        own_server.setblocking(False)
        with pytest.raises(BlockingIOError):
            own_server.accept()
    assert answer.status == 400
    assert "never resolved" in answer["Warning"]


def test_connections_past_the_limit_are_closed(ss):
    for _ in range(limits.MAX_CONNECTIONS):
        (last := ss.ue()).sync()
    with pytest.raises(ConnectionError):
        ss.ue().sync()
    last.sync()
    assert f"the limit is {limits.MAX_CONNECTIONS} connections" in ss.simulator.status.limit


def test_a_flood_trips_the_rate_limit_with_the_journal_on(ss, ue):
    options, sent = ue.request("OPTIONS"), 0
    with pytest.raises(ConnectionError):
        while (sent := sent + 100) < 20 * limits.MAX_BURST:
            ue.send(options * 100)
            for _ in range(100):
                ue.read()
    assert sent >= limits.MAX_BURST
    assert f"limit of {limits.MAX_MESSAGES_PER_SECOND} messages a second" in ss.settled(
        lambda: ss.simulator.status.limit
    )
    ss.simulator.reset()
    ss.ue().sync()


def test_subscriptions_past_the_limit_are_refused_and_noted_once(ss, ue):
    answers = [ue.ask(ue.subscribe(info())) for _ in range(subscriptions.MAX_SUBSCRIPTIONS + 2)]
    assert [answer.status for answer in answers[-3:]] == [200, 503, 503]
    assert "limit of 64 subscriptions" in answers[-1]["Warning"]
    assert [record["text"] for record in ss.records if record["kind"] == "note"] == [
        "SS: the limit of 64 subscriptions is reached"
    ]
    assert ue.ask(ue.subscribe(within=answers[0], Expires=0)).status == 200
    assert ue.ask(ue.subscribe(info())).status == 200


def test_a_ue_that_answers_no_notify_is_refused_once_they_pile_up(ss, ue, monkeypatch):
    monkeypatch.setattr(subscriptions, "MAX_QUEUED_NOTIFYS", 16)  # So that none times out meanwhile.
    accepted = ue.ask(ue.subscribe(info()))
    answers = [ue.ask(ue.subscribe(within=accepted)) for _ in range(subscriptions.MAX_QUEUED_NOTIFYS)]
    assert [answer.status for answer in answers[-2:]] == [200, 503]
    assert "unanswered NOTIFY requests is reached" in ss.simulator.status.limit


def test_evidence_past_the_limit_ends_the_case_as_the_benchs_trouble(ss, ue):
    for _ in range(simulator.MAX_EVIDENCE_OCTETS // (MIB - KIB) + 3):
        assert ue.ask(ue.request("OPTIONS", ("text/plain", b"x" * (MIB - KIB)))).status == 200
    assert "cannot keep the evidence: more than the limit of 64 MiB" in ss.simulator.status.trouble
    assert ss.journal.path.stat().st_size < simulator.MAX_EVIDENCE_OCTETS + 2 * MIB


def test_memory_stops_growing_under_a_flood_of_new_state(ss, ue, monkeypatch):
    """Each table is made small, so that a short flood fills it."""
    monkeypatch.setattr(client_model, "MAX_REMEMBERED", 20)
    monkeypatch.setattr(ss.server.expectations, "_unjudged", deque(maxlen=20))
    monkeypatch.setattr(ss.server.state.endpoint._seen, "_limits", limits.Limits(transactions=20))
    ss.expect(tables.alias_subscribe(A))

    def held_after(numbers):
        for number in numbers:
            user = f"sip:{number}{'x' * 2000}@mcptt.example"
            ue.ask(ue.publish(info(user), pidf(GROUP_A, user=user, p_id=user)))
            ue.ask(ue.subscribe(info(user), Event="dialog"))
            ue.ask(ue.request("MESSAGE", info(user), CSeq="x"))
        ue.sync()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        full = held_after(range(50))
        assert held_after(range(50, 250)) - full < 200 * 2000
    finally:
        tracemalloc.stop()


def test_the_manual_gives_the_limits_in_force():
    rows = re.findall(
        r"^\| ([^|]+) \| ([\d,]+) ?(KiB|MiB|s|) \|", (ROOT / "docs" / "limits.md").read_text("utf-8"), re.M
    )
    stated = {
        name: int(value.replace(",", "")) * {"KiB": KIB, "MiB": MIB}.get(unit, 1)
        for name, value, unit in rows
    }
    in_force = {
        "SIP message, or its decompressed body": limits.MAX_MESSAGE_OCTETS,
        "Header section": limits.MAX_HEAD_OCTETS,
        "Headers": limits.MAX_HEADERS,
        "Multipart depth": limits.MAX_MIME_DEPTH,
        "Body parts": limits.MAX_MIME_PARTS,
        "XML depth": MAX_XML_DEPTH,
        "SIP connections": limits.MAX_CONNECTIONS,
        "Messages a second, sustained": limits.MAX_MESSAGES_PER_SECOND,
        "Messages in a burst above that rate": limits.MAX_BURST,
        "Unread data on a connection": limits.MAX_UNSENT_OCTETS,
        "Subscriptions": subscriptions.MAX_SUBSCRIPTIONS,
        "NOTIFY requests queued or unanswered": subscriptions.MAX_QUEUED_NOTIFYS,
        "Evidence in one case": simulator.MAX_EVIDENCE_OCTETS,
        "SIP TLS handshake, or a connection to the UE": limits.CONNECT_SECONDS,
        "Transactions remembered": limits.MAX_TRANSACTIONS,
        "Their total size": limits.MAX_TRANSACTION_OCTETS,
        "Entity tags, p-ids, dialogs and users, each": client_model.MAX_REMEMBERED,
        "Registered contacts": bindings.MAX_BINDINGS,
        "HTTP header section": listener.MAX_HEAD,
        "HTTP body": listener.MAX_BODY,
        "HTTP connections on each port": listener.MAX_CONNECTIONS,
        "HTTP handshake, or a request with its answer": listener.MAX_IDLE_S,
    }
    assert {name: stated.get(name) for name in in_force} == in_force
