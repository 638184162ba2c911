"""A request that no step awaits is judged by the table of its own procedure, as far as the facts go."""

import pytest

from harness.mcptt import tables
from harness.mcptt.client_model import ClientModel
from harness.mcptt.content import ENCRYPTED
from harness.mcptt.recognition import table_for
from harness.mcptt.services import only_names_other_service
from tests.support.offline_ue import (
    ALIAS_TYPE,
    SEALED_URI,
    OfflineUe,
    alias_pidf,
    client_filter,
    command,
    edited,
)
from tests.support.raw_ue import (
    ALIAS,
    CLIENT,
    GROUP_A,
    GROUP_D,
    ICSI,
    PSI,
    A,
    B,
    C,
    credentials,
    info,
    pidf,
    resource_list,
)

SEALED_INFO = edited(
    info(),
    f'type="Normal"><mcpttURI>{A}</mcpttURI>',
    'type="Encrypted"><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"/>',
)
WISHES = {"pidf-adds", "pidf-drops"}
ACCEPTS_SETTINGS = "application/poc-settings+xml"
UNNAMED = info(None, request_type="group&#45;selection-change-request")
MISPLACED = info(GROUP_A, "<request-type>group-selection-change-request</request-type>")
SETTINGS = {"Event": "poc-settings"}


def response(kind="group-selection-change-response", outcome="success"):
    elements = {"response-type": kind, "selected-group-change-outcome": outcome}
    listed = "".join(f"<{name}>{text}</{name}>" for name, text in elements.items() if text)
    return info(GROUP_A, f"<anyExt>{listed}</anyExt>")


@pytest.fixture
def ue():
    return OfflineUe(captured=True)


@pytest.mark.parametrize(
    ("build", "found"),
    [
        (lambda ue: ue.subscribe(info(), client_filter()), set()),
        (lambda ue: ue.subscribe(info()), {"filter?"}),
        (lambda ue: ue.subscribe(info(B)), set()),
        (lambda ue: ue.subscribe(info(B), Expires=0), set()),
        (lambda ue: ue.subscribe(info(B), Expires=60), {"expires"}),
        (lambda ue: ue.subscribe(info(B), Event=None), {"event"}),
        (lambda ue: ue.subscribe(info(request_type=ALIAS_TYPE), Event=None), {"event"}),
        (lambda ue: ue.subscribe(info(), Accept=ACCEPTS_SETTINGS), {"event"}),
        (lambda ue: ue.subscribe(info(B), Accept=f"{ACCEPTS_SETTINGS}, application/pidf+xml"), set()),
        (lambda ue: ue.subscribe(info(), **SETTINGS, Accept="application/pidf+xml"), {"accept"}),
        (lambda ue: ue.publish(info(), alias_pidf()), {"expires"}),
        (lambda ue: ue.publish(info(), alias_pidf(ALIAS), Expires=0), set()),
        (lambda ue: ue.request("MESSAGE", MISPLACED, resource_list(C)), {"accept-contact", "request-type"}),
        (lambda ue: ue.subscribe(info(B), Accept=None), {"accept"}),
        (lambda ue: ue.request("MESSAGE", command()), {"mcptt-info", "accept-contact?"}),
        (
            lambda ue: ue.request("MESSAGE", UNNAMED, resource_list(C)),
            {"accept-contact", "mcptt-request-uri"},
        ),
        (lambda ue: ue.subscribe(), {"mcptt-info"}),
        (lambda ue: ue.subscribe(**SETTINGS), {"mcptt-info"}),
        (lambda ue: ue.subscribe(info(), Event="conference", Expires=60), set()),
        (lambda ue: ue.subscribe(info(), **SETTINGS), set()),
        (lambda ue: ue.subscribe(info(B), **SETTINGS), {"mcptt-request-uri"}),
        (lambda ue: ue.subscribe(info(request_type=ALIAS_TYPE)), set()),
        (lambda ue: ue.subscribe(info(request_type=ALIAS_TYPE), Expires=0), set()),
        (lambda ue: ue.subscribe(Event="xcap-diff", Contact=None), {"contact"}),
        (lambda ue: ue.publish(credentials(), **SETTINGS, From=f"<{A}>"), {"from-tag"}),
        (lambda ue: ue.publish(info(), pidf(GROUP_A)), set()),
        (lambda ue: ue.publish(info(), pidf()), {"expires-fits-list"}),
        (lambda ue: ue.publish(info(), pidf(GROUP_A), Event="other"), {"event"}),
        (lambda ue: ue.publish(("text/plain", "x"), Event="other"), set()),
        (lambda ue: ue.publish(("text/plain", "x")), {"mcptt-info", "pidf"}),
        (lambda ue: ue.publish(info(B), pidf(GROUP_A, user=B)), {"pidf-tuple"}),
        (lambda ue: ue.publish(info(), alias_pidf(ALIAS)), set()),
        (lambda ue: ue.publish(info(B), alias_pidf(ALIAS)), {"mcptt-request-uri"}),
        (lambda ue: ue.publish(info(), alias_pidf(ALIAS), Expires=60), {"expires"}),
        (lambda ue: ue.publish(info(), alias_pidf(), Expires=0), set()),
        (lambda ue: ue.publish(SIP_If_Match="earlier"), set()),
        (lambda ue: ue.publish(SIP_If_Match="earlier", Expires=60), {"expires"}),
        (lambda ue: ue.publish(SIP_If_Match="earlier", Expires=0), {"mcptt-info", "pidf"}),
        (lambda ue: ue.request("MESSAGE", info(B), command((), [GROUP_A])), {"accept-contact?"}),
        (lambda ue: ue.request("MESSAGE", info(B), command(())), {"affiliation-command", "accept-contact?"}),
        (lambda ue: ue.select(), set()),
        (lambda ue: ue.select(Accept_Contact=None), {"accept-contact"}),
        (lambda ue: ue.request("MESSAGE", response(outcome="fail"), resource_list(C)), {"accept-contact"}),
        (
            lambda ue: ue.request("MESSAGE", response(outcome=None)),
            {"accept-contact", "resource-list", "outcome"},
        ),
        (
            lambda ue: ue.request("MESSAGE", response(None)),
            {"accept-contact", "resource-list", "response-type"},
        ),
        (lambda ue: ue.request("MESSAGE", info(request_type="call-back"), resource_list(C)), set()),
    ],
)
def test_a_captured_request_gets_the_findings_of_its_procedure(ue, build, found):
    assert ue.captured(build(ue))[0] == found


