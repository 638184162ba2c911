import subprocess
import sys

import pytest
from lxml import etree

from harness.virtual.client import names
from harness.virtual.client.faults import fault_hooks
from harness.virtual.client.habits import HABITS, habit_hooks
from harness.virtual.client.hooks import on_bytes
from harness.virtual.client.message import split_body
from harness.virtual.client.seams import Seams
from tests.support.scripted_network import tap


def activation(bench, pixit):
    tap(bench.app, "tab_alias", "activate_alias", alias=pixit.alias)
    return bench.network.serve("PUBLISH")


@pytest.mark.parametrize(
    ("habit", "mark"),
    [
        ("xml-prefixes", b"<x0:presence "),
        ("xml-default-namespaces", b'<functionalAlias xmlns="urn:3gpp:ns:mcpttPresInfoFA:1.0"'),
        ("xml-utf-16", "<presence".encode("utf-16-le")),
        ("xml-utf-8-bom", b"\xef\xbb\xbf<?xml"),
        ("xml-latin-1", b"caf\xe9"),
        ("xml-white-space", b"</mcpttURI>\n"),
        ("no-xml-declaration", b"\r\n\r\n<presence"),
        ("p-id-first", b"p-id-fa><tuple"),
        ("compact-headers", b"\r\no: presence"),
        ("folded-headers", b"Event :\r\n\tpresence"),
        ("odd-case-headers", b"eVENT: presence"),
        ("content-length-first", b"SIP/2.0\r\nContent-Length"),
        ("invalid-contact", b"TCP ue.invalid:"),
        ("bytewise-tcp", b"Event: presence"),
    ],
)
def test_a_habit_changes_the_spelling_and_keeps_the_meaning(launch, pixit, habit, mark):
    bench = launch(habits=[habit], serve=False)
    bench.network.serve("REGISTER")
    bench.network.serve("PUBLISH")
    pidf = next(part for part in split_body(activation(bench, pixit)) if part.type == names.PIDF)
    assert mark in bench.network.raw
    alias = etree.fromstring(pidf.data).find("pidf:tuple/pidf:status/mcpttPIFA10:functionalAlias", names.NS)
    assert alias.get("functionalAliasID") == pixit.alias


def test_background_requests_come_before_the_users_own(launch, pixit):
    bench = launch(habits=["background-requests"])
    tap(bench.app, "tab_alias", "subscribe_alias")
    bodies = [bench.network.serve(method).body for method in ("OPTIONS", "REGISTER", "PUBLISH", "SUBSCRIBE")]
    assert list(map(bool, bodies)) == [False, False, False, True]


def test_a_fault_touches_only_the_request_with_its_intent(launch, pixit):
    bench = launch(faults=["alias-deactivation-expires"])
    assert activation(bench, pixit).get_header("Expires") == "4294967295"
    tap(bench.app, "deactivate_alias")
    assert bench.network.serve("PUBLISH").get_header("Expires") == "3600"


def test_nth_keeps_a_hook_to_one_match():
    seams = Seams([on_bytes("*-own PUBLISH", bytes.upper, nth=2)])
    labels = ("subscribe-own", "subscribe-other", "PUBLISH", "PUBLISH")
    assert [seams.rewrite("bytes", b"a", label) for label in labels] == [b"a", b"a", b"A", b"a"]


@pytest.mark.parametrize(
    ("hooks", "typed", "nearest"),
    [(habit_hooks, "no-fitler", "no-filter"), (fault_hooks, "bad-pkce", "bad-pkce-verifier")],
)
def test_an_unknown_name_gets_the_nearest(hooks, typed, nearest):
    with pytest.raises(ValueError, match=f"nearest is '{nearest}'"):
        hooks([typed])


def test_habits_apply_in_one_order_and_those_that_clash_are_refused():
    assert habit_hooks(["bytewise-tcp", "invalid-contact"]) == habit_hooks(
        ["invalid-contact", "bytewise-tcp"]
    )
    with pytest.raises(ValueError, match="exclude each other"):
        habit_hooks(["lost-datagrams", "bytewise-tcp"])


def test_listing_habits_and_faults_imports_no_library():
    code = (
        "import sys, harness.virtual.client.habits as h, harness.virtual.client.faults;"
        "print(len(h.HABITS), *{'lxml', 'aiosipua', 'pydantic', 'asyncio'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == [str(len(HABITS))]
