"""The edges of the checks: the nearest spelling that is right, and the nearest that is wrong."""

import pytest

from harness.mcptt import body_checks, tables
from harness.mcptt.content import Content, Damage
from harness.sip.dialog import dialog_key
from tests.support.offline_ue import (
    ALIAS_TYPE,
    OfflineUe,
    alias_pidf,
    client_filter,
    command,
    edited,
    faults_of,
)
from tests.support.raw_ue import (
    ALIAS,
    CLIENT,
    GROUP_A,
    GROUP_B,
    GROUP_D,
    ICSI,
    PSI,
    A,
    B,
    C,
    identity,
    info,
    pidf,
    resource_list,
)

TAG = f'+g.3gpp.icsi-ref="{ICSI.replace(":", "%3A")}"'
WANTED = {"Accept_Contact": f"*;{TAG};require;explicit"}
UE_VIA = "SIP/2.0/UDP 192.0.2.1;branch=z9hG4bKue"
PROXY = f"SIP/2.0/TCP proxy.example;branch=z9hG4bKproxy, {UE_VIA}"
ASSERTED = {"P_Preferred_Service": None, "P_Asserted_Service": ICSI}
LIST = pidf(GROUP_D, GROUP_A, p_id="p")
SELECT = info(GROUP_B, request_type="group-selection-change-request")
GROUP = f'<pi:affiliation group="{GROUP_B}"/>'


@pytest.fixture
def ue():
    return OfflineUe()


def join():
    return tables.affiliation(A, GROUP_D, own=True, kept=[GROUP_A])


@pytest.mark.parametrize(
    ("headers", "found"),
    [
        ({}, ""),
        ({"uri": "sip:participating@MCPTT.example"}, ""),
        ({"uri": f"{PSI}:5060"}, "request-uri"),
        ({"Expires": "04294967295"}, ""),
        ({"Expires": 4294967294}, "expires"),
        ({"Event": "presence;id=1"}, ""),
        ({"Event": "Presence"}, "event-case?"),
        ({"Event": "presence.winfo"}, "event"),
        ({"Event": None}, "event"),
        ({"Max_Forwards": "10"}, ""),
        ({"Max_Forwards": "00"}, "max-forwards?"),
        ({"Accept": "text/plain, Application/PIDF+XML;q=0.1"}, ""),
        ({"Accept": "application/pidf+xml;q=0.0"}, "accept?"),
        ({"From": f"<{A}>"}, "from-tag"),
        ({"To": f"<{PSI}>;tag=x"}, "no-to-tag"),
        ({"Via": "SIP/2.0/TCP 192.0.2.1;branch=1"}, "via-branch"),
        ({"Via": UE_VIA}, "via-transport"),
        ({"P_Preferred_Service": f"{ICSI}2"}, "preferred-service"),
        (ASSERTED, "preferred-service"),
        ({"Via": PROXY}, ""),
        ({"Via": PROXY} | ASSERTED, ""),
        ({"Via": PROXY} | ASSERTED | {"P_Preferred_Service": f"{ICSI}2"}, "preferred-service"),
        ({"Via": PROXY, "P_Preferred_Service": None}, "preferred-service"),
        (
            {"Via": f"SIP/2.0/TCP outer.example;branch=z9hG4bKouter, {PROXY.replace('z9hG4bKue', 'ue')}"},
            "via-branch",
        ),
        ({"Via": PROXY.replace("z9hG4bKue", "ue")}, "via-branch"),
        ({"Via": "SIP/2.0/UDP proxy.example;branch=z9hG4bKproxy, " + UE_VIA}, ""),
    ],
)
def test_the_headers_of_a_publish_are_judged_by_their_meaning(ue, headers, found):
    assert ue.step(join(), ue.publish(info(), LIST, **headers)) == set(found.split())


