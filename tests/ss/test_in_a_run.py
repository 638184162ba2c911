"""What the SS makes of a raw UE, seen in the verdict of a run."""

import pytest

from tests.support.live_ss import played_run
from tests.support.raw_ue import GROUP_A, GROUP_B, B, credentials, info, pidf

#: For tests in which the time limit has to run out.
SHORT_S = 1.5


def assert_fails(run, step, cause):
    case = run.outcome.case
    assert case["verdict"] == "fail"
    assert case["reason"].startswith(f"Step {step}: ")
    assert cause in case["reason"]
    return case["reason"]


def selecting(run, transport="tcp"):
    ue = run.logged_in(transport)
    run.asked("change_selected_group")
    return ue


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_the_raw_ue_passes(tmp_path, transport):
    with played_run(tmp_path, "6.1.4.1") as run:
        ue = selecting(run, transport)
        ue.ask(ue.select())
        ue.accept()
        assert run.outcome.case["verdict"] == "pass"


def test_a_ue_that_requires_ipsec_is_inconclusive(tmp_path):
    with played_run(tmp_path, "6.1.4.1", preamble=SHORT_S) as run:
        run.asked("log_in")
        ue = run.ue()
        assert ue.ask(ue.register(Require="sec-agree")).status == 420
        assert run.outcome.case["verdict"] == "inconc"
        assert "awaited SIP registration" in run.outcome.case["reason"]
        assert "requires sec-agree (IPsec)" in run.outcome.case["reason"]


@pytest.mark.parametrize(
    ("transport", "changes", "cause"),
    [
        ("udp", {"Content_Length": 9999}, "Content-Length is 9999, but only"),
        ("udp", {"Call_ID": None}, "the Call-ID header is missing"),
        ("udp", {"Content_Type": "multipart/mixed;boundary=other"}, "no line of the multipart body"),
        ("tcp", {"Content_Length": None}, "Content-Length, which a stream needs, is missing"),
        ("tcp", {"CSeq": "one MESSAGE"}, "CSeq header: not a number and a method"),
    ],
)
def test_a_malformed_request_is_answered_400_and_fails_its_step(tmp_path, transport, changes, cause):
    with played_run(tmp_path, "6.1.4.1") as run:
        ue = selecting(run, transport)
        request = ue.select(**changes)
        assert ue.ask(request).status == 400
        assert "within" not in assert_fails(run, "2", cause)
        assert request.decode() in [record["text"] for record in run.outcome.records("sip")]


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_malformed_response_fails_its_step(tmp_path, transport):
    with played_run(tmp_path, "6.1.4.1") as run:
        ue = selecting(run, transport)
        ue.ask(ue.select())
        ue.send(ue.answer(ue.take(), "OK"))
        assert "in time" not in assert_fails(run, "2", "The response is malformed: the status line is not")


@pytest.mark.parametrize(
    ("kept", "closes", "cause"),
    [(100, False, "no empty line ends the headers"), (-9, True, "the connection closed in mid-message")],
)
def test_an_incomplete_request_is_named(tmp_path, kept, closes, cause):
    with played_run(tmp_path, "6.1.4.1", message=SHORT_S) as run:
        ue = selecting(run)
        ue.send(ue.select()[:kept])
        if closes:
            ue.close()
        assert "within" not in assert_fails(run, "2", cause)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Content_Length": 5}, "The response is malformed: Content-Length is 5, but only 0"),
        ({"Via": "SIP/2.0/TCP 127.0.0.1;branch=z9hG4bKmine"}, "only a 200 whose Via branch 'z9hG4bKmine'"),
    ],
)
def test_a_response_that_is_incomplete_or_misaddressed_is_no_mere_silence(tmp_path, changes, cause):
    with played_run(tmp_path, "6.1.4.1", message=SHORT_S) as run:
        ue = selecting(run)
        ue.ask(ue.select())
        ue.send(ue.answer(ue.take(), **changes))
        assert_fails(run, "2", cause)


