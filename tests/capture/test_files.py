"""Reads captures as people save them. One run of tshark covers all forms, each with its own client."""

import gzip
import json
import signal
import ssl
import struct
import subprocess
from itertools import cycle
from xml.etree.ElementTree import parse

import psutil
import pytest
from scapy.all import ESP, ICMP, IP, TCP, UDP, CookedLinux, Dot1Q, Ether, IPv6, fragment, wrpcap

from harness.capture.check import check_capture
from harness.capture.decoder import decode_in_background
from harness.capture.tshark import PacketReader, UnreadableCapture
from tests.support.captures import as_client, check_packets, found, write_pcap
from tests.support.journals import read_page, words
from tests.support.outside import program, shared_data
from tests.support.runs import mcxbench, run_cases
from tests.support.verdicts import without_cell

WRONG = "Expires is 3600, expected 0"
MACS = {"src": "02:00:00:00:00:01", "dst": "02:00:00:00:00:02"}


@pytest.fixture(autouse=True)
def _needs_tshark(tmp_path, monkeypatch):
    program("tshark")
    monkeypatch.setenv("WIRESHARK_CONFIG_DIR", str(tmp_path))


def ip(packet, **fields):
    return IP(src=packet.source[0], dst=packet.target[0], **fields)


def udp(packet, server_port=5060):
    source, target = (server_port if port == 5060 else port for _, port in (packet.source, packet.target))
    return UDP(sport=source, dport=target) / packet.payload


def segments(packets, sizes):
    """The sequence numbers begin just short of where they wrap."""
    sent = {}
    for packet in packets:
        rest = packet.payload
        while rest:
            size, at = sizes(), sent.setdefault(packet.source, 2**32 - 2000)
            piece, rest = rest[:size], rest[size:]
            sent[packet.source] += len(piece)
            ends = {"sport": packet.source[1], "dport": packet.target[1]}
            acknowledged = sent.get(packet.target, 2**32 - 2000) % 2**32
            yield ip(packet) / TCP(**ends, seq=at % 2**32, ack=acknowledged, flags="PA") / piece


def swapped(frames):
    """Puts neighbours of one direction out of order, and repeats some."""
    for at in range(8, len(frames) - 1, 5):
        if frames[at].src == frames[at + 1].src:
            frames[at], frames[at + 1] = frames[at + 1], frames[at]
    return [copy for at, frame in enumerate(frames) for copy in [frame] * (1 + (at % 7 == 0))]


def gtp(packet):
    inner = bytes(ip(packet) / udp(packet))
    tunnel = IP(src="127.9.0.1", dst="127.9.0.2") / UDP(sport=2152, dport=2152)
    return tunnel / (struct.pack(">BBHI", 0x30, 255, len(inner), 1) + inner)


def esp(packet):
    inner = bytes(ip(packet) / udp(packet))[20:]
    padding = bytes(range(1, 1 + (-len(inner) - 2) % 4))
    return ip(packet, proto=50) / ESP(
        spi=7, seq=packet.frame, data=inner + padding + bytes([len(padding), 17]) + b"\xff" * 12
    )


def ipv6(packet):
    source, target = (f"::ffff:{host}" for host, _ in (packet.source, packet.target))
    return IPv6(src=source, dst=target) / udp(packet)


def each(make):
    return lambda packets: [make(packet) for packet in packets]


FORMS = {
    "Ethernet": each(lambda p: Ether(**MACS) / ip(p) / udp(p)),
    "VLAN": each(lambda p: Ether(**MACS) / Dot1Q(vlan=5) / ip(p) / udp(p)),
    "Linux cooked": each(lambda p: CookedLinux() / ip(p) / udp(p)),
    "IPv6": each(ipv6),
    "the port of DNS": each(lambda p: ip(p) / udp(p, 53)),
    "GTP-U": each(gtp),
    "ESP with null encryption": each(esp),
    "fragments": lambda packets: [
        part for p in packets for part in fragment(ip(p, id=p.frame) / udp(p), 512)
    ],
    "captured twice": lambda packets: [ip(p) / udp(p) for p in packets for _ in range(2)],
    "quoted by ICMP": lambda packets: [
        frame
        for p in packets
        for frame in (ip(p) / udp(p), ip(p) / ICMP(type=3) / bytes(ip(p) / udp(p))[:300])
    ],
    "TCP in pieces": lambda packets: list(segments(packets, cycle([1, 400, 7, 900, 2]).__next__)),
    "TCP out of order": lambda packets: swapped(list(segments(packets, lambda: 300))),
}


