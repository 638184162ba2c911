"""A request is judged by what the client has been asked for, has published and has been told."""

import pytest

from harness.mcptt import client_model, tables
from harness.mcptt.names import OTHER_SERVICE, Topic
from tests.support.offline_ue import ALIAS_TYPE, OWN, SEALED_URI, OfflineUe, alias_pidf, command, edited
from tests.support.raw_ue import (
    ALIAS,
    CLIENT,
    GROUP_A,
    GROUP_B,
    GROUP_D,
    ICSI,
    PSI,
    PUBLIC_ID,
    A,
    B,
    C,
    credentials,
    identity,
    info,
    pidf,
    resource_list,
)

VIDEO_PSI, VIDEO_ICSI = "sip:video@mcptt.example", ICSI.replace("mcptt", "mcvideo")
VIDEO_INFO = "application/vnd.3gpp.mcvideo-info+xml", "<mcvideoinfo/>"
LOCATION = "application/vnd.3gpp.mcptt-location-info+xml", "<location-info/>"
PRESENCE = "application/pidf+xml", '<presence xmlns="urn:ietf:params:xml:ns:pidf"/>'
VIDEO = {"uri": VIDEO_PSI, "P_Preferred_Service": VIDEO_ICSI}


@pytest.fixture
def ue():
    return OfflineUe()


def join():
    return tables.affiliation(A, GROUP_D, own=True, kept=[GROUP_A])


def leave():
    return tables.deaffiliation(A, GROUP_D, own=True, kept=[GROUP_A])


def listing(ue, *groups, **changes):
    return ue.publish(info(), pidf(*groups), **({} if groups else {"Expires": 0}) | changes)


@pytest.mark.parametrize(
    ("first", "found_first", "then", "found_then"),
    [
        ((GROUP_A, GROUP_D), set(), (GROUP_A,), set()),
        ((GROUP_A, GROUP_D), set(), (), {"pidf-drops"}),
        ((GROUP_A, GROUP_D), set(), (GROUP_A, GROUP_D), {"pidf-omits"}),
        ((GROUP_A, GROUP_D), set(), (GROUP_A, GROUP_B), {"pidf-adds"}),
        ((GROUP_D,), {"pidf-rest?"}, (), {"pidf-rest?"}),
        ((GROUP_D,), {"pidf-rest?"}, (GROUP_A,), set()),
        ((GROUP_A, GROUP_B, GROUP_D), {"pidf-adds"}, (GROUP_A, GROUP_B), set()),
        ((GROUP_A, GROUP_B, GROUP_D), {"pidf-adds"}, (GROUP_A,), set()),
        (("sip:group-a@MCPTT.example", "sip:group-d@MCPTT.example"), set(), (GROUP_A,), set()),
    ],
)
def test_joining_and_leaving_change_just_the_group_that_was_asked_for(first, found_first, then, found_then):
    ue = OfflineUe()
    ue.model.canonical(GROUP_A)
    assert ue.step(join(), listing(ue, *first)) == found_first
    assert ue.step(leave(), listing(ue, *then)) == found_then


def test_a_group_that_was_listed_before_the_body_must_stay_listed():
    ue = OfflineUe(captured=True)
    ue.ask(listing(ue, GROUP_A, GROUP_B))
    ue.model.begin_body({OWN: frozenset({GROUP_A, GROUP_B})})
    assert ue.step(join(), listing(ue, GROUP_A, GROUP_D)) == {"pidf-drops"}


def test_a_group_that_the_user_asked_for_must_stay_listed_until_they_leave_it(ue):
    ue.step(join(), listing(ue, GROUP_A, GROUP_D))
    assert ue.step(tables.affiliation(A, GROUP_B, own=True), listing(ue, GROUP_A, GROUP_B)) == {"pidf-drops"}


def test_a_group_that_the_user_has_left_may_not_come_back(ue):
    ue.step(join(), listing(ue, GROUP_A, GROUP_D))
    ue.step(leave(), listing(ue, GROUP_A))
    ue.step(tables.deaffiliation(A, GROUP_A, own=True), listing(ue))
    for group in (GROUP_A, GROUP_D):
        assert (ue.seen(listing(ue, group)).changes, ue.background(listing(ue, group))) == (
            True,
            {"pidf-adds?"},
        )


def test_the_own_groups_are_not_another_users(ue):
    for_b = edited(pidf(GROUP_A, GROUP_D, user=B), CLIENT, "urn:uuid:b")
    assert ue.step(tables.affiliation(B, GROUP_D, own=False), ue.publish(info(B), for_b)) == {"pidf-adds"}


