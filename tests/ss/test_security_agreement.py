"""The whole SS against a UE whose ESP is scapy's, with tshark as a second judge."""

import base64
import os
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import wrpcap

from harness.linux.tun import TransportPayload
from harness.mcptt import tables
from harness.security.aka import Card
from harness.settings.device import Usim
from harness.sip.ipsec import tunnel
from harness.sip.ipsec.mechanisms import ALGORITHMS
from harness.sip.ipsec.privileges import Obstacle, ipsec_obstacle
from harness.sip.limits import Limits
from harness.ss import security_agreement
from tests.support.ipsec_ue import REQUIRED, IpsecUe
from tests.support.live_ss import live_ss, played_run
from tests.support.namespaces import IPV4, IPV6, give_up_capabilities, in_namespaces
from tests.support.outside import program
from tests.support.raw_ue import PATIENCE_S, PUBLIC_ID, A, authorization, info, nonce_of

OFFER = "ipsec-3gpp;alg=hmac-md5-96;spi-c=300;spi-s=301;port-c=6401;port-s=6400"
TSHARK = {
    "hmac-sha-1-96": "HMAC-SHA-1-96 [RFC2404]",
    "hmac-md5-96": "HMAC-MD5-96 [RFC2403]",
    "aes-cbc": "AES-CBC [RFC3602]",
    "null": "NULL",
}


@pytest.fixture(scope="module", autouse=True)
def imported():
    """Loads the SS's modules once, so that each forked test need not."""
    with live_ss():
        pass


@contextmanager
def bench(host=IPV4, own=None):
    """The SS is so patient that a loaded machine causes no retransmission and no change of transport."""
    with live_ss(host, sip={"auth": "aka"}) as ss, closing(IpsecUe(ss.given, own)) as phone:
        endpoint = ss.simulator._endpoint
        endpoint.t1, endpoint.sockets.limits = 600, Limits(probe_seconds=60, connect_seconds=60)
        yield ss, phone


def texts(ss, kind):
    return ss.settled(lambda: [record["text"] for record in ss.records if record["kind"] == kind])


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def refusal(ss):
    return ss.settled(lambda: ss.simulator.status.progress.refusals["SIP registration"])


def converse(phone):
    """Registers over TCP, and then subscribes over UDP, as phones do. Long messages pass both ways."""
    associations, tcp = phone.register("tcp")
    tcp.authorise()
    udp, server = phone.protected(associations), f":{associations.port_s}"
    accepted = udp.ask(udp.subscribe(uri=PUBLIC_ID, Event="reg", Subject="long " * 1000))
    short = udp.accept()
    assert accepted["Contact"].endswith(f"{server}>") and f"{server};branch" in short["Via"]
    assert udp.ask(udp.subscribe(info(), Event="presence;long=" + "x" * 5000)).status == 200
    by_tcp = phone.accept()
    assert by_tcp.socket.getpeername()[1] == associations.port_c
    assert by_tcp.accept()["Via"].startswith("SIP/2.0/TCP ")
    assert tcp.ask(tcp.subscribe(info(), Subject="long " * 4000)).status == 200
    assert by_tcp.accept().method == "NOTIFY"
    by_tcp.sync()
    return associations