@pytest.mark.parametrize(
    ("parts", "found"),
    [
        ([info("sip:%75ser-a@MCPTT.example"), LIST], ""),
        ([info(f"\n  {A}<!-- the user -->\n"), LIST], ""),
        ([info(f"{A}<x/>"), LIST], "mcptt-request-uri"),
        ([info(A.replace("@", "@<x/>")), LIST], "mcptt-request-uri"),
        ([info(f"<x>{A}</x>"), LIST], "mcptt-request-uri"),
        ([info(None), LIST], "mcptt-request-uri"),
        ([info(extra=identity("mcptt-request-uri", A)), LIST], "mcptt-request-uri"),
        ([edited(info(), "Normal", "Encrypted"), LIST], "decryption"),
        ([edited(info(), "mcpttInfo", "mcpttinfo"), LIST], "mcptt-info"),
        ([info(), info(), LIST], "mcptt-info"),
        ([LIST], "mcptt-info"),
        ([info()], "pidf"),
        ([info(), edited(LIST, "</presence>", "")], "xml-syntax"),
        ([info(), edited(LIST, A, B)], "pidf-entity"),
        ([info(), edited(LIST, CLIENT, "urn:uuid:other")], "pidf-tuple"),
        ([info(), edited(LIST, "<tuple", '<tuple id="urn:uuid:other"/><tuple')], ""),
        (
            [info(), edited(LIST, "<tuple", f'<tuple id="x"><status>{GROUP}</status></tuple><tuple')],
            "nothing-more",
        ),
        ([info(), edited(LIST, "tuple", "note")], "pidf-tuple pidf-lists pidf-rest?"),
        ([info(), LIST, command()], "nothing-more"),
        ([info(extra=identity("emergency-ind", "1", "mcpttBoolean")), LIST], "nothing-more"),
        (
            [info(extra="".join(identity("alert-ind", set, "mcpttBoolean") for set in "01")), LIST],
            "nothing-more",
        ),
        ([info(), pidf(GROUP_A)], "pidf-lists"),
        ([info(), edited(LIST, "status>", "note>")], "pidf-lists pidf-rest?"),
        ([info(), edited(LIST, "/>", ' status="affiliating"/>')], "pidf-attributes"),
        ([info(), edited(LIST, "/>", ' expires="never"/>')], "pidf-attributes"),
        ([info(), edited(LIST, ">p<", "><")], "p-id"),
        ([info(), edited(LIST, "pi:p-id", "pi:other")], "p-id"),
        ([info(), edited(LIST, "</presence>", "<pi:p-id>q</pi:p-id></presence>")], "p-id"),
    ],
)
def test_the_body_of_a_publish_is_judged_by_its_meaning(ue, parts, found):
    assert ue.step(join(), ue.publish(*parts)) == set(found.split())


def test_a_brief_judgement_leaves_out_only_what_the_checks_that_hold_saw(ue):
    seen = ue.seen(ue.publish(info(), pidf(GROUP_A)))
    full, brief = join().judge(seen), join().assess(seen, brief=True)[0]
    assert {one.result for one in full} >= {"pass", "fail"} and all(one.received for one in full)
    for long, short in zip(full, brief, strict=True):
        assert short == (
            long._replace(subject="", expected="", received="") if long.result == "pass" else long
        )


@pytest.mark.parametrize(
    ("client", "found"), [("urn:uuid:b", ""), (CLIENT, "pidf-tuple"), ("", "pidf-tuple")]
)
def test_the_tuple_for_another_user_is_any_but_the_ues_own(ue, client, found):
    request = ue.publish(info(B), edited(pidf(GROUP_D, user=B), CLIENT, client))
    assert ue.step(tables.affiliation(B, GROUP_D, own=False), request) == set(found.split())