def test_a_negotiated_request_gives_no_leave_to_publish(ue):
    ue.step(tables.affiliation_request(B, GROUP_D), ue.request("MESSAGE", info(B), command()))
    assert ue.seen(ue.publish(info(B), pidf(GROUP_D, user=B))).changes


@pytest.mark.parametrize(
    ("published", "groups", "changes", "repeats"),
    [
        (None, (GROUP_A,), False, True),
        (None, (), True, False),
        (None, (GROUP_A, GROUP_B), True, False),
        ((GROUP_A, GROUP_D), (GROUP_D, GROUP_A), False, True),
        ((GROUP_A, GROUP_D), (GROUP_A,), True, False),
        ((GROUP_D,), (GROUP_A, GROUP_D), False, False),
    ],
)
def test_a_publish_is_a_refresh_unless_it_adds_or_drops_something(ue, published, groups, changes, repeats):
    if published:
        ue.step(join(), listing(ue, *published))
    seen = ue.seen(listing(ue, *groups))
    assert (seen.changes, seen.refresh, seen.repeats) == (changes, not changes, repeats)


def test_a_refresh_just_before_the_awaited_request_draws_no_warning(ue):
    ue.model.asked_for(tables.last_deaffiliation(A, GROUP_A))
    assert ue.background(listing(ue, GROUP_A)) == set()


def test_a_repeated_p_id_warns_in_a_refresh_and_fails_in_a_step(ue):
    ue.ask(ue.publish(info(), pidf(GROUP_A, p_id="once")))
    assert ue.background(ue.publish(info(), pidf(GROUP_A, p_id="once"))) == {"p-id-unique?"}
    assert ue.step(join(), ue.publish(info(), pidf(GROUP_A, GROUP_D, p_id="once"))) == {"p-id-unique"}


def test_a_refused_request_uses_up_neither_its_p_id_nor_its_call_id(ue):
    request = ue.publish(info(), pidf(GROUP_A, GROUP_D))
    ue.ask(request, "300 Multiple Choices")
    assert ue.step(join(), request) == set()


def test_an_entity_tag_lives_until_it_is_replaced_removed_or_refused(ue):
    def known(tag, **changes):
        return ue.seen(ue.publish(SIP_If_Match=tag, **changes)).entity_tag_known

    first = ue.ask(listing(ue, GROUP_A))["SIP-ETag"]
    assert (known(first), known(first, Event="poc-settings")) == (True, False)
    second = ue.ask(ue.publish(SIP_If_Match=first))["SIP-ETag"]
    assert (known(first), known(second)) == (False, True)
    removed = ue.ask(listing(ue, SIP_If_Match=second))["SIP-ETag"]
    assert (known(second), known(removed)) == (False, False)
    third = ue.ask(listing(ue, GROUP_A))["SIP-ETag"]
    ue.ask(ue.publish(SIP_If_Match=third), "500 Later")
    assert known(third)
    ue.ask(ue.publish(SIP_If_Match=third), "412 Gone")
    assert ue.background(ue.publish(SIP_If_Match=third)) == {"entity-tag?"}


def test_a_publish_without_a_body_is_about_what_its_tag_names(ue):
    tag = ue.ask(ue.publish(info(), alias_pidf(ALIAS)))["SIP-ETag"]
    refresh = ue.seen(ue.publish(SIP_If_Match=tag, uri=VIDEO_PSI))
    assert (refresh.role, refresh.topic, refresh.refresh) == ("procedure", Topic("alias", A), True)
    for parts in ((), (info(),)):
        removal = ue.seen(ue.publish(*parts, SIP_If_Match=tag, Expires=0))
        assert (removal.topic, removal.wanted, removal.changes) == (Topic("alias", A), set(), True)
    assert not ue.seen(ue.publish()).refresh


@pytest.mark.parametrize(
    ("parts", "topic"),
    [
        ((info(B), pidf()), Topic("affiliation", B)),
        ((pidf(user=B),), Topic("affiliation", B)),
        ((info(None),), OWN),
        ((alias_pidf(ALIAS, extra=f'<pi:affiliation group="{GROUP_A}"/>'),), Topic("alias", A)),
        ((edited(alias_pidf(ALIAS), "p-id-fa", "other"),), Topic("alias", A)),
        ((edited(alias_pidf(ALIAS, extra="<pi:affiliation/>"), "p-id-fa", "other"),), OWN),
        ((PRESENCE,), None),
    ],
)
def test_the_topic_of_a_publish_is_found_even_if_parts_are_missing(ue, parts, topic):
    assert ue.seen(ue.publish(*parts)).topic == topic


