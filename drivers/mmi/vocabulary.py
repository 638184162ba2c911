"""Names the actions and indications that a device profile maps, each with its wording for a person."""

import re
from collections.abc import Mapping

ACTIONS = {
    "log_in": "Start the MCPTT client afresh, and log in as {username} with the password {password}",
    "log_out": "Log out",
    "subscribe_affiliation": "Subscribe to the affiliation status of {user}",
    "unsubscribe_affiliation": "End the subscription to the affiliation status of {user}",
    "affiliate": "Affiliate {user} to {group} (mandatory mode, if that is another user)",
    "deaffiliate": "De-affiliate {user} from {group} (mandatory mode, if that is another user)",
    "request_affiliation": "Ask {user} to affiliate to {group} (negotiated mode)",
    "change_selected_group": "Change the selected group of {user} to {group}",
    "accept_affiliation": "Accept the request to affiliate to {group}",
    "subscribe_settings": "Subscribe to the MCPTT service settings",
    "resubscribe_settings": "Renew the subscription to the MCPTT service settings",
    "unsubscribe_settings": "End the subscription to the MCPTT service settings",
    "subscribe_alias": "Subscribe to the functional alias status",
    "unsubscribe_alias": "End the subscription to the functional alias status",
    "reset_time_and_location": "Reset the UTC time and the location",
    "activate_alias": "Activate the functional alias {alias}",
    "deactivate_alias": "Deactivate the functional alias {alias}",
    "set_location": "Set the location to {latitude}, {longitude}",
}

INDICATIONS = {
    "affiliated": "that {user} is affiliated to {group}",
    "not_affiliated": "that {user} is not affiliated to {group}",
    "affiliation_requested": "a request to affiliate to {group}",
}

#: Placeholders that hold for a whole run, and may stand anywhere in a profile.
RUN_PLACEHOLDERS = frozenset({"ss_host", "sip_port", "tls_port", "python", "provisioning"})

#: A name in braces. Other braces, such as a regular expression's `{2,3}`, are plain text.
PLACEHOLDER = re.compile(r"\{([a-z_]+)\}")


def placeholders(name: str) -> frozenset[str]:
    """Gives the placeholders that an action or an indication brings."""
    wording = ACTIONS["log_in"] if name == "log_out" else (ACTIONS | INDICATIONS)[name]
    return frozenset(PLACEHOLDER.findall(wording))


def wording(name: str, values: Mapping[str, str]) -> str:
    return PLACEHOLDER.sub(lambda found: values[found[1]], (ACTIONS | INDICATIONS)[name])