def test_every_form_of_capture_gives_the_same_finding(tmp_path, wrong):
    hosts = {f"127.0.2.{number}": form for number, form in enumerate(FORMS, 1)}
    for host, form in hosts.items():
        packets = list(as_client(wrong, host, transport="tcp" if "TCP" in form else "udp"))
        wrpcap(str(tmp_path / f"{host}.pcap"), FORMS[form](packets))
    merge = [program("mergecap"), "-a", "-w", "-", *(tmp_path / f"{host}.pcap" for host in hosts)]
    (tmp_path / "-all é.gz").write_bytes(
        gzip.compress(subprocess.run(merge, capture_output=True, check=True).stdout)
    )
    result = check_capture(tmp_path / "-all é.gz")
    seen = {
        hosts[client.identities["address"][0]]: (
            [(one.finding.text[: len(WRONG)], one.frames.count) for one in client.findings],
            client.messages,
            client.gaps.count,
        )
        for client in result.clients
    }
    assert seen == dict.fromkeys(FORMS, ([(WRONG, 1)], check_packets(wrong).clients[0].messages, 0))
    assert result.notes == []


def test_tls_is_opened_with_a_key_log_and_named_without(tmp_path, wrong):
    plain = list(as_client(wrong, "127.0.2.1", transport="tls"))
    server, client = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    server.load_cert_chain(self_signed(tmp_path))
    client.check_hostname, client.verify_mode, client.keylog_filename = (
        False,
        ssl.CERT_NONE,
        tmp_path / "keys",
    )
    up, down = (next(p for p in plain if p.source[1] == port) for port in (5062, 5060))
    boxes = {end.source: (ssl.MemoryBIO(), ssl.MemoryBIO()) for end in (up, down)}
    ends = {
        up.source: client.wrap_bio(*boxes[up.source]),
        down.source: server.wrap_bio(*boxes[down.source], True),
    }
    wire = []
    for packet in [up, down, up, down, *plain]:
        try:
            ends[packet.source].write(packet.payload) if len(wire) >= 4 else ends[
                packet.source
            ].do_handshake()
        except ssl.SSLWantReadError:
            assert len(wire) < 2
        wire.append(packet._replace(payload=boxes[packet.source][1].read()))
        boxes[packet.target][0].write(wire[-1].payload)
    wrpcap(str(tmp_path / "tls.pcap"), list(segments(wire, lambda: 1000)))
    assert [WRONG in one.text for one in found(check_capture(tmp_path / "tls.pcap", tmp_path / "keys"))] == [
        True
    ]
    closed = check_capture(tmp_path / "tls.pcap")
    assert closed.exit_status == 3 and "encrypted under keys" in closed.notes[0]


def self_signed(folder):
    path = folder / "server.pem"
    command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=ims.example"
    subprocess.run(
        [program("openssl"), *command.split(), "-keyout", path, "-out", path], capture_output=True, check=True
    )
    return path


def test_a_cut_off_file_with_a_short_snap_length_is_judged_as_far_as_it_goes(tmp_path, right):
    whole = write_pcap(tmp_path / "whole.pcap", as_client(right, "127.0.2.1"))
    short = subprocess.run(
        [program("editcap"), "-s", "1000", whole, "-"], capture_output=True, check=True
    ).stdout
    (tmp_path / "cut.pcapng").write_bytes(short[:-100])
    result = check_capture(tmp_path / "cut.pcapng")
    assert (result.exit_status, found(result, "warning")) == (0, [])
    assert "cut off in the middle of a packet" in result.notes[0] and "snap length" in result.notes[1]
    assert "PUBLISH whose body is cut off" in result.clients[0].procedures


def test_a_message_that_wireshark_does_not_take_for_sip_is_not_lost(tmp_path, right):
    packets = list(as_client(right, "127.0.2.1"))
    at = next(at for at, packet in enumerate(packets) if packet.payload.startswith(b"SUBSCRIBE sip:part"))
    packets[at] = packets[at]._replace(payload=packets[at].payload.replace(b" SIP/2.0\r\n", b"\r\n", 1))
    (one,) = check_capture(write_pcap(tmp_path / "a.pcap", packets)).clients[0].findings
    assert (one.finding.check, one.finding.result, one.frames.numbers) == ("sip-syntax", "fail", [at + 1])


