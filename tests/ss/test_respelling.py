"""However a request is spelt, a live SS gives the same answer and a step the same findings."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.mcptt import tables
from tests.support.live_ss import live_ss
from tests.support.raw_ue import GROUP_A, GROUP_B, GROUP_D, ICSI, PSI, A, B, C, info, pidf, resource_list
from tests.support.respell import KINDS, respell
from tests.support.respell_xml import XML_KINDS, respell_xml

JOIN = tables.affiliation(A, GROUP_D, own=True, kept=[GROUP_A])
ALIASES, SELECT = tables.alias_subscribe(A), tables.selection_request(C, GROUP_B)
ALIAS_INFO = info(request_type="functional-alias-status-determination")
SELECT_INFO = info(GROUP_B, request_type="group-selection-change-request")
WANTED = f'*;+g.3gpp.icsi-ref="{ICSI.replace(":", "%3A")}";require'
GROUPS = pidf(GROUP_A, GROUP_D)

#: The table, the builder with its parts and headers, and the checks that fail.
REQUESTS = {
    "right PUBLISH": (JOIN, "publish", [info(), GROUPS], {}, []),
    "wrong PUBLISH": (
        JOIN,
        "publish",
        [info(B), pidf(GROUP_B, user=B)],
        {"Expires": 3600},
        ["expires", "mcptt-request-uri", "pidf-entity", "pidf-lists"],
    ),
    "wrong namespace": (
        JOIN,
        "publish",
        [info(), (GROUPS[0], GROUPS[1].replace("ns:pidf", "ns:PIDF"))],
        {},
        ["pidf"],
    ),
    "right SUBSCRIBE": (ALIASES, "subscribe", [ALIAS_INFO], {}, []),
    "wrong SUBSCRIBE": (
        ALIASES,
        "subscribe",
        [info()],
        {"Accept": "text/plain, application/pidf+xml;q=0", "uri": PSI.replace("part", "Part")},
        ["accept", "request-type", "request-uri"],
    ),
    "right MESSAGE": (
        SELECT,
        "request",
        [SELECT_INFO, resource_list(C)],
        {"Accept_Contact": f"{WANTED};explicit"},
        [],
    ),
    "wrong MESSAGE": (
        SELECT,
        "request",
        [SELECT_INFO, resource_list(B)],
        {"Accept_Contact": WANTED},
        ["accept-contact", "resource-list"],
    ),
}


def some_of(kinds):
    return st.sets(st.sampled_from(kinds)) | st.just(set(kinds))


@pytest.fixture(scope="module")
def ss():
    with live_ss() as ss:
        yield ss


def judged(ss, name, transport, kinds, xml_kinds, seed):
    table, builder, parts, headers, _ = REQUESTS[name]
    ss.simulator.reset()
    ue, spelt = ss.ue(transport).log_in(), ["MESSAGE"] if builder == "request" else []
    for content_type, text in parts:
        data, charset = respell_xml(text, xml_kinds, seed) if xml_kinds else (text, None)
        spelt.append((f"{content_type};charset={charset}" if charset else content_type, data))
    raw, step = getattr(ue, builder)(*spelt, **headers), ss.expect(table)
    status = ue.ask(respell(raw, kinds, seed) if kinds else raw).status
    findings = [(finding.check, finding.result) for finding in ss.findings(step)]
    ue.close()
    return status, step.nearest, ss.offences(), findings


@pytest.mark.parametrize("name", REQUESTS)
def test_a_respelling_gets_the_same_findings(ss, name):
    plain = judged(ss, name, "tcp", (), (), 0)
    assert sorted(check for check, result in plain[-1] if result == "fail") == REQUESTS[name][-1]

    @settings(max_examples=60)
    @given(st.sampled_from(["tcp", "udp"]), some_of(KINDS), some_of(XML_KINDS), st.integers(0, 2**32))
    def respelt(transport, kinds, xml_kinds, seed):
        assert judged(ss, name, transport, kinds, xml_kinds, seed) == plain

    respelt()


@pytest.mark.parametrize("kind", XML_KINDS)
def test_each_kind_of_xml_respelling_changes_the_bytes(kind):
    assert any(respell_xml(GROUPS[1], {kind}, seed) != respell_xml(GROUPS[1], (), seed) for seed in range(9))
