import re

import pytest

from harness.cases.procedures.status_change import joins
from harness.mcptt import messages, tables
from harness.ss.exchange import Hold
from tests.support.live_ss import live_ss
from tests.support.raw_ue import (
    FOREVER,
    GROUP_A,
    GROUP_B,
    GROUP_D,
    ICSI,
    PATIENCE_S,
    PUBLIC_ID,
    A,
    credentials,
    info,
    pidf,
    resource_list,
)

JOIN = tables.affiliation(A, GROUP_D, own=True, kept=[GROUP_A])
PRESENCE = "application/pidf+xml", f'<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="{PUBLIC_ID}"/>'


def test_each_publish_gets_a_new_entity_tag_and_spends_the_old_one(ue):
    first = ue.ask(ue.publish(info(), pidf(GROUP_A)))["SIP-ETag"]
    second = ue.ask(ue.publish(SIP_If_Match=first))["SIP-ETag"]
    assert second not in (first, None)
    assert ue.ask(ue.publish(SIP_If_Match=first)).status == 412
    assert ue.ask(ue.publish(SIP_If_Match=second.upper())).status == 200


def test_an_initial_publish_needs_a_body(ue):
    assert ue.ask(ue.publish()).status == 400


def test_a_retransmitted_publish_gets_the_same_answer_and_counts_once(ss):
    ue = ss.ue("udp").log_in()
    step, publish = ss.expect(JOIN), ue.publish(info(), pidf(GROUP_A, GROUP_D))
    assert ue.ask(publish).raw == ue.ask(publish).raw
    assert (ss.failed(step), ss.offences()) == ([], [])


def test_the_entity_tag_of_the_settings_does_not_serve_for_presence(ss, ue):
    tag = ue.ask(ue.publish(credentials(), Event="poc-settings"))["SIP-ETag"]
    step = ss.expect(JOIN)
    assert ue.ask(ue.publish(info(), pidf(GROUP_A, GROUP_D), SIP_If_Match=tag)).status == 412
    assert ss.failed(step) == ["entity-tag"]


def test_a_ue_may_start_afresh_after_412_with_the_same_p_id(ss, ue):
    step, parts = ss.expect(JOIN), (info(), pidf(GROUP_A, GROUP_D))
    assert ue.ask(ue.publish(*parts, SIP_If_Match="of-the-last-case")).status == 412
    ue.ask(ue.publish(*parts))
    assert (ss.failed(step), ss.offences()) == ([], [])


@pytest.mark.parametrize(
    "parts",
    [
        tuple,
        lambda: (info(), pidf(GROUP_A)),
        lambda: (info(), pidf("sip:group-a@MCPTT.example", p_id="same")),
    ],
    ids=["no body", "new p-id", "same p-id"],
)
def test_a_storm_of_refreshes_is_never_taken_for_the_step(ss, ue, parts):
    tag = ue.ask(ue.publish(info(), pidf(GROUP_A)))["SIP-ETag"]
    step = ss.expect(JOIN)
    for _ in range(100):
        tag = ue.ask(ue.publish(*parts(), SIP_If_Match=tag))["SIP-ETag"]
    assert ss.taken(step) is None
    ue.ask(ue.publish(info(), pidf(GROUP_A, GROUP_D), SIP_If_Match=tag))
    assert (ss.failed(step), ss.offences(), step.nearest) == ([], [], False)


@pytest.mark.parametrize(("expires", "offences"), [(FOREVER, 0), (0, 1)])
def test_settings_may_be_published_in_mid_step_but_not_withdrawn(ss, ue, expires, offences):
    ss.expect(tables.alias_subscribe(A))
    assert ue.ask(ue.publish(credentials(), Event="poc-settings", Expires=expires)).status == 200
    assert len(ss.offences()) == offences


def test_a_removal_without_a_body_is_no_refresh(ss, ue):
    tag = ue.ask(ue.publish(info(), pidf(GROUP_A)))["SIP-ETag"]
    ss.begin_body()
    ue.ask(ue.publish(SIP_If_Match=tag, Expires=0))
    assert [offence.received.wanted for offence in ss.offences()] == [set()]


