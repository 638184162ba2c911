"""The registrar with several contacts: a phone's VoLTE stack, another phone, and a proxy."""

import pytest
from lxml import etree

from harness.mcptt.messages import SsMessage
from harness.security.aka import Card
from harness.settings.device import Usim
from harness.ss.bindings import MAX_BINDINGS
from tests.support.live_ss import live_ss
from tests.support.raw_ue import CLIENT, PUBLIC_ID, authorization, credentials, info, nonce_of

IMSI_ID = "sip:001010123456789@ims.mnc001.mcc001.3gppnetwork.org"
MMTEL = ';+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel";+g.3gpp.smsip'
NS = {"r": "urn:ietf:params:xml:ns:reginfo"}


def register_as(ue, identity=IMSI_ID, tags=MMTEL, *parts, **changes):
    headers = {"From": f"<{identity}>;tag=1", "To": f"<{identity}>", "Contact": f"<{ue.contact}>{tags}"}
    return ue.ask(ue.register(*parts, P_Preferred_Service=None, **headers | changes))


def watch(ue, identity=PUBLIC_ID):
    request = ue.subscribe(uri=identity, Event="reg", From=f"<{identity}>;tag=2", P_Preferred_Service=None)
    assert ue.ask(request).status == 200
    return ue.accept()


def contacts(notify):
    found = etree.fromstring(notify.body).iterfind(".//r:contact", NS)
    return [(one.findtext("r:uri", namespaces=NS), one.get("state"), one.get("event")) for one in found]


def texts(ss, kind):
    return ss.settled(lambda: [record["text"] for record in ss.records if record["kind"] == kind])


def message_reaches(ss, ue):
    ss.simulator.send(SsMessage("a message", ()))
    return ue.accept()


@pytest.mark.parametrize("source", ["127.0.0.1", "127.0.0.2"])
@pytest.mark.parametrize(
    ("identity", "tags"), [(IMSI_ID, MMTEL), (IMSI_ID, ""), (PUBLIC_ID, MMTEL), (PUBLIC_ID, "")]
)
@pytest.mark.parametrize("first", [True, False], ids=["before", "after"])
def test_another_stack_coming_and_going_never_disturbs_the_client(ss, source, identity, tags, first):
    volte = ss.ue(source=source)
    if first:
        assert register_as(volte, identity, tags).status == 200
        assert ss.settled(lambda: ss.simulator.status.registered) == (not tags)
    ue = ss.ue().log_in()
    for seconds in (600, 0, 600):
        assert register_as(volte, identity, tags, Expires=seconds).status == 200
        assert message_reaches(ss, ue).head.startswith(f"MESSAGE {ue.contact} ")
        assert ue.ask(ue.publish(credentials(), Event="poc-settings")).status == 200
    assert texts(ss, "warning") == []
    ue.ask(ue.register(Expires=0))
    assert register_as(volte, identity, tags).status == 200
    assert "has ended its registration" in ue.ask(ue.subscribe(info()))["Warning"]
    assert not ss.simulator.status.registered


def test_a_preamble_with_volte_alone_says_so(ss):
    register_as(ss.ue())
    assert f"only {IMSI_ID} has registered" in ss.simulator.status.refusals["SIP registration"]


def test_a_star_removes_the_contacts_of_its_own_identity_alone(ss, ue):
    volte = ss.ue()
    register_as(volte)
    assert register_as(volte, Contact="*", Expires=0)["Contact"] is None
    assert ue.ask(ue.subscribe(info())).status == 200


def test_the_200_lists_each_contact_of_the_identity_with_its_parameters_as_they_were_spelt(ss, ue):
    volte, tags = ss.ue(), f'{MMTEL};+sip.instance="<urn:a;b>";Q=0.5;text="\\"x\\""'
    answer = register_as(volte, PUBLIC_ID, f";expires=60{tags}")
    assert answer["Contact"] == f"<{volte.contact}>;expires=60{tags}"
    assert f"\r\nContact: <{ue.contact}>;expires=" in answer.head
    assert register_as(volte)["P-Associated-URI"] == f"<{IMSI_ID}>"


@pytest.mark.parametrize("method", ["PUBLISH", "REGISTER"])
def test_an_app_that_shares_the_phones_own_registration_is_the_client(ss, method):
    ue = ss.ue()
    register_as(ue, PUBLIC_ID)
    ue.authorise() if method == "PUBLISH" else register_as(ue, PUBLIC_ID, MMTEL, credentials())
    assert ss.settled(lambda: ss.simulator.status.stages) == ("SIP registration", "service authorisation")
    assert (ss.server.state.client_id, message_reaches(ss, ue).method) == (CLIENT, "MESSAGE")


def test_a_client_that_registers_a_new_contact_is_reached_there_and_may_remove_the_old(ss, ue):
    moved = ss.ue()
    moved.ask(moved.register())
    moved.ask(moved.register(Contact=f"<{ue.contact}>", Expires=0))
    assert message_reaches(ss, moved).head.startswith(f"MESSAGE {moved.contact} ")


