import base64
import socket
import ssl
from contextlib import closing

import psutil
import pytest

from harness.security.aka import Card
from harness.settings.device import Usim
from tests.support.live_ss import live_ss
from tests.support.raw_ue import CLIENT, PUBLIC_ID, RawUe, authorization, credentials, info, nonce_of

DIGEST = {"auth": "digest", "username": "anna", "password": "open sesame"}
HOME = "ims.mnc001.mcc001.3gppnetwork.org"
USIMS = [{"algorithm": "xor"}, {"algorithm": "milenage", "k": "4b" * 16, "opc": "0c" * 16}]


def test_a_registration_is_granted_with_its_identity_and_route(ss):
    ue = ss.ue()
    answer = ue.ask(ue.register())
    assert (answer.status, answer["Contact"]) == (200, f"<{ue.contact}>;expires=600000;+g.3gpp.mcptt")
    assert answer["P-Associated-URI"] == f"<{PUBLIC_ID}>"
    assert answer["Service-Route"] == f"<sip:127.0.0.1:{ss.given.sip_port};transport=tcp;lr>"
    assert ss.simulator.status.stages == ("SIP registration",)


def test_the_contacts_own_expiry_outranks_the_header(ss):
    ue = ss.ue()
    assert ue.ask(ue.register(Contact=f"<{ue.contact}>;expires=0017", Expires=0))["Contact"].endswith("=17")


@pytest.mark.parametrize("contact", ["*", "<{}>"])
def test_only_a_registered_ue_is_served(ss, contact):
    ue = ss.ue()
    assert ue.ask(ue.subscribe(info())).status == 403
    ue.log_in()
    answer = ue.ask(ue.register(Contact=contact.format(ue.contact), Expires=0))
    assert (answer.status, answer["Contact"]) == (200, None)
    assert ue.ask(ue.subscribe(info())).status == 403


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"Contact": None}, 200),
        ({"Contact": "<sip:old@192.0.2.1>", "Expires": 0}, 200),
        ({"Contact": "*", "Expires": 60}, 400),
    ],
)
def test_a_register_that_does_not_name_the_binding_keeps_it(ue, changes, status):
    assert ue.ask(ue.register(**changes)).status == status
    assert ue.ask(ue.subscribe(info())).status == 200


@pytest.mark.parametrize("first", [None, 'Digest username="anna",nonce="",response=""', "Bearer a.b/c=="])
def test_digest_is_challenged_and_its_nonce_serves_again(first):
    with live_ss(sip=DIGEST) as ss:
        ue = ss.ue()
        nonce = nonce_of(ue.ask(ue.register(Authorization=first)))
        assert ss.simulator.status.stages == ()
        for count in ("00000001", "00000002"):
            assert (
                ue.ask(ue.register(Authorization=authorization(nonce, "open sesame", nc=count))).status == 200
            )


@pytest.mark.parametrize(
    ("username", "password", "cause"),
    [("anna", "open barley", "digest response is wrong"), ("ben", "open sesame", "the user name is 'ben'")],
)
def test_wrong_credentials_are_refused_by_name(username, password, cause):
    with live_ss(sip=DIGEST) as ss:
        ue = ss.ue()
        nonce = nonce_of(ue.ask(ue.register()))
        assert ue.ask(ue.register(Authorization=authorization(nonce, password, username))).status == 403
        assert cause in ss.simulator.status.refusals["SIP registration"]
        assert ue.ask(ue.subscribe(info())).status == 403


def test_a_nonce_that_the_ss_did_not_give_is_challenged():
    with live_ss(sip=DIGEST) as ss:
        ue = ss.ue()
        assert ue.ask(ue.register(Authorization=authorization("abc123", "open sesame"))).status == 401


