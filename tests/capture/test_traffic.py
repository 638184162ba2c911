"""Gaps, copies, proxies and several clients, with no need for tshark."""

import io
import json
import random
import re

import pytest
from rich.console import Console

from harness.capture.report import print_findings, write_findings
from harness.capture.tshark import Segment
from harness.reports.text import printable
from tests.support.captures import SERVER, as_client, check_packets, found
from tests.support.journals import read_page

HOST = "127.0.2.1"
PROXY = ("127.0.3.1", 5060)


def over_udp(packets, host=HOST):
    return list(as_client(packets, host))


def over_tcp(packets, size=100_000):
    pieces, sent = [], {}
    for packet in as_client(packets, HOST, transport="tcp"):
        for at in range(0, len(packet.payload), size):
            piece, sequence = packet.payload[at : at + size], sent.get(packet.source, 1)
            sent[packet.source] = sequence + len(piece)
            segment = Segment(sequence, sent.get(packet.target, 1), 0x18, len(piece))
            pieces.append(packet._replace(frame=len(pieces) + 1, payload=piece, segment=segment))
    return pieces


def troubles(packets):
    result = check_packets(packets)
    return [one.text for one in found(result) + found(result, "warning")]


def index(packets, start, containing=b""):
    return next(at for at, p in enumerate(packets) if p.payload.startswith(start) and containing in p.payload)


def test_a_right_client_is_found_with_its_identities_and_procedures(right):
    (client,) = check_packets(right).clients
    assert (client.findings, client.gaps.count, client.starts_in_mid_session) == ([], 0, False)
    assert client.identities["mcptt_id"] == ["sip:user-a@mcptt.example"]
    assert client.identities["psi"] == ["sip:participating@mcptt.example"]
    assert any("is selected" in procedure for procedure in client.procedures)


@pytest.mark.parametrize("length", [1, 2, 5])
def test_lost_datagrams_are_never_the_clients_fault(right, length):
    packets = over_udp(right)
    assert [
        (at, said) for at in range(len(packets)) if (said := troubles(packets[:at] + packets[at + length :]))
    ] == []


def selection(packets):
    """Gives the places of a selection's PUBLISH and of the MESSAGE that reports its result."""
    asked = index(packets, b"MESSAGE", b"affiliation-required")
    return (asked + index(packets[asked:], *what) for what in [(b"PUBLISH",), (b"MESSAGE", b"response-type")])


def test_a_selection_whose_publish_and_notifies_are_all_lost_is_no_failure(right):
    packets = over_udp(right)
    publish, result = selection(packets)
    checked = check_packets(packets[:publish] + packets[result:])
    assert found(checked) == []
    assert [one.text.rpartition(", ")[2] for one in found(checked, "warning")] == [
        "unless the capture has lost both"
    ]


@pytest.mark.parametrize("carry", [over_udp, over_tcp])
def test_a_result_before_the_publish_fails_once_nothing_can_have_been_lost(right, carry):
    publish, result = selection(right)
    early = [*right[:publish], *right[result : result + 2], *right[publish:result], *right[result + 2 :]]
    assert [one.check for one in found(check_packets(carry(early)))] == ["awaits-notify"]


def refused(packets, at, number):
    """Gives a copy of the PUBLISH at this place with an unknown entity tag, and the network's 412."""
    request, answer = (
        one._replace(payload=re.sub(rb"(Call-ID: |z9hG4bK)", rb"\g<1>%d-" % number, one.payload))
        for one in packets[at : at + 2]
    )
    yield request._replace(payload=request.payload.replace(b"\r\nCSeq:", b"\r\nSIP-If-Match: old\r\nCSeq:"))
    yield answer._replace(payload=answer.payload.replace(b"200 OK", b"412 Conditional Request Failed"))


@pytest.mark.parametrize(
    ("tries", "then", "results"),
    [
        (1, "starts afresh", ["warning"]),
        (1, "the capture ends", ["warning"]),
        (1, "de-registers", ["fail"]),
        (2, "starts afresh", ["fail", "warning"]),
    ],
)
def test_a_refused_entity_tag_fails_only_a_client_that_does_not_start_afresh(right, tries, then, results):
    at, _ = selection(right)
    rest = {"starts afresh": right[at:], "the capture ends": [], "de-registers": right[-2:]}[then]
    tried = [one for number in range(tries) for one in refused(right, at, number)]
    (client,) = check_packets(over_tcp([*right[:at], *tried, *rest])).clients
    assert [one.finding.result for one in client.findings if one.finding.check == "entity-tag"] == results


def test_joining_again_under_the_p_id_of_leaving_fails(right):
    at, _ = selection(right)
    old, new = (
        re.search(rb"p-id>([^<]+)", right[place].payload)[1] for place in (index(right, b"PUB", b"p-id>"), at)
    )
    packets = [one._replace(payload=one.payload.replace(new, old)) for one in right]
    assert [one.check for one in found(check_packets(packets))] == ["p-id-unique"]


