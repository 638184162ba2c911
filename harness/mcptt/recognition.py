"""Finds the table for a request that no step awaits: one in the background of a run, or one in a capture."""

from harness.mcptt import conduct, tables
from harness.mcptt.checks import Finding, Received, Table
from harness.mcptt.header_checks import event_of, is_initial
from harness.mcptt.names import (
    ALIAS_REQUEST,
    COMMAND,
    PIDF,
    POC_SETTINGS,
    SELECTION_REQUEST,
    SELECTION_RESPONSE,
    Topic,
)
from harness.mcptt.services import names_mcptt
from harness.sip.dialog import dialog_key

# What a finding says was expected, where the request itself should have named it.
_SOME_USER = "the targeted user"
_SOME_GROUP = "the selected group"


def table_for(seen: Received) -> Table | None:
    """Returns the table of the procedure that a request belongs to, or None if it is not for MCPTT.

    The request's own target stands in for what the user asked for.
    """
    request = seen.request
    if seen.role in ("other service", "location report") or request.method not in _BY_METHOD:
        return None
    if seen.role == "log-in":
        ours = event_of(request) != "reg" and names_mcptt(request) is not False
        return tables.any_request(request.method, seen.topic) if ours else None
    return _BY_METHOD[request.method](seen)


def background_findings(seen: Received) -> list[Finding]:
    """Returns the warnings for a request that no test purpose covers, such as a refresh."""
    table, request = table_for(seen), seen.request
    findings = table.in_background().judge(seen) if table else []
    if seen.unsubscribed and is_initial(seen) and request.expires != 0:
        findings.append(conduct.subscribes_again(str(seen.topic)))
    return [finding for finding in findings if finding.result != "pass"]


def _subscribe(seen: Received) -> Table:
    request, package = seen.request, event_of(seen.request)
    if seen.topic is None and package not in (None, "presence", "poc-settings"):
        return tables.any_request("SUBSCRIBE")
    kind, user = _meant_topic(seen)
    dialog = None if is_initial(seen) else dialog_key(request)
    ending = request.expires == 0
    if kind == "poc-settings":
        table = tables.settings_subscribe(seen.user or user, dialog, ending=ending)
    elif ending and dialog:
        table = (tables.alias_unsubscribe if kind == "alias" else tables.affiliation_unsubscribe)(
            user, dialog
        )
    elif kind == "alias":
        table = tables.alias_subscribe(user)
    else:
        table = tables.affiliation_subscribe(user, own=seen.is_own(user))
    return tables.fetch(table) if ending and not dialog else table


def _meant_topic(seen: Received) -> Topic:
    """Goes by the body and by Accept where Event is missing or does not agree with them."""
    if seen.dialog:
        return seen.dialog.topic
    user, accept = seen.content.request_uri or _SOME_USER, str(seen.request.lines("Accept")).lower()
    only_settings = POC_SETTINGS.content_type in accept and PIDF.content_type not in accept
    if event_of(seen.request) == "poc-settings" or only_settings:
        return Topic("poc-settings", user)
    aliases = seen.content.info_text("anyExt", "request-type") == ALIAS_REQUEST
    return Topic("alias" if aliases else "affiliation", user)


def _publish(seen: Received) -> Table:
    if seen.refresh and not seen.request.body:
        return tables.publication_refresh()
    if seen.topic is None and event_of(seen.request) not in (None, "presence"):
        return tables.any_request("PUBLISH")
    kind, user = seen.topic or Topic("affiliation", _SOME_USER)
    user = (kind == "alias" and seen.user) or user
    removes = seen.request.expires == 0 or (seen.content.root(PIDF) is not None and not seen.listed)
    return tables.any_publication(Topic(kind, user), own=seen.is_own(user), removes=removes)


def _message(seen: Received) -> Table:
    content, selection = seen.content, seen.selection
    if content.has(COMMAND):
        return tables.affiliation_request(content.request_uri or _SOME_USER, None)
    # The raw body is searched too, so that a type in the wrong place or part is still recognised.
    user, group = next(iter(content.resources), _SOME_USER), content.request_uri or _SOME_GROUP
    outcome = content.info_text("anyExt", "selected-group-change-outcome")
    if outcome is not None or SELECTION_RESPONSE.encode() in seen.request.body:
        if selection:
            user, group = selection.caller or user, selection.group or group
        confirmed = selection and selection.confirmed
        return tables.selection_response(
            user, group, "fail" if outcome == "fail" and not confirmed else "success"
        )
    if (
        b"group-selection-" in seen.request.body
        or content.info_text("anyExt", "request-type") == SELECTION_REQUEST
    ):
        return tables.selection_request(user, group)
    return tables.any_request("MESSAGE")


_BY_METHOD = {"SUBSCRIBE": _subscribe, "PUBLISH": _publish, "MESSAGE": _message}