def test_another_phone_may_register_but_not_speak_for_mcptt(ss, ue):
    other = ss.ue(source="127.0.0.2")
    assert (
        register_as(other, "sip:ue-c@ims.example", ";+g.3gpp.mcptt", credentials(client="urn:c")).status
        == 200
    )
    answer = other.ask(other.subscribe(info(), From="<sip:ue-c@ims.example>;tag=1"))
    assert (
        "SUBSCRIBE got 403, since it came from 127.0.0.2, but the UE registered from 127.0.0.1"
        in answer["Warning"]
    )
    assert other.ask(other.register(Contact="*", Expires=0)).status == 403
    assert (ss.server.state.client_id, ss.simulator.status.registered) == (CLIENT, True)


def test_a_request_from_another_address_is_the_preambles_reason(ss):
    ue, elsewhere = ss.ue(), ss.ue(source="127.0.0.2")
    ue.ask(ue.register())
    assert elsewhere.ask(elsewhere.publish(credentials(), Event="poc-settings")).status == 403
    assert (
        "PUBLISH got 403, since it came from 127.0.0.2"
        in ss.simulator.status.refusals["service authorisation"]
    )


def test_what_another_stack_sends_is_never_held_against_the_client(ss, ue):
    volte = ss.ue()
    register_as(volte)
    assert ss.simulator.begin_body() == ""
    assert volte.ask(volte.request("MESSAGE", Max_Forwards=None)).status == 400
    assert ss.offences() == []


def test_another_stacks_refusal_never_ends_the_preamble_or_hides_the_clients():
    with live_ss(sip={"auth": "digest", "username": "anna", "password": "open sesame"}) as ss:
        ue, volte, refusals = ss.ue(), ss.ue(), []
        for stack, identity, tags in [(volte, IMSI_ID, MMTEL), (ue, PUBLIC_ID, ""), (volte, IMSI_ID, MMTEL)]:
            wrong = authorization(nonce_of(register_as(stack, identity, tags)), "barley")
            assert register_as(stack, identity, tags, Authorization=wrong).status == 403
            refusals.append(ss.simulator.status.progress.refusals["SIP registration"])
    assert [(one.final, one.setting) for one in refusals] == [
        (final, "sip.password") for final in (False, True, True)
    ]


def test_a_contact_without_tags_that_came_first_hides_nothing_of_the_client():
    with live_ss(sip={"auth": "aka"}) as ss:
        card, other, ue = Card(Usim()), ss.ue(), ss.ue()

        def answer(stack, identity, tags, res=None):
            nonce = nonce_of(register_as(stack, identity, tags))
            given = authorization(nonce, res or card.authenticate(nonce).res)
            return register_as(stack, identity, tags, Authorization=given).status

        assert answer(other, "sip:other@ims.example", "") == 200
        assert answer(ue, IMSI_ID, ";+g.3gpp.mcptt", b"wrong") == 403
        assert "the AKA response is wrong" in ss.simulator.status.refusals["service authorisation"]
        assert answer(ue, IMSI_ID, ";+g.3gpp.mcptt") == 200
        assert {uri for uri, *_ in contacts(watch(ue))} == {ue.contact}
        assert texts(ss, "warning") == []


def test_each_subscriber_hears_of_its_own_registration_until_that_ends(ss):
    ue, volte = ss.ue().log_in(), ss.ue()
    register_as(volte)
    first = watch(ue)
    contact = etree.fromstring(first.body).find(".//r:contact", NS)
    assert int(contact.get("expires")) > 599000
    assert contact.find("r:unknown-param", NS).get("name") == "+g.3gpp.mcptt"
    assert contacts(watch(volte, IMSI_ID)) == [(volte.contact, "active", "registered")]
    register_as(volte, Expires=0)
    last = volte.accept()
    assert contacts(last) == [(volte.contact, "terminated", "unregistered")]
    assert last["Subscription-State"].startswith("terminated")
    ue.ask(ue.register())
    assert contacts(ue.accept()) == [(ue.contact, "active", "refreshed")]


def test_path_is_echoed_and_becomes_the_route_of_a_message(ss):
    proxy, ue = ss.ue("udp"), ss.ue("udp")
    path = f"<sip:{proxy.address};lr>, <sip:edge.example;lr>"
    assert ue.ask(ue.register(Path=path))["Path"] == path
    message = message_reaches(ss, proxy)
    assert f"Route: <sip:{proxy.address};lr>\r\nRoute: <sip:edge.example;lr>\r\n" in message.head


@pytest.mark.parametrize(
    ("identity", "psi", "key"),
    [
        ("sip:ben@ims.example", {}, "px_MCX_SIP_PublicUserId_A"),
        (PUBLIC_ID, {"uri": "sip:a@b"}, "px_MCPTT_PublicServiceId"),
    ],
)
def test_an_identity_that_is_not_the_pixits_gives_one_warning_that_names_the_key(ss, identity, psi, key):
    ue = ss.ue()
    for _ in range(2):
        register_as(ue, identity, ";+g.3gpp.mcptt")
        ue.ask(ue.publish(credentials(), Event="poc-settings", **psi))
    (warning,) = texts(ss, "warning")
    assert key in warning and psi.get("uri", identity) in warning


def test_a_flood_of_contacts_is_bounded_and_spares_the_client(ss, ue):
    for number in range(2 * MAX_BINDINGS):
        register_as(ue, Contact=f"<sip:{number}@ue.invalid>{MMTEL}")
    assert len(ss.server.state.bindings.active) == MAX_BINDINGS
    assert ue.ask(ue.subscribe(info())).status == 200