def test_an_answer_with_the_cseq_of_an_earlier_request_is_matched_by_its_branch(right):
    packets = list(right)
    at = next(
        at + 1
        for at, one in enumerate(right)
        if b"CSeq: 2 NOTIFY" in one.payload and b"Event: poc-settings" in one.payload
    )
    packets[at] = packets[at]._replace(payload=packets[at].payload.replace(b"CSeq: 2 ", b"CSeq: 1 "))
    assert [one.subject for one in found(check_packets(packets))] == ["The answer's CSeq"]


def test_a_malformed_request_is_held_against_the_one_of_two_clients_at_an_address_that_sent_it(right):
    packets = over_udp(right)
    at, _ = selection(packets)
    volte = packets[at].payload.replace(b"mcptt", b"mmtel").replace(b"Call-ID: ", b"Call-ID: volte")
    volte = re.sub(rb"\nFrom: [^;]*", b"\nFrom: <sip:voice@ims.example>", volte)
    broken = packets[at].payload.replace(b"Max-Forwards: ", b"Max-Forwards: x")
    sent = [packets[at]._replace(payload=payload) for payload in (volte, broken)]
    (client,) = check_packets(packets[:at] + sent).clients
    assert [one.finding.check for one in client.findings] == ["sip-syntax"]


def test_lost_segments_are_never_the_clients_fault(right):
    packets = over_tcp(right, 700)
    assert [
        (at, said) for at in range(len(packets)) if (said := troubles(packets[:at] + packets[at + 1 :]))
    ] == []


def test_a_capture_may_start_and_end_anywhere(right):
    packets = over_tcp(right, 700)
    for at in range(0, len(packets), 3):
        assert troubles(packets[at:]) == troubles(packets[:at]) == [], at


def test_neighbours_may_change_places(right):
    packets = over_udp(right)
    for at in range(len(packets) - 1):
        assert troubles([*packets[:at], packets[at + 1], packets[at], *packets[at + 2 :]]) == [], at


def test_a_gap_and_a_late_start_are_named_and_hide_no_later_fault(wrong):
    packets = over_udp(wrong)
    packets = packets[index(packets, b"SUBSCRIBE", b"functional-alias") :]
    lost = packets.pop(index(packets, b"NOTIFY"))
    (client,) = check_packets(packets).clients
    assert (client.starts_in_mid_session, client.gaps.numbers) == (True, [lost.frame + 1])
    assert [one.finding.check for one in client.findings] == ["expires"]


def test_a_request_is_judged_again_once_the_clients_own_user_is_known(right):
    packets = list(right)
    at = index(packets, b"SUBSCRIBE", b"simple-filter")
    packets[at] = packets[at]._replace(
        payload=packets[at].payload.replace(b'@id="urn:uuid', b'@id="urn:uuie')
    )
    assert [one.check for one in found(check_packets(packets))] == ["filter-client"]


def through_proxy(packets):
    """Gives each message on both sides of a proxy, which adds its Via to a request."""
    for packet in over_udp(packets):
        start, rest = packet.payload.split(b"\r\n", 1)
        branch = re.search(rb"branch=\w+", rest)[0]
        longer = b"%s\r\nVia: SIP/2.0/UDP 127.0.3.1:5060;%s-p\r\n%s" % (start, branch, rest)
        first, second = (packet.payload, longer)[:: -1 if start.startswith(b"SIP/") else 1]
        yield packet._replace(target=PROXY, payload=first)
        yield packet._replace(source=PROXY, payload=second)


@pytest.mark.parametrize(
    "sides", [[(HOST, 5062), SERVER], [SERVER], [(HOST, 5062)]], ids=["both", "far", "near"]
)
def test_a_message_counts_once_on_whichever_sides_of_a_proxy_it_was_captured(wrong, sides):
    result = check_packets(p for p in through_proxy(wrong) if p.source in sides or p.target in sides)
    (client,) = result.clients
    assert [(one.finding.check, one.frames.count) for one in client.findings] == [("expires", 1)]
    assert (result.messages, client.identities["address"], client.gaps.count) == (len(wrong), [HOST], 0)
    assert client.procedures.keys() == check_packets(wrong).clients[0].procedures.keys()


def test_what_a_server_passes_on_as_its_own_request_is_not_a_client(wrong):
    packets = []
    for packet in over_udp(wrong):
        packets.append(packet)
        if packet.payload.startswith(b"PUBLISH"):
            onward = packet.payload.replace(f"{HOST}:5062".encode(), b"127.0.0.1:5060").replace(
                b"Call-ID: ", b"Call-ID: b2b"
            )
            packets.append(packet._replace(source=SERVER, target=PROXY, payload=onward))
    result = check_packets(packets)
    assert [one.frames.count for client in result.clients for one in client.findings] == [1]
    assert "between servers" in result.notes[0]


