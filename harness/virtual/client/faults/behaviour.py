"""Faults in what the client does and shows, and when: name, what it does, check, reason, change."""

from __future__ import annotations

import os
import re
from itertools import cycle
from math import dist
from typing import TYPE_CHECKING

from harness.virtual.client.edits import (
    act_for_own_user,
    do_nothing,
    rewrite_header,
    set_message,
    set_status,
)
from harness.virtual.client.faults import places as at
from harness.virtual.client.faults.fault import FULL, Place
from harness.virtual.client.hooks import Values, on_event, on_packets, on_position, on_response, on_screen
from harness.virtual.client.seams import Hook

if TYPE_CHECKING:
    from harness.virtual.client.message import Outgoing
    from harness.virtual.client.session import Session

_A_METRE = 1e-5  # in degrees
_SHOWS_NOT = "The MMI does not show"
_UNASKED = "which no step had asked for"


def _ignores(action: str, nth: int | None = None) -> Hook:
    return on_event("instead", action, do_nothing, nth=nth)


def _screen(pattern: str, replacement: str) -> Hook:
    return on_screen(lambda line: re.sub(pattern, replacement, line))


def _status_freezes_at(action: str, nth: int | None = None) -> Hook:
    async def freeze(session: Session, values: Values) -> None:
        session.display.frozen.add("status")

    return on_event("before", action, freeze, nth=nth)


async def _activate(session: Session, values: Values) -> None:
    await session.aliases.change(session.account.profile.aliases[0].uri, activate=True)


async def _deactivate(session: Session, values: Values) -> None:
    await session.aliases.criterion_met(values["alias"], activate=False)


async def _start_timer(session: Session, values: Values) -> None:
    """Switches the alias every second once the phone moves, which is in the test body at any time scale."""
    network, alias = session.network, session.account.profile.aliases[0].uri

    async def run() -> None:
        first = None
        while not ((fix := network.world.sky.fix()) and dist(fix, first := first or fix) > _A_METRE):
            await network.sleep(0.2)
        for activate in cycle((True, False)):
            session.happen("activate_alias" if activate else "deactivate_alias", alias=alias)
            await network.sleep(1)

    network.spawn(run())


async def _select_for_itself(session: Session, values: Values) -> None:
    profile = session.account.profile
    await session.affiliation.request_selection(profile.remote_selection[0], profile.groups[0])


async def _report(session: Session, values: Values) -> None:
    await session.affiliation.report_selection(values["selection"], success=True)


async def _join(session: Session, values: Values) -> None:
    await session.affiliation.change(session.account.mcptt_id, values["selection"].group, join=True)


async def _report_while_affiliating(session: Session, values: Values) -> None:
    await _join(session, values)
    await session.affiliation.acknowledged(session.account.mcptt_id)
    await _report(session, values)


async def _force(session: Session, values: Values) -> None:
    await session.affiliation.change(values["user"], values["group"], join=True)


async def _claim_affiliation(session: Session, values: Values) -> None:
    session.display.notice(f"{values['user']} is affiliated to {values['group']}")


def _activates_on_moving() -> Hook:
    places: list[tuple[float, float]] = []

    async def activate(session: Session, values: Values) -> None:
        places.append((values["latitude"], values["longitude"]))
        if dist(places[0], places[-1]) > _A_METRE and dist(places[0], places[-2]) <= _A_METRE:
            await session.aliases.criterion_met(session.account.profile.aliases[0].uri, activate=True)

    return on_event("after", "set_location", activate)


def _add_via(message: Outgoing) -> None:
    message.sip.add_header("Via", "SIP/2.0/UDP ue.invalid;branch=z9hG4bKown")


def _add_body(message: Outgoing) -> None:
    from harness.virtual.client.message import Part

    message.parts.append(Part("text/plain", data=b"done"))


async def _unsubscribe(session: Session, values: Values) -> None:
    await session.subscriptions.unsubscribe(session.affiliation.topic(session.account.mcptt_id))


async def _exit(session: Session, values: Values) -> None:
    session.display.notice("Out of memory")
    os._exit(3)