@pytest.mark.parametrize(
    ("method", "parts", "changes", "role"),
    [
        ("PUBLISH", [VIDEO_INFO], VIDEO, "other service"),
        ("PUBLISH", [info(), pidf()], VIDEO, "other service"),
        ("PUBLISH", [VIDEO_INFO], {"P_Preferred_Service": VIDEO_ICSI}, "other service"),
        ("PUBLISH", [VIDEO_INFO], {"P_Preferred_Service": None}, "other service"),
        ("PUBLISH", [VIDEO_INFO, pidf()], {"P_Preferred_Service": VIDEO_ICSI}, "other service"),
        ("PUBLISH", [VIDEO_INFO, info()], {"P_Preferred_Service": VIDEO_ICSI}, "procedure"),
        ("PUBLISH", [PRESENCE], {"uri": VIDEO_PSI}, "other service"),
        ("PUBLISH", [PRESENCE], {"uri": PUBLIC_ID, "P_Preferred_Service": None}, "other service"),
        ("PUBLISH", [info()], {"uri": VIDEO_PSI, "Event": "poc-settings", "Expires": 0}, "other service"),
        ("PUBLISH", [info()], {"uri": VIDEO_PSI, "Event": "poc-settings"}, "log-in"),
        ("PUBLISH", [info()], {"P_Preferred_Service": None, "Event": "poc-settings", "Expires": 0}, "log-in"),
        ("PUBLISH", [info()], {"uri": VIDEO_PSI, "Expires": 0}, "procedure"),
        ("PUBLISH", [pidf()], {"uri": VIDEO_PSI}, "procedure"),
        ("PUBLISH", [info(), pidf()], {"P_Preferred_Service": VIDEO_ICSI}, "procedure"),
        ("PUBLISH", [info(), pidf()], {"Event": "poc-settings"}, "procedure"),
        ("PUBLISH", [info(), LOCATION], {}, "procedure"),
        ("PUBLISH", [], {"Event": "xcap-diff"}, "procedure"),
        ("MESSAGE", [VIDEO_INFO], {}, "procedure"),
        ("MESSAGE", [], {"P_Preferred_Service": None}, "procedure"),
        ("MESSAGE", [], {"To": f"<{PSI}>;tag=x", "uri": VIDEO_PSI}, "other service"),
        ("MESSAGE", [info(), LOCATION], {}, "location report"),
        ("MESSAGE", [info(), LOCATION, command()], {}, "procedure"),
        ("SUBSCRIBE", [], {"uri": VIDEO_PSI, "P_Preferred_Service": None}, "other service"),
        ("SUBSCRIBE", [VIDEO_INFO], VIDEO, "other service"),
        ("SUBSCRIBE", [info()], {"uri": VIDEO_PSI, "Event": "poc-settings", "Expires": 0}, "procedure"),
        ("SUBSCRIBE", [], {"uri": PUBLIC_ID, "Event": "reg"}, "log-in"),
        (
            "SUBSCRIBE",
            [],
            {"uri": "sip:192.0.2.9", "To": f"<{PSI}>;tag=x", "P_Preferred_Service": None},
            "procedure",
        ),
    ],
)
def test_a_request_is_recognised_by_its_uri_its_icsi_and_its_body(ue, method, parts, changes, role):
    request = ue.request(method, *parts, **{"Event": "presence"} | changes)
    assert ue.seen(request).role == role
    if role in ("other service", "location report"):
        assert (ue.seen(request).changes, ue.background(request)) == (False, set())


def test_another_services_dialog_and_publication_stay_its_own(ue):
    accepted = ue.ask(ue.subscribe(VIDEO_INFO, **VIDEO))
    tag = ue.ask(ue.publish(VIDEO_INFO, **VIDEO))["SIP-ETag"]
    for later in (
        ue.subscribe(within=accepted, P_Preferred_Service=None),
        ue.publish(SIP_If_Match=tag, Expires=0),
    ):
        seen = ue.seen(later)
        assert (seen.role, seen.topic, seen.changes) == ("other service", OTHER_SERVICE, False)
        assert seen.entity_tag_known
    assert ue.step(join(), listing(ue, GROUP_A, GROUP_D, SIP_If_Match=tag)) == {"entity-tag"}