@pytest.mark.parametrize(
    ("first", "changes", "found"),
    [
        (info(B), {}, set()),
        (info(B), {"Expires": 0}, {"mcptt-info?"}),
        (info(request_type=ALIAS_TYPE), {}, set()),
        (info(request_type=ALIAS_TYPE), {"Expires": 0}, {"mcptt-info"}),
        (info(), SETTINGS, {"mcptt-info"}),
        (info(), SETTINGS | {"Expires": 0}, {"mcptt-info"}),
    ],
)
def test_a_body_that_only_a_test_table_asks_for_is_not_missed_in_the_background(ue, first, changes, found):
    accepted = ue.ask(ue.subscribe(first, Event=changes.get("Event", "presence")))
    bare = ue.subscribe(within=accepted, **changes)
    assert (ue.captured(bare)[0], ue.background(bare)) == (found, set())


@pytest.mark.parametrize(
    "build",
    [
        lambda ue: ue.subscribe(Event="reg"),
        lambda ue: ue.subscribe(Event="xcap-diff", P_Preferred_Service=ICSI.replace("mcptt", "mcdata")),
        lambda ue: ue.request("OPTIONS"),
    ],
)
def test_what_is_not_mcptt_has_no_table(ue, build):
    assert table_for(ue.seen(build(ue))) is None


@pytest.mark.parametrize(
    ("unknown", "unchecked"), [("psi", "request-uri"), ("client_id", "pidf-tuple"), ("user", "pidf-tuple")]
)
def test_a_check_that_needs_an_unknown_identity_is_not_made(ue, unknown, unchecked):
    setattr(ue.model, unknown, "")
    assert ue.captured(ue.publish(info(), pidf(GROUP_A))) == (set(), {unchecked, *WISHES})
    assert ue.captured(ue.subscribe(info(), client_filter()))[0] == set()
    assert ue.captured(ue.subscribe(info(B), client_filter("urn:uuid:b")))[0] == set()
    without_tuple = edited(pidf(GROUP_A), f' id="{CLIENT}"', "")
    assert ue.captured(ue.publish(info(), without_tuple))[0] == {"pidf-tuple"}


def test_without_the_psi_only_the_icsi_or_the_body_tell_the_service(ue):
    ue.model.psi = ""
    bare = {"P_Preferred_Service": None}
    requests = ue.publish(), ue.publish(info(), **bare), ue.publish(**bare)
    assert [ue.seen(one).role for one in requests] == ["procedure", "procedure", "other service"]


def sealed_pidf(p_id):
    return edited(pidf(SEALED_URI, user=SEALED_URI, p_id=p_id), CLIENT, SEALED_URI)


def test_encrypted_values_are_not_checked_and_the_rest_is(ue):
    unchecked = {"mcptt-request-uri", "pidf-entity", "pidf-tuple", *WISHES}
    assert ue.captured(ue.publish(SEALED_INFO, sealed_pidf("1"), Expires=60)) == (
        {"expires-fits-list"},
        unchecked,
    )
    assert ue.captured(ue.publish(SEALED_INFO, pidf(GROUP_A)))[0] == set()
    assert ue.captured(ue.publish(info(), sealed_pidf("1")))[0] == set()
    assert ue.captured(ue.subscribe(info(), client_filter(SEALED_URI))) == (set(), {"filter-client"})
    assert ue.captured(ue.publish(SEALED_INFO, edited(pidf(GROUP_A), f' entity="{A}"', "")))[0] == {
        "pidf-entity"
    }


