"""Replays what MCOP's SIP stack sent. The hosts that its messages name are only data."""

import re

from harness.mcptt import conduct, messages, tables
from tests.support.live_ss import live_ss, played_run
from tests.support.outside import shared_data
from tests.support.raw_ue import info

USER, GROUP_A, GROUP_B = (
    f"sip:{name}@organization.org" for name in ("mcptt_id_test_A", "group_A", "group_B")
)
PIXIT = {
    "px_MCPTT_ID_User_A": USER,
    "px_MCX_SIP_PublicUserId_A": "sip:mcptt-test-A@organization.org",
    "px_MCPTT_PublicServiceId": "sip:mcptt-server-orig-part.organization.org",
}


class Replay:
    """Sends a captured message, changing only what this SS chose otherwise than the captured one."""

    def __init__(self, ue):
        self.ue = ue
        self.unsent = {int(path.name[:2]): path.read_bytes() for path in shared_data("mcop-client").iterdir()}
        self._ours = {}

    def request(self, number):
        raw = self.unsent.pop(number)
        for captured, ours in self._ours.items():
            raw = re.sub(captured, ours.encode(), raw)
        answer = self.ue.ask(raw)
        assert answer.status == 200, answer
        if answer["SIP-ETag"]:
            self._ours[rb"(?<=SIP-If-Match: )\w+"] = answer["SIP-ETag"]
        if raw.startswith(b"SUBSCRIBE"):
            self._ours[rb"(?<=tag=)ss1"] = answer["To"].partition("tag=")[2]
            self._ours[rb"sip:127\.0\.0\.1:5070;transport=tcp"] = answer["Contact"].strip("<>")

    def response(self, number, copied=("Via", "From", "Call-ID", "CSeq")):
        raw, request = self.unsent.pop(number), self.ue.take()
        assert f" {request.method}\r\n".encode() in raw
        for name in copied:
            raw = re.sub(f"(?<=\n{name}: )[^\r]+".encode(), request[name].encode(), raw)
        self.ue.send(raw)

    def log_in(self):
        for number in (1, 3, 5):
            self.request(number)
        return self


def test_every_message_is_served_and_judged():
    with live_ss(pixit=PIXIT) as ss:
        replay = Replay(ss.ue()).log_in()
        assert (ss.simulator.status.stages[-1], ss.server.state.client_id) == ("service authorisation", USER)

        def exchange(table, number):
            step = ss.expect(table)
            replay.request(number)
            assert ss.taken(step)
            return step

        def answered(sent, number):
            replay.response(number)
            replay.ue.sync()
            findings = conduct.judge_response(*ss.settled(lambda: (sent.request, sent.response)))
            return [finding.check for finding in findings if finding.result != "pass"]

        def notify():
            return ss.settled(lambda: ss.server.subscriptions.notify(subscribe.table.topic, None))[0]

        subscribe = exchange(tables.affiliation_subscribe(USER, own=True), 7)
        assert ss.failed(subscribe) == []
        assert "filter" in [finding.check for finding in ss.findings(subscribe, "warning")]
        assert answered(subscribe.sent[0], 10) == []
        assert ss.failed(exchange(tables.affiliation(USER, GROUP_A, own=True), 11)) == []
        assert answered(notify(), 14) == []
        assert ss.failed(exchange(tables.affiliation(USER, GROUP_B, own=True, kept=[GROUP_A]), 15)) == []
        assert answered(notify(), 18) == []
        message = messages.affiliation_request(user=USER, asker=USER, group=GROUP_B)
        for number in (20, 22):
            assert answered(ss.settled(lambda: ss.server.outbox.message(message))[0], number) == [
                "response-to-tag"
            ]
        assert ss.failed(exchange(tables.last_deaffiliation(USER, GROUP_A), 23)) == ["pidf"]
        assert answered(notify(), 26) == []
        unsubscribe = exchange(tables.affiliation_unsubscribe(USER, subscribe.dialog), 27)
        assert ss.failed(unsubscribe) == []
        assert answered(unsubscribe.sent[0], 30) == ["response-status"]
        replay.request(31)
        assert (replay.unsent, ss.server.state.registered, ss.offences()) == ({}, False, [])


def test_its_last_group_publish_fails_step_4_and_its_200_without_a_to_tag_passes(tmp_path):
    with played_run(
        tmp_path, "6.1.4.2", {"pixit": PIXIT | {"px_MCPTT_Group_A_ID": GROUP_A}}, message=2
    ) as run:
        run.asked("log_in")
        replay = Replay(run.ue()).log_in()
        replay.request(11)
        run.asked("subscribe_affiliation")
        replay.request(7)
        replay.response(10)
        run.asked("deaffiliate")
        replay.request(23)
        for number in (14, 18, 20):
            replay.response(number)
        case = run.outcome.case
    steps = {step["id"]: (step["tp"], step["verdict"]) for step in case["steps"]}
    assert [steps[number][1] for number in ("2", "7")] == ["pass", "pass"]
    assert steps["4"] == (2, "fail")
    assert case["reason"].startswith("Step 4: The PIDF body is missing")


def test_its_481_to_the_final_notify_is_a_warning(tmp_path):
    """It never subscribed to its settings, so the raw UE leads up to that NOTIFY."""
    with played_run(tmp_path, "5.5") as run:
        ue, dialog = run.logged_in(), None
        for action in ("subscribe_settings", "resubscribe_settings"):
            run.asked(action)
            dialog = ue.ask(ue.subscribe(info(), within=dialog, Event="poc-settings"))
            ue.accept()
        run.asked("unsubscribe_settings")
        ue.ask(ue.subscribe(info(), within=dialog, Event="poc-settings", Expires=0))
        Replay(ue).response(30, ("Via", "From", "To", "Call-ID", "CSeq"))
        outcome = run.outcome
    assert outcome.case["verdict"] == "pass"
    assert [(one["check"], one["received"]) for one in outcome.findings("warning")] == [
        ("unlisted-notify", "481")
    ]