def test_the_phones_other_stack_is_another_service_but_for_its_registration_events(ue):
    assert ue.seen(listing(ue), another_stack=True).role == "other service"
    assert ue.seen(ue.subscribe(Event="reg"), another_stack=True).topic.kind == "reg"


@pytest.mark.parametrize(("expires", "changes"), [(3600, False), (0, True)])
def test_withdrawing_the_settings_is_a_change(ue, expires, changes):
    tag = ue.ask(ue.publish(credentials(), Event="poc-settings"))["SIP-ETag"]
    seen = ue.seen(ue.publish(Event="poc-settings", Expires=expires, SIP_If_Match=tag, uri=VIDEO_PSI))
    assert (seen.role, seen.topic, seen.changes) == ("log-in", None, changes)


@pytest.mark.parametrize(
    ("parts", "changes"),
    [
        ([info()], False),
        ([command()], True),
        ([resource_list(C)], True),
        ([info(request_type="group-selection-change-request")], True),
        (
            [info(extra="<anyExt><response-type>group-selection-change-response</response-type></anyExt>")],
            True,
        ),
        ([info(extra=identity("alert-ind", "true", "mcpttBoolean"))], True),
        ([info(extra=identity("alert-ind", "false", "mcpttBoolean"))], False),
    ],
)
def test_a_message_changes_state_if_it_asks_for_something(ue, parts, changes):
    assert ue.seen(ue.request("MESSAGE", *parts)).changes == changes


@pytest.mark.parametrize(
    ("parts", "event", "topic"),
    [
        ([info(B)], "presence", Topic("affiliation", B)),
        ([info(request_type=ALIAS_TYPE)], "presence", Topic("alias", A)),
        ([info()], "poc-settings", Topic("poc-settings", A)),
        ([], "xcap-diff", Topic("xcap-diff", A)),
        ([info()], "conference", None),
        ([], "presence", None),
    ],
)
def test_the_topic_of_a_subscribe_is_found(ue, parts, event, topic):
    assert ue.seen(ue.subscribe(*parts, Event=event)).topic == topic


def test_a_call_id_serves_one_request_or_one_series_of_publications(ue):
    ue.ask(listing(ue, GROUP_A, Call_ID="series", cseq=1))
    ue.ask(ue.subscribe(info(), Call_ID="dialog", cseq=1))
    assert ue.background(listing(ue, GROUP_A, Call_ID="series", cseq=2)) == set()
    for again in (
        listing(ue, GROUP_A, Call_ID="series", cseq=1),
        listing(ue, GROUP_A, Call_ID="dialog", cseq=2),
        ue.subscribe(info(B), Call_ID="dialog", cseq=2),
        ue.request("MESSAGE", info(), Call_ID="series", cseq=2),
    ):
        assert ue.background(again) == {"call-id?"}


def test_a_dialog_follows_its_requests_and_ends_with_its_subscription(ue):
    accepted = ue.ask(ue.subscribe(info(), cseq=1))

    def renewal(cseq=9, **changes):
        return ue.subscribe(within=accepted, cseq=cseq, **changes)

    ue.ask(renewal(5), Contact=None)
    assert ue.background(renewal(5)) == {"dialog-cseq?"}
    assert ue.background(renewal(uri=PSI)) == {"dialog-target?"}
    assert ue.background(renewal(Event="presence;id=2")) == {"dialog?"}
    ue.ask(renewal(6), Contact="<sip:moved.example>")
    assert ue.background(renewal(uri="sip:moved.example")) == set()
    ue.ask(renewal(7, Expires=0))
    assert ue.background(renewal()) == {"dialog?"}


@pytest.mark.parametrize("ended_by", ["481", "NOTIFY", None])
def test_the_network_can_end_a_dialog_or_move_its_target(ue, ended_by):
    accepted = ue.ask(ue.subscribe(info()))
    ue.ask(ue.subscribe(within=accepted), "481 Gone" if ended_by == "481" else "500 Later")
    dialog = {"From": accepted["To"], "To": accepted["From"], "Call_ID": accepted["Call-ID"]}
    standing = "Terminated;reason=timeout" if ended_by == "NOTIFY" else "active"
    ue.hears("NOTIFY", Subscription_State=standing, Contact="<sip:moved.example>", **dialog)
    ue.hears("NOTIFY", Subscription_State="active", **dialog)
    assert ue.background(ue.subscribe(within=accepted)) == {"dialog?" if ended_by else "dialog-target?"}