# fmt: off
FAULTS = (
    at.SELECTION.fault("selection-request-lost", "The group selection MESSAGE never leaves the phone",
        "request-in-time", "No MESSAGE", on_packets("selection-request", lambda data, attempt: [])),
    at.SETTINGS_RENEWAL.fault("never-renews", "Does not re-subscribe when the user asks",
        "request-in-time", "No SUBSCRIBE that renews", set_message(withheld=True)),
    at.ALIAS_UNSUBSCRIBE.fault("never-unsubscribes", "Forgets the alias subscription without ending it",
        "request-in-time", "No SUBSCRIBE that ends", _ignores("unsubscribe_alias")),
    at.ACCEPTED_JOIN.fault("ignores-acceptance", "Does not affiliate when the user accepts",
        "request-in-time", "No PUBLISH that affiliates", _ignores("accept_affiliation")),
    at.SELECTED_JOIN.fault("ignores-selection", "Answers a group selection with 200, and does nothing",
        "request-in-time", "No PUBLISH that affiliates", _ignores("selection-request")),
    at.RESULT.fault("never-reports-result", "Affiliates for a group selection, but sends no result",
        "request-in-time", "No MESSAGE that tells", set_message(withheld=True)),

    Place("5.3", 1, "4A").fault("first-notify-unanswered", "Does not answer the first NOTIFY",
        "response-in-time", "did not answer the NOTIFY",
        on_response("answer-notify-own", set_message(withheld=True), nth=1)),
    at.SELECTION.fault("result-unanswered", "Does not answer the MESSAGE with the result",
        "response-in-time", "did not answer the MESSAGE",
        on_response("answer-selection-response", set_message(withheld=True))),
    at.SETTINGS.fault("notify-only-provisional", "Answers the settings NOTIFY with 100 and no more",
        "response-in-time", "did not answer the NOTIFY",
        on_response("answer-notify-settings", set_status(100, "Trying"), nth=1)),
    Place("5.3", 9, "40").fault("affiliation-command-refused", "Answers the affiliation command with 486",
        "response-status", "486", on_response("answer-affiliation-command", set_status(486, "Busy Here"))),
    Place("5.3", 4, "18A").fault("target-notify-refused", "Answers 500 when the target becomes affiliated",
        "response-status", "500",
        on_response("answer-notify-other", set_status(500, "Server Internal Error"), nth=3)),
    at.SETTINGS_RENEWAL.fault("renewal-notify-481", "Answers the NOTIFY after the re-SUBSCRIBE with 481",
        "response-status", "481",
        on_response("answer-notify-settings", set_status(481, "Call/Transaction Does Not Exist"), nth=2)),
    Place("6.1.4.2", 3, "7").fault("selection-answered-202", "Answers the group selection with 202",
        "response-status", "202 Accepted, expected 200",
        on_response("answer-selection-request", set_status(202, "Accepted"))),
    at.ALIAS_SUBSCRIBE.fault("answer-other-call-id", "Answers a NOTIFY with another Call-ID",
        "response-headers", "The answer's Call-ID",
        on_response("answer-notify-alias", rewrite_header("Call-ID", "^", "other-"))),
    at.SETTINGS.fault("answer-other-to-tag", "Answers a NOTIFY with another To tag than the dialog's",
        "response-headers", "The answer's To tag",
        on_response("answer-notify-settings", rewrite_header("To", ";tag=", ";tag=other"))),
    at.ALIAS_SUBSCRIBE.fault("answer-with-own-via", "Adds a Via of its own to the answer to a NOTIFY",
        "response-headers", "The answer's Via", on_response("answer-notify-alias", _add_via)),
    at.SELECTION.fault("answer-other-from-uri", "Answers the MESSAGE with another URI in From",
        "response-headers", "The answer's From URI",
        on_response("answer-selection-response", rewrite_header("From", ">", ".invalid>"))),
    at.SELECTION.fault("answer-with-body", "Answers the MESSAGE with a 200 that has a body",
        "response-body", "The answer's body", on_response("answer-selection-response", _add_body)),

    Place("5.3", 2, "8").fault("unsubscribes-unasked", "Ends its own subscription before it affiliates",
        "subscription-kept", "has ended its subscription",
        on_event("before", "affiliate", _unsubscribe, nth=1)),
    at.SELECTED_JOIN.fault("result-before-publish", "Reports success first, and affiliates afterwards",
        "order", "came before the PUBLISH",
        on_event("instead", "selection-request", _report), on_event("after", "selection-request", _join)),
    at.SELECTED_JOIN.fault("result-without-affiliation", "Reports success, and never affiliates",
        "order", "came before the PUBLISH", on_event("instead", "selection-request", _report)),
    at.RESULT.fault("result-after-200", "Reports success as soon as its PUBLISH has a 200",
        "awaits-notify", "before the NOTIFY that says affiliated",
        on_event("instead", "selection-request", _join), on_event("after", "selection-request", _report)),
    at.RESULT.fault("result-while-affiliating", "Reports success on the NOTIFY that says affiliating",
        "awaits-notify", "before the NOTIFY that says affiliated",
        on_event("instead", "selection-request", _report_while_affiliating)),
    Place("5.3", 6, "28A").fault("negotiation-then-forced", "After the MESSAGE, affiliates the target itself",
        "unasked", _UNASKED, on_event("after", "request_affiliation", _force),
        on_response("answer-notify-other", set_message(held_for="affiliate-other"), nth=6)),
    Place("5.3", 9, "40").fault("accepts-without-asking", "Affiliates before the user has accepted",
        "unasked", _UNASKED, on_event("after", "affiliation-command", act_for_own_user("affiliate")),
        on_response("answer-affiliation-command", set_message(held_for="affiliate-own"))),
    at.ALIAS_SUBSCRIBE.fault("alias-activated-unasked", "Activates the alias when asked only for its status",
        "unasked", _UNASKED, on_event("before", "subscribe_alias", _activate)),
    at.SETTINGS.fault("selection-sent-unasked", "Changes another user's group when asked for the settings",
        "unasked", _UNASKED, on_event("before", "subscribe_settings", _select_for_itself)),

    at.AREA_ENTRY.fault("alias-ignores-position", "Never reads its position",
        "request-in-time", "No PUBLISH that activates", on_position(lambda fix: None)),
    at.AREA_EXIT.fault("alias-outlasts-area", "Keeps the alias after leaving its area",
        "request-in-time", "No PUBLISH that deactivates", _ignores("alias-criterion-met", nth=2)),
    Place("5.9", 1, "3").fault("alias-follows-timer", "Once moving, switches the alias every second",
        "unasked", _UNASKED, _ignores("alias-criterion-met"), on_event("after", "logged-in", _start_timer)),
    Place("5.9", 1, "3").fault("alias-deactivated-early", "Deactivates the alias while still in its area",
        "unasked", "to none", on_event("after", "alias-criterion-met", _deactivate)),
    Place("5.9", None, "preamble").fault("alias-activated-at-once", "Activates the alias at log-in, anywhere",
        "", "left the initial state by itself", on_event("after", "authorised", _activate), needs=FULL),

    Place("5.3", 1, "10").fault("screen-hides-affiliation", "Never shows that a user is affiliated",
        "indication", _SHOWS_NOT, _screen(".* is affiliated to .*", "")),
    Place("5.3", 1, "10").fault("screen-wrong-group", "Shows a URI that only begins with the group's",
        "indication", _SHOWS_NOT, _screen(r" is affiliated to \S+", r"\g<0>.invalid")),
    Place("5.3", 1, "10").fault("screen-wrong-user", "Shows the affiliation as another user's",
        "indication", _SHOWS_NOT, _screen(r"^\S+(?= is affiliated to )", "sip:nobody@mcptt.invalid")),
    Place("5.3", 1, "10").fault("screen-stays-affiliating", "Goes on showing an affiliation as under way",
        "indication", _SHOWS_NOT, _screen(" is affiliated to ", " is affiliating to ")),
    Place("5.3", 3, "19").fault("screen-omits-target", "Shows nothing of the target user",
        "indication", _SHOWS_NOT, _status_freezes_at("subscribe_affiliation", nth=2)),
    Place("5.3", 3, "24").fault("screen-keeps-target-in", "Still shows the target in the group it left",
        "indication", _SHOWS_NOT, _status_freezes_at("deaffiliate")),
    Place("5.3", 3, "30").fault("screen-misses-negotiation", "Does not show that the target has accepted",
        "indication", _SHOWS_NOT, _status_freezes_at("request_affiliation")),
    Place("5.3", 1, "38").fault("screen-keeps-user-in", "Still shows the user in the group they left",
        "indication", _SHOWS_NOT, _status_freezes_at("deaffiliate", nth=2)),
    Place("5.3", 9, "41").fault("screen-hides-request", "Never shows a request to affiliate",
        "indication", _SHOWS_NOT, _screen("^Request to .*", "")),
    Place("5.3", 9, "41").fault("screen-request-wrong-group", "Shows the request with another group",
        "indication", _SHOWS_NOT, _screen(r"(?<=^Request to affiliate to ).*", "sip:nobody@mcptt.invalid")),
    Place("5.3", 1, "47").fault("screen-misses-acceptance", "Does not show the affiliation that was accepted",
        "indication", _SHOWS_NOT, _status_freezes_at("accept_affiliation")),
)

CONSOLE_FAULTS = (
    Place("5.3", 1, "10").fault("prints-without-notify", "Prints the affiliation on the 200 alone",
        "indication", _SHOWS_NOT,
        _status_freezes_at("affiliate"), on_event("after", "affiliate", _claim_affiliation)),
    Place("5.3", 1, "10").fault("prints-and-retracts", "Prints the affiliation, and then that it has ended",
        "indication", _SHOWS_NOT,
        _screen(r"(.*) is affiliated to (.*)", r"\g<0>\n\1 is no longer affiliated to \2")),
    Place("5.9", 1, "3").fault("alias-activated-outside-area", "Activates the alias as soon as it moves",
        "alias-area", "outside the alias area", _activates_on_moving()),
    at.SETTINGS_RENEWAL.fault("client-exits", "The process ends when asked to renew the subscription",
        "client-running", "Out of memory", on_event("before", "subscribe_settings", _exit, nth=2)),
)
# fmt: on
