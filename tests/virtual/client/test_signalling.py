import gc
import socket
import threading
from contextlib import suppress

import psutil
import pytest
from aiosipua import SipDigestAuth, build_credentials, parse_auth

from harness.security.aka import AuthenticationCentre
from harness.security.digest import digest_response
from harness.security.octets import from_base64
from harness.virtual.client import names
from harness.virtual.client.session import Session
from tests.support.scripted_network import eventually, shows, tap


def credentials(register):
    return parse_auth(register.get_header("Authorization")).params


def test_digest_agrees_with_another_implementation(launch):
    network = launch(serve=False, sip={"auth": "digest", "username": "u", "password": "p"}).network
    challenge = 'Digest realm="r", nonce="n=", qop="auth,auth-int", opaque="o"'
    assert credentials(network.serve("REGISTER", 401, WWW_Authenticate=challenge))["nonce"] == ""
    sent = credentials(register := network.serve("REGISTER"))
    expected = build_credentials(
        SipDigestAuth("u", "p"), parse_auth(challenge), "REGISTER", register.uri, cnonce=sent["cnonce"]
    )
    assert sent | {"algorithm": "MD5"} == expected.params


def test_a_used_aka_challenge_is_answered_with_auts(launch):
    bench = launch(serve=False, sip={"auth": "aka"})
    centre = AuthenticationCentre(bench.device.usim)

    def challenge(vector):
        value = f'Digest realm="r", nonce="{vector.nonce}", algorithm=AKAv1-MD5'
        return credentials(bench.network.serve("REGISTER", 401, WWW_Authenticate=value))

    challenge(used := centre.challenge())
    challenge(used)
    assert centre.resynchronise(used, from_base64(challenge(fresh := centre.challenge())["auts"]))
    sent = credentials(bench.network.serve("REGISTER"))
    assert "auts" not in sent
    assert sent["response"] == digest_response(
        sent["username"], "r", fresh.xres, "REGISTER", sent["uri"], fresh.nonce
    )


def test_a_refused_registration_is_shown_and_later_taps_send_nothing(launch):
    bench = launch(serve=False)
    bench.network.serve("REGISTER", 403)
    eventually(lambda: shows(bench.app, "Log-in failed: the network answered 403"))
    tap(bench.app, "tab_alias", "subscribe_alias")
    eventually(lambda: shows(bench.app, "not logged in"))


def test_taps_queue_behind_the_log_in_and_end_with_the_log_out(launch, pixit):
    bench = launch(serve=False)
    tap(bench.app, "tab_alias", "activate_alias", alias=pixit.alias)
    tap(bench.app, "log_out")
    requests = [bench.network.serve(method) for method in ("REGISTER", *["PUBLISH"] * 3, "REGISTER")]
    assert [each.get_header("Event") for each in requests[1:4]] == [
        "poc-settings",
        "presence",
        "poc-settings",
    ]
    assert [each.get_header("Expires") for each in requests[3:]] == ["0", "0"]
    eventually(lambda: shows(bench.app, "Logged out"))


@pytest.mark.parametrize("host", ["127.0.0.1", "::1"])
def test_udp_requests_are_sent_again_until_answered(launch, host):
    if host == "::1":
        try:
            socket.create_server((host, 0), family=socket.AF_INET6).close()
        except OSError:
            pytest.skip("no IPv6 loopback")
    network = launch("udp", host, serve=False).network
    register = network.receive()
    assert network.packet() == network.raw
    assert register.via[0].host.strip("[]") == host
    network.answer(register)
    network.serve("PUBLISH")


def test_a_repeated_request_gets_the_same_response(launch):
    network = launch().network
    options = network.request("OPTIONS")
    first = network.packet()
    network.send(options)
    assert network.packet() == first


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_nothing_leaves_while_the_radio_carries_nothing(launch, pixit, transport):
    bench = launch(transport)
    eventually(lambda: shows(bench.app, "Logged in"))
    refused = []
    bench.world.radio.carry = lambda: bool(refused.append(1)) or len(refused) > 2
    tap(bench.app, "tab_alias", "subscribe_alias")
    bench.network.receive()
    assert len(refused) > 2


def test_a_closed_connection_is_made_anew(launch):
    bench = launch()
    bench.network.connection.shutdown(socket.SHUT_WR)
    assert bench.network.packet() == b""
    bench.network.hang_up()
    tap(bench.app, "tab_alias", "subscribe_alias")
    assert "functional-alias-status-determination" in bench.network.serve("SUBSCRIBE").text


@pytest.mark.parametrize(
    ("method", "content_type", "body", "status"),
    [
        ("NOTIFY", "", "", 481),
        ("INVITE", "", "", 405),
        ("MESSAGE", "text/plain", "hello", 415),
        ("MESSAGE", names.INFO, "<broken", 400),
        ("MESSAGE", "multipart/mixed;boundary=b", "no parts", 400),
        ("MESSAGE", names.LOCATION, "<location-info/>", 200),
    ],
)
def test_each_request_gets_its_status(launch, method, content_type, body, status):
    network = launch().network
    network.request(method, content_type, body)
    assert network.receive().status_code == status


def test_force_stop_sends_nothing_and_leaves_nothing_behind(launch):
    bench = launch()

    def stop_and_count():
        bench.app.force_stop()
        with suppress(ConnectionResetError):
            assert bench.network.packet() == b""
        bench.network.hang_up()
        return threading.active_count(), len(psutil.Process().net_connections("all"))

    threads, sockets = stop_and_count()
    for _ in range(20):
        bench.app.launch()
        tap(bench.app, "log_in", "submit")
        bench.network.receive()
        after = stop_and_count()
    assert after[0] <= threads
    assert after[1] <= sockets
    gc.collect()
    assert not [
        each for each in gc.get_objects() if type(each) is Session and each.network.world is bench.world
    ]