def test_subscribing_again_to_what_the_user_has_ended_warns(ue):
    accepted = ue.ask(ue.subscribe(info(B)))
    ue.model.asked_for(tables.affiliation_unsubscribe(B, None))
    ue.model.asked_for(tables.affiliation(B, GROUP_D, own=False))
    assert ue.background(ue.subscribe(info(B))) == {"stays-unsubscribed?"}
    for harmless in (ue.subscribe(info(B), Expires=0), ue.subscribe(info(C)), ue.subscribe(within=accepted)):
        assert ue.background(harmless) == set()
    ue.model.asked_for(tables.affiliation_subscribe(B, own=False))
    assert ue.background(ue.subscribe(info(B))) == set()


def select(ue, required="true", kind="request"):
    names = identity("mcptt-calling-user-id", C) + identity("mcptt-calling-group-id", GROUP_D)
    extension = f"<request-type>group-selection-change-{kind}</request-type>"
    extension += f"<affiliation-required>{required}</affiliation-required>"
    ue.hears("MESSAGE", info(extra=f"{names}<anyExt>{extension}</anyExt>"))


def notify(ue, status, group=GROUP_D, user=A):
    ue.hears("NOTIFY", edited(pidf(group, user=user), "/>", f' status="{status}"/>'))


def result(ue, outcome="success", user=C, group=GROUP_D):
    extension = "<response-type>group-selection-change-response</response-type>"
    extension += f"<selected-group-change-outcome>{outcome}</selected-group-change-outcome>"
    accept_contact = f'*;+g.3gpp.icsi-ref="{ICSI}";require;explicit'
    parts = info(group, f"<anyExt>{extension}</anyExt>"), resource_list(user)
    return ue.request("MESSAGE", *parts, Accept_Contact=accept_contact)


@pytest.mark.parametrize("captured", [False, True])
def test_success_is_reported_only_after_the_publish_and_its_notify(captured):
    ue = OfflineUe(captured=captured)
    select(ue)
    for not_enough in (
        lambda: ue.ask(listing(ue, GROUP_A)),
        lambda: notify(ue, "affiliated"),
        lambda: ue.ask(listing(ue, GROUP_A, GROUP_D)),
        lambda: notify(ue, "affiliating"),
        lambda: notify(ue, "affiliated", GROUP_A),
        lambda: notify(ue, "affiliated", user=B),
    ):
        not_enough()
        assert ue.captured(result(ue))[0] == {"awaits-notify"}
    assert ue.captured(result(ue, "fail"))[0] == set()
    notify(ue, "affiliated")
    assert ue.captured(result(ue))[0] == set()
    assert ue.captured(result(ue, "fail"))[0] == {"outcome"}
    assert ue.captured(result(ue, user=B, group=GROUP_B))[0] == {"resource-list", "mcptt-request-uri"}


def test_a_selection_that_needs_no_affiliation_may_be_reported_at_once(ue):
    select(ue, kind="other")
    assert ue.captured(result(ue)) == (set(), {"awaits-notify"})
    select(ue, "false")
    assert ue.captured(result(ue)) == (set(), set())


def test_after_a_gap_nothing_of_the_past_is_held_against_the_client():
    ue = OfflineUe(captured=True)
    ue.model.complete = True
    accepted = ue.ask(ue.subscribe(info(), cseq=9))
    ue.ask(listing(ue, GROUP_A))
    select(ue)
    ue.model.messages_missed()
    assert ue.captured(ue.subscribe(info(), within=accepted, cseq=1)) == (set(), {"dialog"})
    assert ue.captured(ue.publish(SIP_If_Match="missed")) == (set(), {"entity-tag"})
    assert ue.captured(result(ue)) == (set(), {"awaits-notify"})
    assert not ue.seen(listing(ue, GROUP_A)).refresh


def test_the_oldest_entry_gives_way_at_the_limit(ue, monkeypatch):
    monkeypatch.setattr(client_model, "MAX_REMEMBERED", 2)
    tags = [ue.ask(listing(ue, GROUP_A))["SIP-ETag"] for _ in range(3)]
    assert [ue.seen(ue.publish(SIP_If_Match=tag)).entity_tag_known for tag in tags] == [False, True, True]


def test_expires_0_removes_every_group_whatever_is_listed(ue):
    assert ue.seen(listing(ue, GROUP_A, Expires=0)).wanted == set()


def test_another_services_body_is_not_opened(ue):
    assert ue.seen(ue.publish((VIDEO_INFO[0], "<unclosed"), **VIDEO)).content.damage is None