@pytest.mark.parametrize("usim", USIMS)
@pytest.mark.parametrize("ahead", [0, 1 << 30])
def test_aka_registers_and_resynchronises_with_a_card_that_is_ahead(usim, ahead):
    with live_ss(sip={"auth": "aka"}, usim=usim) as ss:
        ue, card = ss.ue(), Card(Usim(**usim), ahead)
        challenge = ue.ask(ue.register())
        assert "algorithm=AKAv1-MD5" in challenge["WWW-Authenticate"]
        nonce = nonce_of(challenge)
        if ahead:
            auts = f',auts="{base64.b64encode(card.authenticate(nonce).auts).decode()}"'
            nonce = nonce_of(ue.ask(ue.register(Authorization=authorization(nonce, b"", extra=auts))))
        assert (
            ue.ask(ue.register(Authorization=authorization(nonce, card.authenticate(nonce).res))).status
            == 200
        )


@pytest.mark.parametrize("usim", USIMS)
@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda nonce: authorization(nonce, b"12345678"), "the AKA response is wrong"),
        (lambda nonce: authorization(nonce, b"", extra=f',auts="{"A" * 19}="'), "AUTS is wrong"),
        (lambda nonce: authorization(nonce, b"", extra=',auts="é"'), "AUTS is wrong"),
        (lambda nonce: f'Digest username="anna",nonce="{nonce}",response=""', "does not accept the AKA"),
    ],
)
def test_a_wrong_aka_answer_is_refused_by_name(usim, answer, cause):
    with live_ss(sip={"auth": "aka"}, usim=usim) as ss:
        ue = ss.ue()
        assert ue.ask(ue.register(Authorization=answer(nonce_of(ue.ask(ue.register()))))).status == 403
        assert cause in ss.simulator.status.refusals["SIP registration"]
        assert ss.simulator.status.stages == ()


@pytest.mark.parametrize("header", ["Require", "Proxy_Require"])
def test_sec_agree_is_refused_when_required_and_ignored_when_offered(ss, header):
    ue = ss.ue()
    answer = ue.ask(ue.register(**{header: "path, Sec-Agree"}))
    assert (answer.status, answer["Unsupported"]) == (420, "sec-agree")
    assert ue.ask(ue.register(Supported="sec-agree")).status == 200


@pytest.mark.parametrize("method", ["REGISTER", "PUBLISH"])
@pytest.mark.parametrize(
    ("body", "status", "client"),
    [(credentials(), 200, CLIENT), (credentials(token=None), 200, ""), (credentials(client=None), 403, "")],
)
def test_service_authorisation_takes_a_token_and_a_client_id(ss, method, body, status, client):
    ue = ss.ue()
    ue.ask(ue.register())
    request = ue.register(body) if method == "REGISTER" else ue.publish(body, Event="poc-settings")
    assert ue.ask(request).status == status
    assert ss.server.state.client_id == client
    assert ("service authorisation" in ss.simulator.status.stages) == bool(client)


def test_the_full_preamble_refuses_a_token_that_it_did_not_issue_here_over_tls():
    with live_ss(preamble="full") as ss:
        ue = ss.ue("tls")
        assert ue.ask(ue.register())["Service-Route"].endswith(f":{ss.given.tls_port};transport=tls;lr>")
        answer = ue.ask(ue.publish(credentials(), Event="poc-settings"))
        assert answer.status == 403
        assert "101 service authorisation failed" in answer["Warning"]
        assert ue.ask(ue.subscribe(Event="reg")).status == 200
        assert ue.take()["Via"].startswith("SIP/2.0/TLS ")