@pytest.mark.parametrize(
    ("document", "expires", "found"),
    [
        (edited(pidf(), "<status></status>", ""), 0, ""),
        (pidf(), 0, "pidf-no-status?"),
        (pidf(), 60, "pidf-no-status? expires"),
        (pidf(GROUP_A), 0, "pidf-no-status? pidf-omits"),
        (edited(pidf(), "<status></status>", GROUP), 0, "pidf-omits"),
        (edited(pidf(), "<status></status></tuple>", f"</tuple>{GROUP}"), 0, "pidf-omits"),
        (edited(pidf(), "</tuple>", f'</tuple><tuple id="{CLIENT}"/>'), 0, "pidf-no-status?"),
        (None, 0, "pidf"),
    ],
)
def test_leaving_the_last_group_lists_nothing(ue, document, expires, found):
    request = ue.publish(*filter(None, [info(), document]), Expires=expires)
    assert ue.step(tables.last_deaffiliation(A, GROUP_A), request) == set(found.split())


@pytest.mark.parametrize(("groups", "expires"), [([GROUP_A], 0), ([GROUP_A], 60), ([], 4294967295)])
def test_expires_is_0_exactly_when_no_group_is_listed(ue, groups, expires):
    table = tables.deaffiliation(A, GROUP_D, own=True, kept=[GROUP_A])
    assert ue.step(table, ue.publish(info(), pidf(*groups), Expires=expires)) - {"pidf-rest?"} == {
        "expires-fits-list"
    }


@pytest.mark.parametrize(
    ("extra", "found"),
    [
        ("", ""),
        ("<fa:take-over>false</fa:take-over>", ""),
        ("<fa:take-over>true</fa:take-over>", "nothing-more"),
        (GROUP, "nothing-more"),
        ('<fa:functionalAlias functionalAliasID="sip:other@alias.example"/>', "pidf-adds"),
    ],
)
def test_an_alias_is_activated_alone_and_stays_wanted_until_it_is_deactivated(ue, extra, found):
    request = ue.publish(info(), alias_pidf(ALIAS, extra=extra))
    assert ue.step(tables.alias_activation(A, ALIAS), request) == set(found.split())
    removal = ue.publish(info(), alias_pidf(p_id="fa-2"), Expires=0)
    assert ue.background(removal) == {"pidf-drops?"}
    assert ue.step(tables.alias_deactivation(A, ALIAS), removal) == set()


