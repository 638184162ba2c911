import pytest

from harness.cases.procedures.status_change import joins
from harness.mcptt import tables
from tests.support.raw_ue import GROUP_A, GROUP_D, PSI, PUBLIC_ID, A, B, info, pidf

OF_B = tables.affiliation_subscribe(B, own=False)


def subscribed(ss, ue, **changes):
    """The 200 of a subscription to user B that a step took, and the next step, which ends it."""
    step = ss.expect(OF_B)
    accepted = ue.ask(ue.subscribe(info(B), **{"cseq": 10} | changes))
    ue.accept()
    assert ss.failed(step) == []
    return accepted, ss.expect(tables.affiliation_unsubscribe(B, step.dialog))


def test_the_notify_is_in_the_dialog_and_has_the_initial_status(ue):
    accepted = ue.ask(ue.subscribe(info(), Event="presence;id=7"))
    notify = ue.accept()
    assert notify.head.startswith(f"NOTIFY {ue.contact} SIP/2.0")
    assert [notify[name] for name in ("From", "To", "Call-ID", "Contact")] == [
        accepted[name] for name in ("To", "From", "Call-ID", "Contact")
    ]
    assert (notify["Event"], notify["P-Asserted-Identity"]) == ("presence;id=7", f"<{PSI}>")
    assert f'group="{GROUP_A}" status="affiliated"' in notify.body.decode()


def test_a_notify_gives_the_time_that_is_left(ss, ue):
    ue.ask(ue.subscribe(info(), Expires=600))
    ue.accept()
    (subscription,) = ss.server.subscriptions.active.values()
    subscription.renewed -= 500
    ue.ask(ue.publish(info(), pidf(GROUP_D)))
    assert 70 < int(ue.accept()["Subscription-State"].partition("=")[2]) <= 100


def test_ending_gives_a_final_notify_and_then_481(ss, ue):
    accepted, step = subscribed(ss, ue)
    assert ue.ask(ue.subscribe(info(B), within=accepted, Expires=0))["Expires"] == "0"
    final = ue.accept()
    assert (final["Subscription-State"], final["CSeq"]) == ("terminated;reason=timeout", "2 NOTIFY")
    assert ss.failed(step) == []
    assert ue.ask(ue.subscribe(info(B), within=accepted)).status == 481


@pytest.mark.parametrize(
    ("changes", "status", "check"),
    [
        ({"Call_ID": "other"}, 481, "dialog"),
        ({"From": f"<{PUBLIC_ID}>;tag=other"}, 481, "dialog"),
        ({"To": f"<{PSI}>;tag=other"}, 481, "dialog"),
        ({"To": f"<{PSI}>", "uri": PSI, "Call_ID": "new"}, 200, "dialog"),
        ({"Event": "presence;id=2"}, 481, "dialog"),
        ({"cseq": 9}, 500, "dialog-cseq"),
        ({"cseq": 10}, 200, "dialog-cseq"),
        ({"uri": PSI}, 200, "dialog-target"),
        ({"Expires": 1}, 200, "expires"),
    ],
)
def test_a_near_miss_of_an_in_dialog_step_is_judged_and_named(ss, ue, changes, status, check):
    accepted, step = subscribed(ss, ue)
    assert (
        ue.ask(ue.subscribe(info(B), within=accepted, **{"cseq": 11, "Expires": 0} | changes)).status
        == status
    )
    assert ss.failed(step) == [check]


def test_ending_a_twin_subscription_does_not_end_the_steps(ss, ue):
    _, step = subscribed(ss, ue)
    twin = ue.ask(ue.subscribe(info(B)))
    ue.ask(ue.subscribe(info(B), within=twin, Expires=0))
    assert "dialog" in ss.failed(step)


def test_refreshes_and_unprompted_subscriptions_in_mid_step_are_served_and_not_taken(ss, ue):
    own = ue.ask(ue.subscribe(info()))
    step = ss.expect(OF_B)
    for request in (
        ue.subscribe(info(), within=own),
        ue.subscribe(within=own),
        ue.subscribe(info(), Event="poc-settings"),
        ue.subscribe(info(B, request_type="functional-alias-status-determination")),
        ue.subscribe(uri=PUBLIC_ID, Event="reg"),
        ue.register(),
    ):
        assert ue.ask(request).status == 200
    assert ss.taken(step) is None
    ue.ask(ue.subscribe(info(B)))
    assert (ss.failed(step), ss.offences(), step.nearest) == ([], [], False)


def test_of_several_near_misses_the_one_on_the_steps_topic_is_judged(ss, ue):
    step = ss.expect(OF_B)
    for request in (
        ue.subscribe(info()),
        ue.subscribe(info(B), Expires=0, Accept=None),
        ue.subscribe(info()),
    ):
        ue.ask(request)
    assert ss.failed(step) == ["accept", "expires"]


@pytest.mark.parametrize(("parts", "event", "status"), [((), "presence", 400), ((info(),), "dialog", 489)])
def test_what_cannot_be_served_is_refused(ue, parts, event, status):
    assert ue.ask(ue.subscribe(*parts, Event=event)).status == status


def test_a_script_sends_each_notify_once_the_last_is_answered(ss, ue):
    ue.ask(ue.subscribe(info()))
    ue.accept()
    ss.expect(tables.affiliation(A, GROUP_D, own=True), *joins(A, GROUP_D))
    ue.ask(ue.publish(info(), pidf(GROUP_A, GROUP_D, p_id="echo-me")))
    for status in ("affiliating", "affiliated"):
        notify = ue.take()
        ue.sync()
        assert not ue.inbox
        assert f'group="{GROUP_D}" status="{status}"' in notify.body.decode()
        assert b">echo-me<" in notify.body
        ue.send(ue.answer(notify))


@pytest.mark.parametrize(("answer", "then"), [(481, 481), (489, 481), (500, 200)])
def test_some_answers_to_a_notify_end_the_subscription(ue, answer, then):
    accepted = ue.ask(ue.subscribe(info()))
    ue.send(ue.answer(ue.take(), f"{answer} No"))
    ue.sync()
    assert ue.ask(ue.subscribe(info(), within=accepted)).status == then


def test_a_notify_over_udp_is_sent_again_until_it_is_answered(ss):
    ue, step = ss.ue("udp").log_in(), ss.expect(OF_B)
    ue.ask(ue.subscribe(info(B)))
    lost = ue.take()
    assert ue.accept().raw == lost.raw
    ue.sync()
    assert ss.settled(lambda: step.sent[0].response.status) == 200


def test_a_refresh_moves_the_dialog_to_its_connection(ss, ue):
    accepted = ue.ask(ue.subscribe(info()))
    ue.accept()
    moved = ss.ue()
    moved.ask(moved.subscribe(within=accepted))
    assert moved.accept().head.startswith(f"NOTIFY {moved.contact} ")


def test_a_new_case_knows_nothing_of_the_last(ss):
    ue = ss.ue("udp").log_in()
    accepted = ue.ask(ue.subscribe(info()))
    ss.simulator.reset()
    assert ue.ask(ue.subscribe(within=accepted)).status == 403
    assert ue.log_in().ask(ue.subscribe(within=accepted)).status == 481


def test_a_subscription_that_is_not_refreshed_runs_out(ss, ue):
    accepted = ue.ask(ue.subscribe(info(), Expires=60))
    ue.accept()
    (subscription,) = ss.server.subscriptions.active.values()
    subscription.renewed -= 600
    assert ue.ask(ue.subscribe(within=accepted)).status == 481
    assert ue.accept()["Subscription-State"] == "terminated;reason=timeout"