def test_a_ue_that_distrusts_the_ca_stalls_the_preamble_and_is_no_fault_of_the_bench():
    with live_ss(preamble="full") as ss:
        with pytest.raises(ssl.SSLError):
            RawUe("127.0.0.1", ss.given.tls_port, "tls", tls=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        ss.ue("tls").sync()
        assert "failed its TLS handshake" in ss.simulator.status.refusals["SIP registration"]
        assert ss.simulator.status.limit is None


def test_plain_sip_on_the_tls_port_is_named():
    with live_ss(preamble="full") as ss:
        with pytest.raises(ConnectionError), closing(RawUe("127.0.0.1", ss.given.tls_port)) as ue:
            ue.sync()
        ss.ue("tls").sync()
        assert "without TLS. Give it the plain SIP port" in ss.simulator.status.refusals["SIP registration"]


def test_the_reg_package_reports_the_binding_and_is_no_steps_business(ss, ue):
    accepted = ue.ask(ue.subscribe(uri=PUBLIC_ID, Event="reg", Expires=600000))
    first = ue.accept()
    ue.ask(ue.subscribe(within=accepted, Event="reg"))
    assert (first["Event"], first["Content-Type"]) == ("reg", "application/reginfo+xml")
    assert f'aor="{PUBLIC_ID}"'.encode() in first.body
    assert f"<uri>{ue.contact}</uri>".encode() in first.body
    assert b'version="0"' in first.body
    assert b'version="1"' in ue.accept().body


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_ipv6_serves_both_ways(transport):
    with live_ss("::1") as ss:
        ue = ss.ue(transport).log_in()
        assert ue.ask(ue.subscribe(info()))["Contact"].startswith(f"<sip:[::1]:{ss.given.sip_port}")
        assert ue.accept().head.startswith(f"NOTIFY {ue.contact} ")


def test_every_listener_is_on_the_stations_address():
    before = set(psutil.Process().net_connections())
    with live_ss("127.0.0.2", preamble="full"):
        opened = [one for one in psutil.Process().net_connections() if one not in before and not one.raddr]
    assert [one.laddr.ip for one in opened] == ["127.0.0.2"] * 5
    assert [one.type for one in opened].count(socket.SOCK_DGRAM) == 1


def test_with_credentials_the_ue_may_move_to_another_address():
    with live_ss(sip=DIGEST) as ss:
        for ue in (ss.ue(), ss.ue(source="127.0.0.2")):
            nonce = nonce_of(ue.ask(ue.register()))
            assert (
                ue.ask(ue.register(credentials(), Authorization=authorization(nonce, "open sesame"))).status
                == 200
            )
            assert ue.ask(ue.subscribe(info())).status == 200


@pytest.mark.parametrize(("method", "status"), [("OPTIONS", 200), ("INVITE", 405), ("NOTIFY", 481)])
def test_other_methods_are_answered(ue, method, status):
    assert ue.ask(ue.request(method)).status == status


@pytest.mark.parametrize(
    ("changes", "realm"),
    [
        ({"uri": f"sip:{HOME}"}, HOME),
        ({"Authorization": f'Digest username="anna",realm="{HOME}",nonce=""'}, HOME),
        ({"uri": "sip:127.0.0.1", "Authorization": 'Digest realm="a\\"b"'}, "ims.example"),
    ],
)
def test_the_challenge_is_in_the_realm_that_the_register_names(changes, realm):
    with live_ss(sip=DIGEST) as ss:
        ue = ss.ue()
        challenge = ue.ask(ue.register(**changes))
        assert challenge["WWW-Authenticate"].startswith(f'Digest realm="{realm}",')
        wrong, right = (
            authorization(nonce_of(challenge), "open sesame", realm=one) for one in ("other", realm)
        )
        assert "the answer is for the realm 'other'" in ue.ask(ue.register(Authorization=wrong))["Warning"]
        assert ue.ask(ue.register(Authorization=right)).status == 200


def test_a_dummy_auts_beside_a_right_response_registers_with_a_warning():
    with live_ss(sip={"auth": "aka"}) as ss:
        ue = ss.ue()
        nonce = nonce_of(ue.ask(ue.register()))
        answer = authorization(nonce, Card(Usim()).authenticate(nonce).res, extra=f',auts="{"A" * 19}="')
        assert ue.ask(ue.register(Authorization=answer)).status == 200
        assert [one["kind"] for one in ss.records if "auts" in one.get("text", "")] == ["warning"]
        assert not [one for one in ss.records if one["kind"] == "refusal"]
