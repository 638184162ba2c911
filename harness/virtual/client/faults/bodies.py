"""Faults in what a request's XML says: name, what it does, check, reason, change."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from harness.virtual.client import names
from harness.virtual.client.edits import (
    add_client_filter,
    add_element,
    drop_element,
    drop_part,
    each_element,
    list_group,
    move_element,
    name_own_user,
    rewrite_attribute,
    rewrite_text,
    rewrite_xml,
    set_attribute,
    set_header,
    set_part,
)
from harness.virtual.client.faults import places as at
from harness.virtual.client.faults.fault import Need
from harness.virtual.client.hooks import on_request

if TYPE_CHECKING:
    from harness.virtual.client.message import Outgoing

_FILTER = Need(
    "virtual.habits without no-filter",
    lambda device: not device.virtual or "no-filter" not in device.virtual.habits,
)
_USER_PART = r"(?<=:)[^@]+"
_NOBODY = "sip:nobody@mcptt.invalid"


def _repeat_info(message: Outgoing) -> None:
    infos = [part for part in message.parts if part.type == names.INFO]
    message.parts += [replace(part, content_id="again@client.invalid") for part in infos]


def _list_all_groups(message: Outgoing) -> None:
    """Lists all groups of the profile, so that the one that the user has left is among them."""
    drop_element("status")(message)
    add_element("tuple", "status")(message)
    for group in message.account.profile.groups:
        list_group(group)(message)


def _take_over(message: Outgoing) -> None:
    for status in message.elements("status"):
        status.append(take_over := status.makeelement(f"{{{names.NS['mcpttPIFA10']}}}take-over"))
        take_over.text = "true"


# fmt: off
FAULTS = (
    at.SETTINGS_RENEWAL.fault("renewal-without-info", "The re-SUBSCRIBE has no mcptt-info",
        "mcptt-info", "The mcptt-info body is missing", drop_part(names.INFO)),
    at.ALIAS_UNSUBSCRIBE.fault("alias-unsubscribe-without-info", "The de-SUBSCRIBE has no mcptt-info",
        "mcptt-info", "The mcptt-info body is missing", drop_part(names.INFO)),
    at.ACTIVATION.fault("info-wrong-namespace", "The mcptt-info's namespace has a small i",
        "mcptt-info", "urn:3gpp:ns:mcpttinfo:1.0", rewrite_xml("ns:mcpttInfo:", "ns:mcpttinfo:")),
    at.SELECTION.fault("info-wrong-content-type", "Labels the mcptt-info as that of MCVideo",
        "mcptt-info", "body is missing", set_part(names.INFO, type=names.INFO.replace("mcptt", "mcvideo"))),
    at.SELECTED_JOIN.fault("info-twice", "Sends two mcptt-info parts",
        "mcptt-info", "there 2 times", _repeat_info),

    at.OTHER_SUBSCRIBE.fault("subscribe-names-own-user", "Asked about the target, subscribes to its own user",
        "mcptt-request-uri", "mcptt-request-uri is", name_own_user),
    at.OTHER_JOIN.fault("mandatory-mode-names-own-user", "In mandatory mode, targets its own user",
        "mcptt-request-uri", "mcptt-request-uri is", name_own_user),
    at.COMMAND.fault("command-user-in-other-case", "Changes the case of the target's user part",
        "mcptt-request-uri", "mcptt-request-uri is",
        rewrite_text("mcpttURI", _USER_PART, lambda m: m[0].swapcase())),
    at.SELECTION.fault("selection-group-under-anyext", "Puts mcptt-request-uri under anyExt",
        "mcptt-request-uri", "mcptt-request-uri is missing", move_element("mcptt-request-uri", "anyExt")),
    at.SELECTION.fault("selection-group-mixed-content", "mcpttURI holds an element after the right group",
        "mcptt-request-uri", "<note>", add_element("mcpttURI", "note", "urgent")),
    at.RESULT.fault("result-names-own-user", "The result names its own user in place of the group",
        "mcptt-request-uri", "mcptt-request-uri is", name_own_user),

    at.ALIAS_SUBSCRIBE.fault("alias-subscribe-without-type", "The alias SUBSCRIBE has no request-type",
        "request-type", "request-type is missing", drop_element("anyExt")),
    at.SELECTION.fault("selection-type-misspelt", "request-type lacks its last word",
        "request-type", "is group-selection-change, expected", rewrite_text("request-type", "-request$", "")),
    at.SELECTION.fault("selection-type-outside-anyext", "request-type stands directly under mcptt-Params",
        "request-type", "request-type is missing", move_element("request-type", "mcptt-Params")),
    at.TARGET_SUBSCRIBE.fault("subscribe-asks-for-aliases", "Asked about groups, subscribes to aliases",
        "no-alias-request", "request-type is functional-alias",
        add_element("mcptt-Params", "anyExt/request-type", "functional-alias-status-determination")),
    at.RESULT.fault("result-typed-as-request", "response-type has the value of the request",
        "response-type", "is group-selection-change-request",
        rewrite_text("response-type", "response", "request")),
    at.RESULT.fault("result-reports-failure", "Reports fail, though the affiliation succeeded",
        "outcome", "is fail, expected success", rewrite_text("selected-group-change-outcome", ".+", "fail")),
    at.RESULT.fault("result-without-outcome", "The result has no selected-group-change-outcome",
        "outcome", "outcome is missing", drop_element("selected-group-change-outcome")),
    at.SETTINGS.fault("settings-with-calling-user", "The settings SUBSCRIBE has mcptt-calling-user-id",
        "absent-elements", "mcptt-calling-user-id is present",
        add_element("mcptt-Params", "mcptt-calling-user-id/mcpttURI", _NOBODY)),
    at.SETTINGS_END.fault("settings-with-empty-anyext", "The settings de-SUBSCRIBE has an empty anyExt",
        "absent-elements", "anyExt is present", add_element("mcptt-Params", "anyExt")),

    at.SETTINGS.fault("settings-with-filter", "The settings SUBSCRIBE has a simple-filter",
        "no-filter", "The simple-filter body is present", add_client_filter),
    at.OWN_SUBSCRIBE.fault("filter-names-other-client", "The simple-filter names another client",
        "filter-client", _NOBODY, rewrite_text("include", '".*"', f'"{_NOBODY}"'), needs=_FILTER),

    at.SELECTION.fault("selection-without-list", "The MESSAGE has no resource list",
        "resource-list", "The resource-lists body is missing", drop_part(names.LISTS)),
    at.SELECTION.fault("selection-lists-two-users", "The resource list has a second user",
        "resource-list", _NOBODY, add_element("list", "entry", uri=_NOBODY)),
    at.RESULT.fault("result-to-other-user", "Sends the result to another user than the caller",
        "resource-list", _NOBODY, set_attribute("entry", "uri", _NOBODY)),
    at.COMMAND.fault("command-missing", "The MESSAGE has no affiliation command",
        "affiliation-command", "The affiliation command body is missing", drop_part(names.COMMAND)),
    at.COMMAND.fault("command-deaffiliates", "Puts the group under de-affiliate",
        "affiliation-command", "is de-affiliate", rewrite_xml("affiliate>", "de-affiliate>")),
    at.COMMAND.fault("command-longer-group", "Names a group whose URI only begins with the right one",
        "affiliation-command", ".invalid, expected", rewrite_text("group", "$", ".invalid")),
    at.COMMAND.fault("command-with-second-group", "Commands the target to join a second group too",
        "affiliation-command", _NOBODY, add_element("affiliate", "group", _NOBODY)),
    at.ACTIVATION.fault("alias-taken-over-unasked", "Asks to take the alias over from another user",
        "nothing-more", "also has take-over", _take_over),
    at.SELECTION.fault("selection-raises-alert", "The MESSAGE also raises an emergency alert",
        "nothing-more", "also has alert-ind", add_element("mcptt-Params", "alert-ind/mcpttBoolean", "true")),

    at.LAST_LEAVE.fault("last-group-without-pidf", "Leaves its last group with Expires 0 and no PIDF",
        "pidf", "The PIDF body is missing", drop_part(names.PIDF)),
    at.DEACTIVATION.fault("alias-deactivation-without-pidf", "Deactivates the alias with no PIDF",
        "pidf", "The PIDF body is missing", drop_part(names.PIDF)),
    at.OWN_JOIN.fault("pidf-wrong-namespace", "The PIDF has the namespace of its CPIM draft",
        "pidf", "ns:cpim-pidf", rewrite_xml('ns:pidf"', 'ns:cpim-pidf"')),
    at.OTHER_JOIN.fault("pidf-entity-is-own-user", "In mandatory mode, the PIDF's entity is its own user",
        "pidf-entity", "entity is", lambda m: set_attribute("presence", "entity", m.account.mcptt_id)(m)),
    at.AREA_ENTRY.fault("pidf-entity-is-public-id", "The PIDF's entity is the SIP identity, not the MCPTT ID",
        "pidf-entity", "entity is", lambda m: set_attribute("presence", "entity", m.account.public_id)(m)),
    at.SELECTED_JOIN.fault("pidf-other-client", "The tuple is for another client than the authorised one",
        "pidf-tuple", _NOBODY, set_attribute("tuple", "id", _NOBODY)),
    at.OTHER_JOIN.fault("pidf-own-client-for-target", "In mandatory mode, the tuple is for its own client",
        "pidf-tuple", "not the UE's", lambda m: set_attribute("tuple", "id", m.account.client_id)(m)),
    at.OTHER_LEAVE.fault("pidf-without-tuple", "De-affiliates the target with no tuple",
        "pidf-tuple", "tuple id is missing", drop_element("tuple")),

    at.OWN_JOIN.fault("group-cut-short", "Lists groups whose URIs are prefixes of the right ones",
        "pidf-lists", "The PIDF lists", rewrite_attribute("affiliation", "group", ".$", "")),
    at.OTHER_JOIN.fault("group-in-other-case", "Changes the case of the group's user part",
        "pidf-lists", "The PIDF lists",
        rewrite_attribute("affiliation", "group", _USER_PART, lambda m: m[0].swapcase())),
    at.SELECTED_JOIN.fault("group-outside-status", "The affiliation element stands directly under tuple",
        "pidf-lists", "lists no affiliation", move_element("affiliation", "tuple")),
    at.ACTIVATION.fault("alias-wrong-namespace", "The alias elements have the namespace of affiliations",
        "pidf-lists", "lists no functionalAlias", rewrite_xml("mcpttPresInfoFA", "mcpttPresInfo")),
    at.AREA_ENTRY.fault("area-activates-other-alias", "On entering the area, activates another alias",
        "pidf-lists", _NOBODY, set_attribute("functionalAlias", "functionalAliasID", _NOBODY)),
    at.OWN_JOIN.fault("group-added-unasked", "Also lists a group that nobody asked for",
        "pidf-adds", f"adds {_NOBODY}", list_group(_NOBODY)),
    at.OWN_LEAVE.fault("deaffiliation-drops-all", "Asked to leave one group, leaves every group",
        "pidf-drops", "The PIDF drops", drop_element("affiliation"), set_header("Expires", "0")),
    at.OWN_LEAVE.fault("deaffiliation-keeps-group", "Still lists the group that the user has left",
        "pidf-omits", "expected a list without", _list_all_groups),
    at.LAST_LEAVE.fault("last-group-still-listed", "Leaves its last group with Expires 0, but lists groups",
        "pidf-omits", "expected no group", _list_all_groups),
    at.OWN_JOIN.fault("affiliation-with-status", "The affiliation elements have a status attribute",
        "pidf-attributes", "The status attribute", set_attribute("affiliation", "status", "affiliating")),
    at.ACTIVATION.fault("alias-with-expires", "The alias element has an expires attribute",
        "pidf-attributes", "The expires attribute",
        set_attribute("functionalAlias", "expires", "2099-01-01T00:00:00Z")),

    at.LAST_LEAVE.fault("p-id-missing", "The PIDF has no p-id",
        "p-id", "p-id is missing", drop_element("p-id")),
    at.ACCEPTED_JOIN.fault("p-id-inside-tuple", "The p-id stands in the tuple",
        "p-id", "p-id is missing", move_element("p-id", "tuple")),
    at.ACTIVATION.fault("p-id-fa-empty", "The p-id-fa has no value",
        "p-id", "p-id-fa is empty", each_element("p-id-fa", lambda element: element.clear())),
    at.OTHER_JOIN.fault("p-id-reused", "Every affiliation PUBLISH has the same p-id",
        "p-id-unique", "p-id is 1 again", on_request("PUBLISH", rewrite_text("p-id", ".+", "1"))),
    at.DEACTIVATION.fault("p-id-fa-reused", "Every alias PUBLISH has the same p-id-fa",
        "p-id-unique", "p-id-fa is 1 again", on_request("PUBLISH", rewrite_text("p-id-fa", ".+", "1"))),
)
# fmt: on