def test_a_known_dialog_keeps_the_role_of_its_event(ue):
    accepted = ue.ask(ue.subscribe(Event="xcap-diff"))
    assert ue.seen(ue.subscribe(within=accepted, Event="xcap-diff")).role == "log-in"
    accepted = ue.ask(ue.subscribe(info(), Event="poc-settings"))
    renewal = ue.subscribe(within=accepted, Event="poc-settings", P_Preferred_Service=VIDEO_ICSI)
    assert ue.seen(renewal).role == "procedure"


def test_only_a_subscribe_belongs_to_a_subscriptions_dialog(ue):
    accepted = ue.ask(ue.subscribe(VIDEO_INFO, **VIDEO))
    dialog = {"From": accepted["From"], "To": accepted["To"], "Call_ID": accepted["Call-ID"]}
    assert ue.seen(listing(ue, **dialog)).changes


def test_messages_without_tags_or_an_event_do_not_upset_the_model(ue):
    untagged = {"From": f"<{PUBLIC_ID}>", "To": f"<{PSI}>"}
    ue.ask(ue.subscribe(info(), **untagged), To=f"<{PSI}>")
    ue.hears("NOTIFY", **untagged)
    ue.ask(listing(ue, GROUP_A), "412 Gone")
    ue.ask(listing(ue, GROUP_A), SIP_ETag=None)
    accepted = ue.ask(ue.subscribe(info()), Contact=None)
    dialog = {"From": accepted["From"], "To": accepted["To"], "Call_ID": accepted["Call-ID"]}
    assert ue.background(ue.subscribe(Event=None, **dialog)) == {"event?"}
    assert ue.seen(ue.publish(Expires=0)).topic is None


@pytest.mark.parametrize(
    ("unknown", "group"), [("user", GROUP_D), ("group", GROUP_D), ("entity", GROUP_D), (None, SEALED_URI)]
)
def test_a_notify_that_may_be_the_awaited_one_counts(unknown, group):
    ue = OfflineUe(captured=True)
    ue.model.user = "" if unknown == "user" else A
    required = "<affiliation-required>1</affiliation-required>"
    kind = "<request-type>group-selection-change-request</request-type>"
    select(ue)
    if unknown == "group":
        ue.hears("MESSAGE", info(extra=f"<anyExt>{kind}{required}</anyExt>"))
    ue.ask(listing(ue, group))
    notify(ue, "affiliated", group, "" if unknown == "entity" else A)
    assert ue.captured(result(ue))[0] == set()


def test_a_branch_serves_one_request_whatever_the_method(ue):
    via = "SIP/2.0/TCP 192.0.2.1"
    ue.ask(ue.subscribe(info(), Via=f"{via};branch=z9hG4bKonce"))
    ue.ask(ue.subscribe(info(), Via=via))
    assert ue.background(ue.select(Via=f"{via};branch=z9hG4bKonce")) == {"via-branch?"}
    assert not ue.seen(ue.select(Via=via)).branch_reused


def test_the_call_id_of_the_networks_message_is_not_new(ue):
    ue.hears("MESSAGE", info(), Call_ID="the-networks")
    assert ue.background(ue.select(Call_ID="the-networks")) == {"call-id?"}


def for_b(ue, client, *groups, **changes):
    document = edited(pidf(*groups, user=B), CLIENT, client)
    return ue.publish(info(B), document, **({} if groups else {"Expires": 0}) | changes)


def test_the_tag_of_another_users_publication_warns(ue):
    tag = ue.ask(listing(ue, GROUP_A))["SIP-ETag"]
    request = for_b(ue, "urn:uuid:b", GROUP_D, SIP_If_Match=tag)
    assert ue.step(tables.affiliation(B, GROUP_D, own=False), request) == {"entity-tag-topic?"}


@pytest.mark.parametrize(("client", "found"), [("urn:uuid:b", set()), ("urn:uuid:c", {"pidf-same-client?"})])
def test_another_user_leaves_a_group_at_the_client_that_joined_it(ue, client, found):
    join_b, leave_b = (table(B, GROUP_D, own=False) for table in (tables.affiliation, tables.deaffiliation))
    ue.step(join_b, for_b(ue, "urn:uuid:b", GROUP_D))
    assert ue.step(leave_b, for_b(ue, client)) == found
    assert ue.step(join_b, for_b(ue, "urn:uuid:d", GROUP_D)) == set()
    assert ue.step(leave_b, ue.publish(info(B), Expires=0)) == {"pidf"}
