"""The edges of the checks: the nearest spelling that is right, and the nearest that is wrong."""

import pytest

from harness.mcptt import conduct, tables
from tests.support.live_ss import live_ss
from tests.support.raw_ue import GROUP_A, GROUP_B, GROUP_D, ICSI, A, C, info, pidf

TAG = f'+g.3gpp.icsi-ref="{ICSI.replace(":", "%3A")}"'


def judged(table, build):
    with live_ss() as ss:
        ue = ss.ue().log_in()
        exchange = ss.expect(table)
        ue.ask(build(ue))
        return {one.check: one.result for one in ss.findings(exchange) if one.result != "pass"}


@pytest.mark.parametrize(
    ("user", "headers", "findings"),
    [
        (A, {}, {}),
        ("sip:%75ser-a@MCPTT.example", {}, {}),
        (f"\n  {A}<!-- the user -->\n", {}, {}),
        (f"{A}<x/>", {}, {"mcptt-request-uri": "fail"}),
        (A.replace("@", "@<x/>"), {}, {"mcptt-request-uri": "fail"}),
        (f"<x>{A}</x>", {}, {"mcptt-request-uri": "fail"}),
        (A, {"Expires": "04294967295"}, {}),
        (A, {"Event": "presence;id=1"}, {}),
        (A, {"Event": "Presence"}, {"event-case": "warning"}),
        (A, {"Max_Forwards": "10"}, {}),
        (A, {"Max_Forwards": "00"}, {"max-forwards": "warning"}),
        (A, {"Accept": "text/plain, Application/PIDF+XML;q=0.1"}, {}),
        (A, {"P_Preferred_Service": f"{ICSI}2"}, {"preferred-service": "fail"}),
    ],
)
def test_a_publish_is_judged_by_its_meaning(user, headers, findings):
    table = tables.affiliation(A, GROUP_D, own=True, kept=[GROUP_A])
    assert judged(table, lambda ue: ue.publish(info(user), pidf(GROUP_D, GROUP_A), **headers)) == findings


@pytest.mark.parametrize(
    ("value", "right"),
    [
        (f"* ; EXPLICIT ; {TAG} ; require", True),
        (f"*;+g.3gpp.mcptt, *;{TAG};require;explicit", True),
        (f"*;{TAG.replace('urn%3A', 'urn%3Aother,urn%3A')};require;explicit", True),
        (f"*;{TAG.replace('urn%3A', '!urn%3A')};require;explicit", False),
        (f"*;{TAG}, *;+g.3gpp.mcptt;require;explicit", False),
    ],
)
def test_require_and_explicit_must_stand_with_the_icsi(value, right):
    findings = judged(tables.selection_request(C, GROUP_B), lambda ue: ue.select(Accept_Contact=value))
    assert findings == ({} if right else {"accept-contact": "fail"})


@pytest.mark.parametrize(
    ("cause", "clause"),
    [("no colon (RFC 3261 7.3.1)", "RFC 3261 7.3.1"), ("no colon", "RFC 3261 section 25")],
)
def test_a_syntax_error_cites_one_clause(cause, clause):
    finding = conduct.malformed("PUBLISH", cause, "")
    assert (finding.text, finding.clause) == (f"The PUBLISH is malformed: no colon ({clause})", clause)