def test_an_encrypted_list_is_a_refresh_only_if_its_p_id_is_repeated(ue):
    ue.ask(ue.publish(SEALED_INFO, sealed_pidf("1")))
    assert [ue.seen(ue.publish(SEALED_INFO, sealed_pidf(p_id))).refresh for p_id in "12"] == [True, False]


def test_a_captured_publish_is_a_refresh_once_the_capture_has_shown_what_it_repeats(ue):
    for request in (lambda: ue.publish(info(), pidf(), Expires=0), lambda: ue.publish(info(), pidf(GROUP_A))):
        assert not ue.seen(request()).refresh
        ue.ask(request())
        assert ue.seen(request()).refresh


def test_a_live_ue_cannot_dodge_a_check_with_the_mask():
    ue = OfflineUe()
    table = tables.affiliation(A, GROUP_D, own=True)
    assert "mcptt-request-uri" in ue.step(table, ue.publish(info(ENCRYPTED), pidf(GROUP_D)))


@pytest.mark.parametrize(
    ("text", "other"),
    [
        (ICSI.replace("mcptt", "mmtel"), True),
        (f"{ICSI} {ICSI.replace('mcptt', 'mmtel')}", False),
        (f"{ICSI.replace('mcptt', 'mcvideo')} application/vnd.3gpp.mcptt-info+xml", False),
        (PSI, False),
    ],
)
def test_a_message_that_cannot_be_parsed_is_another_services_only_if_it_says_so(text, other):
    assert only_names_other_service(text.encode()) == other


@pytest.mark.parametrize(
    ("changes", "found"),
    [
        ({"uri": A}, "request-uri?"),
        ({"P_Preferred_Service": None}, "preferred-service?"),
        ({"Event": None}, "event? entity-tag?"),
    ],
)
def test_a_refresh_without_a_body_is_checked_too(changes, found):
    ue = OfflineUe()
    tag = ue.ask(ue.publish(info(), pidf(GROUP_A)))["SIP-ETag"]
    assert ue.background(ue.publish(SIP_If_Match=tag, **changes)) == set(found.split())


def test_an_in_dialog_request_is_checked_in_any_dialog_that_is_known(ue):
    accepted = ue.ask(ue.subscribe(info(B)))
    assert ue.captured(ue.subscribe(within=accepted)) == (set(), set())
    assert ue.captured(ue.subscribe(within=accepted, Event="conference"))[0] == {"event"}
    assert ue.captured(ue.subscribe(edited(info(B), "mcpttInfo", "x"), within=accepted))[0] == {"mcptt-info"}
    ue.model.complete = True
    assert ue.captured(ue.subscribe(within=accepted, Call_ID="other", Event="xcap-diff"))[0] == {"dialog"}


def test_a_fetch_is_judged_as_a_new_subscribe_and_the_end_of_a_subscription_is_not(ue):
    assert ue.captured(ue.subscribe(info(), Expires=0))[0] == {"filter?"}
    ending = ue.subscribe(info(), within=ue.ask(ue.subscribe(info())), Expires=0)
    assert "ends the subscription" in table_for(ue.seen(ending)).summary


def test_what_a_capture_does_not_know_fails_nothing(ue):
    ue.model.user = ue.model.client_id = ""
    assert ue.captured(ue.subscribe(info(), **SETTINGS))[0] == set()
    assert (
        ue.captured(ue.publish(info(), edited(pidf(GROUP_A), "<tuple", '<tuple id="x"/><tuple')))[0] == set()
    )
    seen = ue.seen(ue.select())
    seen.transport = None
    assert "via-transport" not in [finding.check for finding in table_for(seen).judge(seen)]


def test_what_another_server_may_have_accepted_or_offered_fails_nothing(ue):
    accepted = ue.ask(ue.subscribe(info(), Event="conference"))
    assert ue.captured(ue.subscribe(within=accepted, Event="conference")) == (set(), {"dialog"})
    assert (
        ue.captured(ue.publish(info(), alias_pidf(ALIAS, extra="<fa:take-over>1</fa:take-over>")))[0] == set()
    )


def test_a_new_model_knows_no_identity(ue):
    ue.model = ClientModel()
    assert ue.captured(ue.publish(info(), pidf(GROUP_A))) == (set(), {"request-uri", "pidf-tuple", *WISHES})


def test_a_tag_is_not_held_against_a_publish_whose_user_is_encrypted(ue):
    tag = ue.ask(ue.publish(info(), pidf(GROUP_A)))["SIP-ETag"]
    assert ue.captured(ue.publish(SEALED_INFO, sealed_pidf("1"), SIP_If_Match=tag))[0] == set()
    assert "entity-tag-topic" not in ue.captured(ue.publish(SEALED_INFO, pidf(GROUP_A), SIP_If_Match=tag))[1]