@pytest.mark.parametrize(("then", "offences"), [((GROUP_A,), 1), ((GROUP_D, GROUP_A), 0)])
def test_a_publish_right_behind_the_steps_is_compared_with_the_new_status(ss, ue, then, offences):
    step = ss.expect(JOIN, *joins(A, GROUP_D))
    ue.send(ue.publish(info(), pidf(GROUP_A, GROUP_D)) + ue.publish(info(), pidf(*then)))
    assert [ue.response().status, ue.response().status] == [200, 200]
    assert (ss.failed(step), len(ss.offences())) == ([], offences)


def test_a_publish_that_changes_nothing_is_judged_only_when_the_time_is_up(ss, ue):
    step = ss.expect(JOIN)
    ue.ask(ue.publish(PRESENCE))
    ue.ask(ue.publish(info(), pidf(GROUP_A)))
    assert ss.taken(step) is None
    assert (ss.failed(step), step.nearest) == (["pidf-lists"], True)


def test_a_p_id_is_remembered(ss, ue):
    ue.ask(ue.publish(info(), pidf(GROUP_A, p_id="once")))
    step = ss.expect(JOIN)
    ue.ask(ue.publish(info(), pidf(GROUP_A, GROUP_D, p_id="once")))
    assert ss.failed(step) == ["p-id-unique"]


def test_an_unprompted_publish_is_granted_and_notified(ue):
    ue.ask(ue.subscribe(info()))
    ue.accept()
    ue.ask(ue.publish(info(), pidf(GROUP_A, GROUP_B, p_id="mine")))
    body = ue.accept().body.decode()
    assert f'group="{GROUP_B}" status="affiliated"' in body
    assert ">mine<" in body


@pytest.mark.parametrize("method", ["PUBLISH", "MESSAGE"])
def test_a_phones_other_services_are_background_even_unsigned(method):
    with live_ss(preamble="full", protection={"confidentiality": True, "integrity": True}) as ss:
        ue = ss.ue()
        ue.ask(ue.register())
        step = ss.expect(JOIN if method == "PUBLISH" else tables.selection_request(A, GROUP_B))
        body = PRESENCE if method == "PUBLISH" else resource_list(A)
        other = {"uri": PUBLIC_ID, "Event": "presence", "P_Preferred_Service": None}
        assert ue.ask(ue.request(method, body, **other)).status == 200
        assert (ss.taken(step), step.near_misses, ss.offences()) == (None, [], [])
        assert ue.ask(ue.request(method, body, Event="presence")).status == 403
        assert "signature" in ss.failed(step)


@pytest.mark.parametrize(
    ("granted", "asked", "given"), [(FOREVER,) * 3, (3600, FOREVER, 3600), (3600, 60, 60)]
)
def test_the_device_file_caps_what_is_granted(granted, asked, given):
    with live_ss(sip={"granted_expires": granted}) as ss:
        ue = ss.ue().log_in()
        assert ue.ask(ue.publish(info(), pidf(GROUP_A), Expires=asked))["Expires"] == str(given)
        assert ue.ask(ue.subscribe(info(), Expires=asked))["Expires"] == str(given)
        assert given - 30 < int(ue.accept()["Subscription-State"].removeprefix("active;expires=")) <= given


def test_what_a_request_brings_about_is_journalled_after_the_request():
    with live_ss() as ss:
        records = []
        ss.journal.listeners.append(records.append)
        ss.ue().log_in().sync()
    stage = next(record["n"] for record in records if record.get("stage") == "service authorisation")
    request, _, answer = records[stage - 2 : stage + 1]
    assert (request["text"].split()[0], answer["text"].split()[1]) == ("PUBLISH", "200")


def test_the_tag_of_a_removed_publication_gets_412(ue):
    tag = ue.ask(ue.publish(info(), pidf(GROUP_A)))["SIP-ETag"]
    removed = ue.ask(ue.publish(info(), pidf(), SIP_If_Match=tag, Expires=0))["SIP-ETag"]
    assert [ue.ask(ue.publish(SIP_If_Match=one)).status for one in (tag, removed)] == [412, 412]