@pytest.mark.parametrize(
    ("table", "parts", "headers", "found"),
    [
        ("own", [info(), client_filter()], {}, ""),
        ("own", [info()], {}, "filter?"),
        ("own", [info(), edited(client_filter(), "@id", "@other")], {}, "filter?"),
        ("own", [info(), edited(client_filter(), "simple-filter", "filter")], {}, "filter?"),
        ("own", [info(), client_filter("urn:uuid:other")], {}, "filter-client"),
        ("own", [info(), edited(client_filter(), "]", " or @id='other']")], {}, "filter-client"),
        ("other", [info(B), client_filter("urn:uuid:b")], {}, ""),
        ("other", [info(B), edited(client_filter(), "]", " or @id='b']")], {}, "filter-other-user?"),
        ("other", [info(B, request_type=ALIAS_TYPE)], {}, "no-alias-request"),
        ("other", [info(B)], {"Accept": "*/*"}, "accept"),
        ("other", [info(B)], {"Contact": None}, "contact"),
        ("other", [info(B)], {"Contact": "*"}, "contact"),
        ("other", [info(B)], {"Contact": "<tel:+15550100>"}, "contact"),
        ("other", [info(B)], {"Contact": "<sip:a.example>, <sip:b.example>"}, "contact"),
        ("alias", [info(request_type=ALIAS_TYPE)], {}, ""),
        ("alias", [info()], {}, "request-type"),
        ("alias", [info(request_type=ALIAS_TYPE.upper())], {}, "request-type"),
        ("alias", [], {}, "mcptt-info"),
        ("settings", [info()], {"Event": "poc-settings"}, ""),
        ("settings", [info(), client_filter()], {"Event": "poc-settings"}, "no-filter"),
        ("settings", [info(extra="<anyExt/>")], {"Event": "poc-settings"}, "absent-elements"),
    ],
)
def test_a_new_subscribe_is_judged(ue, table, parts, headers, found):
    table = {
        "own": tables.affiliation_subscribe(A, own=True),
        "other": tables.affiliation_subscribe(B, own=False),
        "alias": tables.alias_subscribe(A),
        "settings": tables.settings_subscribe(A),
    }[table]
    assert (table.ending, table.dialog) == (False, None)
    assert ue.step(table, ue.subscribe(*parts, **headers)) == set(found.split())


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda ue, first: {"P_Preferred_Service": None}, ""),
        (lambda ue, first: {"Contact": None}, "dialog-contact?"),
        (lambda ue, first: {"To": f"<{PSI}>", "uri": PSI, "Call_ID": "new"}, "dialog"),
        (lambda ue, first: {"Call_ID": "other"}, "dialog"),
        (lambda ue, first: {"within": ue.ask(ue.subscribe(info(B), cseq=1))}, "dialog"),
        (lambda ue, first: {"uri": PSI}, "dialog-target"),
        (lambda ue, first: {"cseq": 1}, "dialog-cseq"),
        (lambda ue, first: {"To": first["To"].replace(PSI, B)}, "dialog-parties"),
        (lambda ue, first: {"From": first["From"].replace("ue-a", "ue-b")}, "dialog-parties"),
        (lambda ue, first: {"Expires": 1}, "expires"),
    ],
)
def test_a_subscription_is_ended_in_its_own_dialog(ue, change, found):
    first = ue.ask(ue.subscribe(info(B), cseq=1))
    table = tables.affiliation_unsubscribe(B, dialog_key(ue.seen(ue.subscribe(within=first)).request))
    request = ue.subscribe(info(B), **{"within": first, "cseq": 2, "Expires": 0} | change(ue, first))
    assert ue.step(table, request) == set(found.split())


def test_a_renewal_of_another_subscription_is_not_the_one_that_the_user_asked_for(ue):
    request = ue.subscribe(info(B), within=ue.ask(ue.subscribe(info())))
    assert ue.step(tables.affiliation_subscribe(B, own=False), request) == {"dialog"}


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
def test_require_and_explicit_must_stand_with_the_icsi(ue, value, right):
    found = ue.step(tables.selection_request(C, GROUP_B), ue.select(Accept_Contact=value))
    assert found == (set() if right else {"accept-contact"})


@pytest.mark.parametrize(
    ("parts", "found"),
    [
        ([resource_list(B)], "resource-list"),
        ([edited(resource_list(C), "<list>", f'<list><entry uri="{B}"/>')], "resource-list"),
        ([edited(resource_list(C), "entry", "other")], "resource-list"),
        ([], "resource-list"),
        ([resource_list(C), command()], "nothing-more"),
    ],
)
def test_a_selection_names_the_other_user_alone(ue, parts, found):
    assert ue.step(tables.selection_request(C, GROUP_B), ue.request("MESSAGE", SELECT, *parts, **WANTED)) == {
        found
    }


@pytest.mark.parametrize(
    ("parts", "found"),
    [
        ([info(B), command()], ""),
        (
            [info(B), edited(command(), ' xmlns="urn:3gpp:ns:affiliationCommand:1.0"', "")],
            "command-namespace?",
        ),
        ([info(B), edited(command(), "command-list", "commands")], "affiliation-command command-namespace?"),
        ([info(B), command([GROUP_D, GROUP_B])], "affiliation-command"),
        ([info(B), command([GROUP_D], [GROUP_A])], "affiliation-command"),
        ([info(B), command([])], "affiliation-command"),
        ([info(B)], "affiliation-command"),
        ([info(B), command(), pidf(GROUP_D)], "nothing-more"),
        ([info(B, request_type="group-selection-change-request"), command()], "nothing-more"),
    ],
)
def test_a_command_does_what_the_user_asked_and_no_more(ue, parts, found):
    request = ue.request("MESSAGE", *parts, **WANTED)
    assert ue.step(tables.affiliation_request(B, GROUP_D), request) == set(found.split())