def test_the_command_judges_a_runs_own_protected_capture_and_writes_its_reports(tmp_path):
    run = run_cases(tmp_path, "5.8", station=without_cell(), faults=["alias-deactivation-expires"])
    done = mcxbench("check", run.folder / "capture.pcapng", "--out", "checked", cwd=tmp_path)
    (live,) = run.findings("fail")
    document = json.loads((tmp_path / "checked" / "result.json").read_bytes())
    ((finding,),) = (client["findings"] for client in document["clients"])
    assert (done.returncode, finding["check"], finding["result"]) == (1, live["check"], "fail")
    assert f"FAIL    frame {finding['frame']}, " in done.stdout and WRONG in done.stdout
    assert "Not checked, since the value is encrypted" in done.stdout
    assert not {"verdict", "cases"} & document.keys() and document["notes"] == []
    assert WRONG in parse(tmp_path / "checked" / "junit.xml").find(".//failure").get("message")
    page = read_page(tmp_path / "checked")
    (link,) = page.find_class("cause")[0].xpath(".//a/@href")
    assert page.get_element_by_id(link[1:]).text == "Expires: 3600"
    assert words(page.find_class("lanes")[0]) == "Time, s Frame Client Network"
    again = mcxbench("check", run.folder / "capture.pcapng", "--out", run.folder, cwd=tmp_path)
    assert again.returncode == 2 and "already holds" in again.stderr


def test_mcop_leaves_its_last_group_with_no_pidf():
    result = check_capture(shared_data("captures/mcop-udp-6.1.4.2.pcap"))
    ((one,),) = (client.of("fail") for client in result.clients)
    assert (result.messages, result.exit_status, one.finding.check, one.frames.numbers) == (
        20,
        1,
        "pidf",
        [11],
    )


def test_mcop_over_tcp_draws_only_warnings():
    result = check_capture(shared_data("captures/mcop-tcp-5.3.pcap"))
    (client,) = result.clients
    assert (result.messages, result.exit_status) == (58, 0)
    assert {one.check for one in found(result, "warning")} == {
        "filter",
        "accept",
        "unlisted-notify",
        "response-to-tag",
    }
    assert (client.identities["mcptt_id"], client.identities["psi"]) == (
        ["sip:user-a@mcptt.example"],
        ["sip:participating@mcptt.example"],
    )


@pytest.mark.parametrize(
    ("content", "why"), [(None, "is not a file"), (b"", "is empty"), (b"\x01no" * 99, "cannot read")]
)
def test_a_file_that_is_no_capture_is_named(tmp_path, content, why):
    if content is not None:
        (tmp_path / "a.pcap").write_bytes(content)
    with pytest.raises(UnreadableCapture, match=why):
        check_capture(tmp_path / "a.pcap")


def test_without_tshark_it_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    with pytest.raises(UnreadableCapture, match="apt install tshark"):
        check_capture(write_pcap(tmp_path / "a.pcap", []))


def long_decoding(tmp_path, right):
    """Begins to decode more than the pipes hold. Gives the rest, the decoder's process and tshark's."""
    packets = (packet for session in range(200) for packet in as_client(right, "127.0.2.1", session))
    before = set(psutil.Process().children())
    messages = decode_in_background(PacketReader(write_pcap(tmp_path / "long.pcap", packets)))
    next(messages)
    (decoder,) = set(psutil.Process().children()) - before
    return messages, decoder, *decoder.children()


def test_a_decoder_that_dies_is_not_taken_for_the_end_of_the_capture(tmp_path, right):
    messages, decoder, _ = long_decoding(tmp_path, right)
    decoder.kill()
    with pytest.raises(UnreadableCapture, match="the decoder has ended: it was killed"):
        list(messages)


@pytest.mark.parametrize("ctrl_c", [False, True])
def test_a_check_that_is_given_up_leaves_no_process(tmp_path, right, ctrl_c):
    messages, decoder, tshark = long_decoding(tmp_path, right)
    if ctrl_c:
        decoder.send_signal(signal.SIGINT)
    messages.close()
    assert not (decoder.is_running() or tshark.is_running())