def test_the_tag_of_a_publication_that_has_run_out_gets_412(ss, ue):
    tag = ue.ask(ue.publish(info(), pidf(GROUP_A), Expires=60))["SIP-ETag"]
    ue.sync()
    ss.server.publications._deadlines[tag] -= 600
    assert ue.ask(ue.publish(SIP_If_Match=tag)).status == 412


@pytest.mark.parametrize("event", [None, "presence.winfo"])
def test_an_unknown_event_package_gets_489_and_is_the_steps_to_judge(ss, ue, event):
    step = ss.expect(JOIN)
    assert ue.ask(ue.publish(info(), pidf(GROUP_A, GROUP_D), Event=event)).status == 489
    assert (ss.taken(step).status, ss.failed(step)) == (489, ["event"])


def statuses(notify):
    return dict(re.findall(r'group="([^"]+)" status="(\w+)"', notify.body.decode()))


@pytest.mark.parametrize("others", [(), (GROUP_A,), (GROUP_A, GROUP_B)])
def test_a_steps_notify_reflects_what_was_published(ss, ue, others):
    ue.ask(ue.subscribe(info()))
    ue.accept()
    ss.expect(JOIN, *joins(A, GROUP_D))
    ue.ask(ue.publish(info(), pidf(GROUP_D, *others)))
    for status in ("affiliating", "affiliated"):
        assert statuses(ue.accept()) == dict.fromkeys(others, "affiliated") | {GROUP_D: status}


def test_nothing_gives_a_held_status_away(ss, ue):
    accepted = ue.ask(ue.subscribe(info()))
    ue.accept()
    step, told = ss.expect(JOIN, *joins(A, GROUP_D)), []
    step.holds[1] = Hold(PATIENCE_S, lambda: told.append("now"))
    ue.ask(ue.publish(info(), pidf(GROUP_A, GROUP_D, p_id="step")))
    ue.accept()
    ue.ask(ue.publish(info(), pidf(GROUP_A, GROUP_D, p_id="refresh")))
    ue.ask(ue.subscribe(within=accepted))
    assert (statuses(ue.accept())[GROUP_D], told) == ("affiliating", [])
    step.holds[1].released.set_result(None)
    for p_id in (b">step<", b">refresh<"):
        notify = ue.accept()
        assert (statuses(notify)[GROUP_D], p_id in notify.body, told) == ("affiliated", True, ["now"])


def test_a_hold_that_no_step_releases_ends_by_itself(ss, ue):
    ue.ask(ue.subscribe(info()))
    ue.accept()
    ss.expect(JOIN, *joins(A, GROUP_D)).holds[0] = Hold(0.01)
    ue.ask(ue.publish(info(), pidf(GROUP_A, GROUP_D)))
    assert statuses(ue.accept())[GROUP_D] == "affiliating"


def test_another_services_subscription_is_served_and_never_judged(ss, ue):
    step = ss.expect(tables.alias_subscribe(A))
    video = {"uri": "sip:video@mcptt.example", "P_Preferred_Service": ICSI.replace("mcptt", "mcvideo")}
    accepted = ue.ask(ue.subscribe(("application/vnd.3gpp.mcvideo-info+xml", "<unclosed"), **video))
    assert (accepted.status, ue.accept().body) == (200, b"")
    assert ue.ask(ue.subscribe(within=accepted, Expires=0, P_Preferred_Service=None)).status == 200
    assert (ss.taken(step), step.near_misses, ss.warnings()) == (None, [], [])


def test_a_request_with_the_call_id_of_the_sss_message_fails(ss, ue):
    step = ss.expect(JOIN)
    ss.simulator.send(messages.affiliation_request(user=A, asker=A, group=GROUP_D))
    ue.ask(ue.publish(info(), pidf(GROUP_A, GROUP_D), Call_ID=ue.take()["Call-ID"]))
    assert ss.failed(step) == ["call-id"]