@pytest.mark.parametrize("host", [IPV4, IPV6])
@in_namespaces
def test_scapy_and_tshark_accept_every_packet_under_each_pair_of_algorithms(host, tmp_path):
    tshark, keys = program("tshark"), []
    with bench(host) as (ss, phone):
        for alg, ealg in ALGORITHMS:
            ss.simulator.reset()
            phone.algorithms = alg, ealg
            held = converse(phone)
            cipher_key = "" if ealg == "null" else f"0x{held.ck.hex()}"
            for spi in (*held.inbound, *(one.spi for one in held.outbound.values())):
                row = "IPv6" if ":" in host else "IPv4", "*", "*", f"{spi:#010x}", TSHARK[ealg], cipher_key
                keys.append(
                    ",".join(f'"{cell}"' for cell in (*row, TSHARK[alg], f"0x{held.integrity_key.hex()}"))
                )
        notes = [record["note"] for record in ss.records if record["kind"] == "stage" and "note" in record]
        assert notes == [f"with IPsec ({alg}, {ealg})" for alg, ealg in ALGORITHMS]
        assert texts(ss, "deviation") == texts(ss, "note") == []

    wire = phone.wire
    (tmp_path / "esp_sa").write_text("\n".join(keys) + "\n")
    wrpcap(
        str(tmp_path / "esp.pcap"),
        [Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / one for one in wire],
    )
    options = ["-oesp.enable_encryption_decode:TRUE", "-oesp.enable_authentication_check:TRUE"]
    fields = ["-Tfields", "-eesp.icv_good", "-esip.Method"]
    lines = subprocess.run(
        [tshark, "-n", "-r", tmp_path / "esp.pcap", *options, *fields],
        env=os.environ | {"WIRESHARK_CONFIG_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
        check=True,
    ).stdout.splitlines()
    assert [line.split("\t")[0] in ("1", "True") for line in lines] == [True] * len(wire)
    assert sum(line.endswith("NOTIFY") for line in lines) >= len(ALGORITHMS)


@pytest.mark.parametrize(
    ("host", "ss_host", "own"),
    [
        (IPV4, IPV4, None),
        (IPV4, "127.0.0.1", "127.0.0.1"),
        (IPV4, "127.0.0.1", "127.0.0.2"),
        (IPV6, IPV6, IPV6),
    ],
)
@in_namespaces
def test_a_strict_reverse_path_filter_and_a_client_on_the_same_pc_are_no_obstacle(host, ss_host, own):
    try:
        Path("/proc/sys/net/ipv4/conf/all/rp_filter").write_text("1")
    except OSError as error:
        pytest.skip(f"the filter cannot be switched on: {error}")
    with bench(ss_host, own) as (ss, phone):
        converse(phone)
        assert texts(ss, "note") == []


@in_namespaces
def test_bad_packets_are_dropped_and_counted_and_the_ue_is_still_served():
    with bench() as (ss, phone):
        associations, ue = phone.register()
        ports = associations.offer.port_c, associations.port_s

        def sealed(source=ports[0]):
            datagram = (
                IP(src=phone.host, dst=IPV4) / UDP(sport=source, dport=ports[1]) / ue.register(Expires=0)
            )
            return phone.seal(associations, TransportPayload(IPV4, 17, bytes(datagram)[20:]), by=ports)

        awaited = ss.expect(tables.affiliation_subscribe(A, own=True))
        phone.inject(bytes(phone.wire[0].payload))
        phone.inject((packet := sealed())[:-1] + bytes([packet[-1] ^ 1]))
        phone.inject(sealed(source=ports[0] ^ 1))
        phone.inject(b"\0\0\0\7" + sealed()[4:])
        for port in (associations.port_s, associations.port_c):
            phone.unprotected(port).send(ue.register(Expires=0))
        with pytest.raises(ConnectionError):
            phone.unprotected(associations.port_s, "tcp").sync()
        until(lambda: len(texts(ss, "note")) == 7)
        assert sorted(text.partition(f"{phone.host}: ")[2] for text in texts(ss, "note")) == [
            "altered or under another key (1 so far in this case)",
            *(f"in the clear on a protected port ({count} so far in this case)" for count in (1, 2, 3)),
            "replayed (1 so far in this case)",
            "with an unknown SPI (1 so far in this case)",
            "with the wrong address or ports for the SPI (1 so far in this case)",
        ]
        assert "IPsec dropped a packet" in ss.settled(lambda: awaited.passed_over)
        ue.authorise()


@in_namespaces
def test_a_register_that_breaks_the_agreement_is_refused_by_name():
    with bench() as (ss, phone):
        held = phone.challenged()
        ue, client = phone.protected(held), held.offer.header
        other_user = authorization(held.nonce, held.res, "ben")
        for sender, changes, status, cause in [
            (
                ue,
                {"Security_Verify": held.verify.replace("aes-cbc", "null")},
                494,
                "Security-Verify does not",
            ),
            (ue, {"Security_Verify": None}, 494, "Security-Server: it is missing"),
            (ue, {"Security_Client": client.replace("sha-1", "md5")}, 494, "Security-Client does not repeat"),
            (ue, {"Authorization": other_user}, 403, "the private identity is 'ben'"),
            (ue, {"Authorization": authorization(held.nonce, b"wrong")}, 403, "the AKA response is wrong"),
            (phone.clear, {}, 494, "did not come under the IPsec that was agreed"),
        ]:
            answer = sender.ask(phone.answer(held, sender, **changes))
            assert (answer.status, cause in answer["Warning"], cause in refusal(ss).text) == (
                status,
                True,
                True,
            )
        assert ue.ask(ue.subscribe(info())).status == 403
        assert ue.ask(phone.answer(held, ue)).status == 200


@in_namespaces
def test_a_registration_with_ipsec_takes_nothing_in_the_clear():
    with bench() as (ss, phone):
        held, ue = phone.register()
        clear = phone.clear
        assert "came in the clear" in clear.ask(clear.subscribe(info()))["Warning"]
        assert clear.ask(phone.answer(held, clear, Expires=0, Contact="*")).status == 401
        assert ue.ask(ue.subscribe(info())).status == 200
        clear.send(clear.answer(notify := ue.take()))
        clear.sync()
        assert not ss.simulator.quiet_for(0)
        ue.send(ue.answer(notify))
        until(lambda: ss.simulator.quiet_for(0))


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@in_namespaces
def test_a_refresh_keeps_the_set_and_a_new_challenge_replaces_it(transport):
    with bench() as (_, phone):
        old, ue = phone.register(transport)
        dialog = phone.protected(old)
        dialog.ask(dialog.subscribe(uri=PUBLIC_ID, Event="reg"))
        dialog.accept()
        refreshed = ue.ask(phone.answer(old, ue, Security_Client=phone.offer().header))
        assert (refreshed.status, refreshed["Security-Server"]) == (200, None)
        assert b'event="refreshed"' in dialog.accept().body

        new = phone.challenged(by=ue, Security_Verify=old.verify)
        assert (new.port_s, new.port_c == old.port_c) == (old.port_s, False)
        premature = phone.protected(new)
        assert premature.ask(premature.subscribe(info())).status == 403
        ue = phone.protected(new, transport)
        assert ue.ask(phone.answer(new, ue)).status == 200
        assert phone.server.recvfrom(65536)[1][1] == new.port_c
        ue.authorise()


@in_namespaces
def test_a_card_that_is_ahead_resynchronises_in_the_clear_and_the_first_set_goes():
    with bench() as (ss, phone):
        first = phone.challenged()
        auts = base64.b64encode(Card(Usim(), 1 << 30).authenticate(first.nonce).auts).decode()
        second = phone.challenged(Authorization=authorization(first.nonce, b"", extra=f',auts="{auts}"'))
        assert Card(Usim(), 1 << 30).authenticate(second.nonce).res
        phone.protected(first).send(b"\r\n\r\n")
        until(lambda: "unknown SPI" in "".join(texts(ss, "note")))
        ue = phone.protected(second)
        assert ue.ask(phone.answer(second, ue)).status == 200


@in_namespaces
def test_a_ue_that_starts_afresh_may_offer_the_same_ports_again():
    with bench() as (_, phone):
        old, _ = phone.register()
        new = phone.challenged(offer=phone.offer(client=old.offer.client))
        ue = phone.protected(new)
        assert ue.ask(phone.answer(new, ue)).status == 200
        ue.authorise()


@in_namespaces
def test_a_set_outlives_the_case_and_ends_after_the_registration():
    security_agreement._DEREGISTERED_S = 0.2
    with bench() as (ss, phone):
        old, ue = phone.register()
        ss.simulator.reset()
        new = phone.challenged(
            by=ue, Security_Verify=old.verify, Authorization=authorization(old.nonce, old.res)
        )
        ue = phone.protected(new)
        assert [ue.ask(phone.answer(new, ue, Expires=seconds)).status for seconds in (60, 0)] == [200, 200]
        until(lambda: ue.send(b"\r\n") or "unknown SPI" in "".join(texts(ss, "note")))


@in_namespaces
def test_many_challenges_use_a_bounded_number_of_sockets_and_spare_the_set_in_use():
    with bench() as (_, phone):
        _, ue = phone.register()
        counts = []
        for port in range(7000, 7040):
            offer = OFFER.replace("6400", str(port))
            assert phone.clear.ask(phone.clear.register(Security_Client=offer)).status == 401
            counts.append(len(os.listdir("/proc/self/fd")))  # noqa: PTH208
        assert counts[-1] < counts[12] + 20
        ue.authorise()
    assert [name for _, name in socket.if_nameindex()] == ["lo", "ss"]


@in_namespaces
def test_the_sets_of_past_cases_give_way_before_a_challenge_in_progress():
    tunnel.MAX_ESTABLISHED_SETS = 2
    with bench() as (ss, phone), closing(IpsecUe(ss.given, IPV4)) as other:
        oldest, _ = phone.register()
        other.register()
        waiting = other.challenged()
        phone.challenged()
        phone.protected(oldest).send(b"\r\n")
        until(lambda: "unknown SPI" in "".join(texts(ss, "note")))
        ue = other.protected(waiting)
        assert ue.ask(other.answer(waiting, ue)).status == 200


@in_namespaces
def test_without_the_privileges_the_refusal_says_what_to_grant_and_a_mere_offer_registers():
    assert ipsec_obstacle() is None
    give_up_capabilities()
    with live_ss(IPV4, sip={"auth": "aka"}) as ss:
        ue = ss.ue()
        assert ue.ask(ue.register(Security_Client=OFFER, **REQUIRED))["Unsupported"] == "sec-agree"
        assert refusal(ss).bench
        assert "CAP_NET_ADMIN and CAP_NET_RAW" in refusal(ss).text and "setcap" in refusal(ss).text
        challenge = ue.ask(ue.register(Security_Client=OFFER))
        answer = authorization(nonce := nonce_of(challenge), Card(Usim()).authenticate(nonce).res)
        assert challenge["Security-Server"] is None
        assert ue.ask(ue.register(Security_Client=OFFER, Authorization=answer)).status == 200
        assert texts(ss, "deviation") == ["SIP registration uses AKA, without IPsec"]
        assert "CAP_NET_ADMIN" in texts(ss, "note")[0]


def test_a_ue_that_the_bench_cannot_give_ipsec_is_not_blamed(tmp_path, monkeypatch):
    monkeypatch.setattr(
        security_agreement, "ipsec_obstacle", lambda: Obstacle("No CAP_NET_ADMIN", "Grant it")
    )
    with played_run(tmp_path, "5.5", {"sip": {"auth": "aka"}}, refused=0.1) as played:
        played.asked("log_in")
        ue = played.ue()
        assert ue.ask(ue.register(Security_Client=OFFER, **REQUIRED)).status == 420
        case = played.outcome.case
    assert (case["verdict"], "No CAP_NET_ADMIN. Grant it" in case["reason"]) == ("error", True)


def test_on_windows_the_obstacle_names_linux(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert ipsec_obstacle().problem == "IPsec needs Linux"


@pytest.mark.parametrize(
    ("changes", "status", "cause"),
    [
        ({}, 494, "Security-Client is missing"),
        ({"Security_Client": OFFER.replace("hmac-md5-96", "aes-gmac")}, 494, "no entry that the SS supports"),
        ({"Security_Client": OFFER.replace("6400", "0")}, 400, "port-s cannot be"),
        ({"Security_Client": OFFER + ";;"}, 400, "Security-Client: not a ;name=value"),
        (
            {"Security_Client": OFFER, "via": "SIP/2.0/UDP ue.invalid;branch=z9hG4bKue"},
            502,
            "cannot pass a proxy",
        ),
    ],
)
def test_a_required_agreement_that_cannot_be_made_is_refused_for_good(changes, status, cause):
    with live_ss(sip={"auth": "aka"}) as ss:
        ue = ss.ue()
        assert ue.ask(ue.register(**REQUIRED, **changes)).status == status
        assert (cause in refusal(ss).text, refusal(ss).final, refusal(ss).bench) == (True, True, False)