def test_a_request_swallowed_by_an_incomplete_response_is_no_silence(tmp_path):
    with played_run(tmp_path, "6.1.4.1", message=SHORT_S) as run:
        ue = selecting(run)
        ue.ask(ue.subscribe(info()))
        ue.send(ue.answer(ue.take(), Content_Length=9999) + ue.select())
        assert "within" not in assert_fails(run, "2", "The response is malformed: Content-Length is 9999")


def test_another_host_cannot_pass_a_step(tmp_path):
    with played_run(tmp_path, "6.1.4.1", message=SHORT_S) as run:
        selecting(run)
        other = run.ue(source="127.0.0.2")
        assert [other.ask(request).status for request in (other.register(credentials()), other.select())] == [
            403
        ] * 2
        assert "No MESSAGE" not in assert_fails(run, "2", "got 403, since it came from 127.0.0.2")


def test_another_host_cannot_fail_a_step(tmp_path):
    with played_run(tmp_path, "6.1.4.1") as run:
        ue, other = selecting(run), run.ue(source="127.0.0.2")
        assert other.ask(other.register(Contact="*", Expires=0)).status == 403
        assert other.ask(other.select(Accept_Contact=None)).status == 403
        assert other.ask(other.select(CSeq="x")).status == 400
        ue.ask(ue.select())
        message = ue.take()
        other.send(other.answer(message, "OK"))
        other.sync()
        other.send(other.select()[:50])
        ue.send(ue.answer(message))
        assert run.outcome.case["verdict"] == "pass"


def test_a_right_request_that_a_limit_turns_away_is_not_blamed_on_the_ue(tmp_path, monkeypatch):
    monkeypatch.setattr("harness.ss.subscriptions.MAX_SUBSCRIPTIONS", 0)
    with played_run(tmp_path, "5.5", message=SHORT_S) as run:
        ue = run.logged_in()
        run.asked("subscribe_settings")
        assert ue.ask(ue.subscribe(info(), Event="poc-settings")).status == 503
        assert run.outcome.case["verdict"] == "error"
        assert "subscriptions is reached" in run.outcome.case["reason"]


def test_a_second_group_at_log_in_makes_6_1_4_2_inconclusive(tmp_path):
    with played_run(tmp_path, "6.1.4.2") as run:
        run.asked("log_in")
        ue = run.ue()
        ue.ask(ue.register())
        ue.ask(ue.publish(info(), pidf(GROUP_A, GROUP_B)))
        ue.ask(ue.publish(credentials(), Event="poc-settings"))
        case = run.outcome.case
    assert (case["verdict"], set(case["test_purposes"].values())) == ("inconc", {"not_run"})
    assert f"expected {GROUP_A} alone" in case["reason"]


def test_what_is_wrong_beside_the_steps_only_warns(tmp_path):
    with played_run(tmp_path, "6.1.4.1") as run:
        ue = selecting(run)
        assert ue.ask(ue.request("OPTIONS", Max_Forwards=None)).status == 400
        assert ue.ask(ue.publish(SIP_If_Match="stale")).status == 412
        ue.ask(ue.subscribe(info(B)))
        ue.send(ue.answer(ue.take(), "500 Busy"))
        ue.ask(ue.select())
        message = ue.take()
        ue.send(ue.answer(message) + ue.answer(message, "500 Sorry"))
        outcome = run.outcome
    assert outcome.case["verdict"] == "pass"
    warned = {finding["check"] for finding in outcome.findings("warning")}
    assert warned == {"sip-syntax", "entity-tag", "unlisted-notify", "response-to-tag", "second-response"}


def test_a_request_after_the_ue_has_deregistered_is_reported_as_refused(tmp_path):
    with played_run(tmp_path, "6.1.4.1", message=SHORT_S) as run:
        ue = selecting(run)
        ue.ask(ue.register(Expires=0))
        assert ue.ask(ue.select()).status == 403
        assert_fails(run, "2", "the MESSAGE got 403, since its sender, 127.0.0.1, has ended its registration")
        assert [finding["check"] for finding in run.outcome.findings("warning")] == ["stays-registered"]