@pytest.mark.parametrize(
    ("protected", "clear", "found"),
    [
        (False, {"mcptt-request-uri", "tuple@id"}, ""),
        (True, set(), ""),
        (True, {"mcptt-request-uri"}, "encrypted"),
        (True, {"tuple@id"}, "encrypted-others?"),
    ],
)
def test_with_confidentiality_on_the_identities_are_encrypted(ue, protected, clear, found):
    seen = ue.seen(ue.select())
    seen.confidentiality, seen.content.clear = protected, frozenset(clear)
    assert faults_of(tables.selection_request(C, GROUP_B).judge(seen)) == set(found.split())


@pytest.mark.parametrize("check", ["mime-syntax", "xml-syntax", "signature", "decryption"])
def test_a_body_that_cannot_be_read_fails_one_check(ue, check):
    seen = ue.seen(ue.select())
    seen.content, seen.integrity = Content(damage=Damage(check, "broken")), check == "signature"
    assert faults_of(tables.selection_request(C, GROUP_B).judge(seen)) == {check}


def test_a_body_that_cannot_be_read_draws_no_finding_on_its_content(ue):
    seen = ue.seen(ue.subscribe(edited(info(), "</mcpttinfo>", "")))
    seen.confidentiality = True
    assert faults_of(tables.affiliation_subscribe(A, own=True).judge(seen)) == {"xml-syntax"}


@pytest.mark.parametrize(
    ("parts", "found"),
    [([info()], "pidf"), ([info(B), pidf(GROUP_D)], "mcptt-request-uri")],
)
def test_a_list_that_is_missing_or_another_users_drops_nothing(ue, parts, found):
    ue.ask(ue.publish(info(), pidf(GROUP_A)))
    ue.ask(ue.publish(info(B), pidf(GROUP_B, user=B)))
    ue.model.asked_for(tables.affiliation(B, GROUP_B, own=False))
    assert ue.step(join(), ue.publish(*parts)) - {"pidf-rest?"} == {found}


def test_each_implicit_group_that_is_left_out_warns(ue):
    table = tables.affiliation(A, GROUP_D, own=True, kept=[GROUP_A, GROUP_B])
    assert ue.step(table, ue.publish(info(), LIST)) == {"pidf-rest?"}


def test_a_type_is_compared_as_text_and_not_as_a_uri(ue):
    seen = ue.seen(ue.subscribe(info(request_type="sip:x@EXAMPLE.org")))
    assert not body_checks.request_type("sip:x@example.org").probe(seen).ok


def test_an_alias_does_not_hide_a_group_of_the_same_name(ue):
    request = ue.publish(info(), alias_pidf(ALIAS, extra=GROUP.replace(GROUP_B, ALIAS)))
    assert ue.step(tables.alias_activation(A, ALIAS), request) == {"nothing-more"}


def test_a_second_tuple_that_lists_the_asked_group_does_more_than_was_asked(ue):
    other = f'</tuple><tuple id="urn:uuid:other"><status>{GROUP.replace(GROUP_B, GROUP_D)}</status></tuple>'
    assert ue.step(join(), ue.publish(info(), edited(LIST, "</tuple>", other))) == {"nothing-more"}


def test_a_selection_is_a_request_or_a_result_and_not_both(ue):
    both = edited(
        SELECT, "</anyExt>", "<response-type>group-selection-change-response</response-type></anyExt>"
    )
    request = ue.request("MESSAGE", both, resource_list(C), **WANTED)
    assert ue.step(tables.selection_request(C, GROUP_B), request) == {"nothing-more"}
