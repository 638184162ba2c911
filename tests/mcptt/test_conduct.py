"""The UE's answer to a request of the SS."""

import pytest

from harness.mcptt import conduct
from harness.sip.parser import parse_message
from tests.support.offline_ue import OfflineUe, faults_of
from tests.support.raw_ue import PSI, PUBLIC_ID, Sip

VIA = "SIP/2.0/TCP 192.0.2.9:5060;branch=z9hG4bKss"
HEADERS, NO_TAG = {"response-headers"}, {"response-to-tag?"}


def exchange(method="NOTIFY", status="200 OK", body=b"", **changes):
    ue, to = OfflineUe(), f"<{PUBLIC_ID}>" + ";tag=ue" * (method == "NOTIFY")
    request = ue.request(method, Via=VIA, From=f"<{PSI}>;tag=ss", To=to, cseq=7)
    answer = ue.answer(Sip(request), status, Content_Length=len(body), **changes) + body
    return parse_message(request), parse_message(answer)


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({}, set()),
        ({"status": "202 Accepted"}, {"response-status"}),
        ({"Via": "sip/2.0/tcp 192.0.2.9;received=192.0.2.9;branch=Z9HG4BKSS;rport=5060"}, set()),
        ({"Via": VIA.replace(".9", ".1")}, HEADERS),
        ({"Via": VIA.replace("5060", "5062")}, HEADERS),
        ({"Via": VIA.replace("TCP", "UDP")}, HEADERS),
        ({"Via": f"{VIA}, SIP/2.0/TCP ue.example;branch=z9hG4bKue"}, HEADERS),
        ({"Call_ID": "other"}, HEADERS),
        ({"CSeq": "8 NOTIFY"}, HEADERS),
        ({"From": f'"SS" <{PSI}>;tag=SS'}, set()),
        ({"From": f"<{PUBLIC_ID}>;tag=ss"}, HEADERS),
        ({"From": f"<{PSI}>"}, HEADERS),
        ({"To": f"<{PSI}>;tag=ue"}, HEADERS),
        ({"To": f"<{PUBLIC_ID}>;tag=other"}, HEADERS),
        ({"To": f"<{PUBLIC_ID}>"}, NO_TAG),
        ({"body": b"x", "Content_Type": "text/plain"}, set()),
        (
            {"method": "MESSAGE", "status": "300 No", "body": b"x", "Content_Type": "text/plain"},
            {"response-status", *NO_TAG},
        ),
        ({"method": "MESSAGE"}, NO_TAG),
        ({"method": "MESSAGE", "To": f"<{PUBLIC_ID}>;tag=new"}, set()),
        ({"method": "MESSAGE", "body": b"x", "Content_Type": "text/plain"}, {"response-body", *NO_TAG}),
    ],
)
def test_an_answer_repeats_its_request(changes, found):
    assert faults_of(conduct.judge_response(*exchange(**changes))) == found


@pytest.mark.parametrize(
    ("changes", "found"),
    [({}, []), ({"status": "481 Gone"}, ["unlisted-notify"]), ({"Call_ID": "other"}, ["response-headers"])],
)
def test_an_answer_that_no_step_checks_only_warns(changes, found):
    findings = conduct.judge_unlisted_response(*exchange(**changes))
    assert [(one.check, one.result) for one in findings] == [(check, "warning") for check in found]


def test_what_no_test_purpose_covers_only_warns():
    remarks = (
        conduct.deregistration(),
        conduct.subscribes_again("a topic"),
        conduct.second_response(exchange()[1], exchange(status="500 Oops")[1]),
    )
    assert [remark.result for remark in remarks] == ["warning"] * 3
    passed = conduct.judge_response(*exchange())[0]
    assert conduct.as_warning(passed) == passed


@pytest.mark.parametrize(
    ("cause", "clause"),
    [("no colon (RFC 3261 7.3.1)", "RFC 3261 7.3.1"), ("no colon", "RFC 3261 section 25")],
)
def test_a_syntax_error_cites_one_clause(cause, clause):
    finding = conduct.malformed("PUBLISH", cause, "")
    assert (finding.result, finding.clause) == ("fail", clause)
    assert finding.text == f"The PUBLISH is malformed: no colon ({clause})"