def test_clients_with_one_identity_are_judged_apart(right, wrong):
    streams = [over_udp(right), over_udp(wrong, "127.0.2.2")]
    turns = [0] * len(right) + [1] * len(wrong)
    random.Random(1).shuffle(turns)
    result = check_packets(streams[turn].pop(0)._replace(time=at / 10) for at, turn in enumerate(turns))
    assert {client.identities["address"][0]: len(client.findings) for client in result.clients} == {
        HOST: 0,
        "127.0.2.2": 1,
    }


def unanswered(packets):
    """Takes out the answer to the first NOTIFY of a procedure, and gives that NOTIFY's place."""
    at = index(packets, b"NOTIFY", b"poc-settings")
    branch = re.search(rb"branch=\w+", packets[at].payload)[0]
    return [p for p in packets if not (p.payload.startswith(b"SIP/") and branch in p.payload)], at


@pytest.mark.parametrize(("repeats", "results"), [(0, []), (1, ["warning"]), (3, ["fail"])])
def test_a_missing_answer_counts_only_if_the_network_missed_it_too(right, repeats, results):
    packets, at = unanswered(over_udp(right))
    again = [packets[at]._replace(time=packets[at].time + n + 1) for n in range(repeats)]
    later = [packet._replace(time=packet.time + 5) for packet in packets[at + 1 :]]
    (client,) = check_packets([*packets[: at + 1], *again, *later]).clients
    assert [
        one.finding.result for one in client.findings if one.finding.check == "response-in-time"
    ] == results


def test_a_missing_answer_counts_in_a_stream_that_lacks_no_byte(right):
    assert [one.check for one in found(check_packets(over_tcp(unanswered(right)[0])))] == ["response-in-time"]


def test_a_stream_goes_on_after_a_message_that_breaks_its_framing(wrong):
    packets, at = list(wrong), index(wrong, b"SUBSCRIBE", b"functional-alias")
    packets[at] = packets[at]._replace(payload=packets[at].payload.replace(b"Content-Length:", b"X-Length:"))
    assert [one.check for one in found(check_packets(over_tcp(packets, 500)))] == ["sip-syntax", "expires"]


def test_a_message_left_unfinished_is_a_fault_only_if_the_client_closes_on_it(right):
    packets = over_tcp(right[: index(right, b"SUBSCRIBE", b"poc-settings") + 1], 700)[:-1]
    last = packets[-1].segment
    closing = packets[-1]._replace(payload=b"", segment=Segment(last.sequence + last.length, 0, 1, 0))
    assert troubles(packets) == [] and "cut short" in check_packets(packets).notes[0]
    assert "The SUBSCRIBE is malformed" in troubles([*packets, closing])[0]


def test_other_services_and_other_protocols_give_nothing_to_judge(right, tmp_path):
    volte = [p._replace(payload=p.payload.replace(b"mcptt", b"mmtel")) for p in over_udp(right)]
    ssdp = volte[0]._replace(payload=b"NOTIFY * HTTP/1.1\r\nServer: SIP/2.0\r\n\r\n")
    result = check_packets([ssdp, *volte])
    assert (result.exit_status, result.messages) == (3, len(right))
    write_findings(result, tmp_path)
    assert b"<error" in (tmp_path / "junit.xml").read_bytes()


def test_damaged_messages_break_nothing_and_stay_text(right, tmp_path):
    chance, packets = random.Random(2), []
    for session in range(12):
        for packet in as_client(right, HOST, session):
            at, junk = (
                chance.randrange(len(packet.payload)),
                chance.choice([b"", b"<script>", b"\x1b[2J", b"\xff", b'"', b",", b"\r\n"]),
            )
            damaged = packet.payload[:at] + junk + packet.payload[at + len(junk or b"x") :]
            packets.append(packet._replace(payload=damaged if chance.random() < 0.6 else packet.payload))
    result = check_packets(packets)
    write_findings(result, tmp_path)
    console = Console(file=io.StringIO())
    print_findings(console, result)
    assert result.exit_status == 1 and read_page(tmp_path).xpath("//script") == []
    assert printable(console.file.getvalue()) == console.file.getvalue()
    assert json.loads((tmp_path / "result.json").read_bytes())["failures"] > 20


def test_a_fault_is_found_far_into_a_capture_as_it_is_at_the_start(right, wrong):
    before = [packet for session in range(10) for packet in as_client(right, HOST, session)]
    late = found(check_packets([*before, *as_client(wrong, HOST, 10)]))
    assert len(before) > 500 and late and late == found(check_packets(as_client(wrong, HOST)))
