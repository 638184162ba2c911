"""The actions and indications to record, in the order in which the test cases use them."""

from collections.abc import Mapping
from dataclasses import dataclass

from drivers.mmi.vocabulary import INDICATIONS, placeholders, wording
from harness.settings.bundle import Settings


@dataclass(frozen=True)
class Entry:
    """An action or an indication of a profile."""

    name: str
    title: str
    #: The method of the SIP request that the action should cause.
    causes: str = ""
    #: The PIXIT's fields for the placeholders.
    user: str = "user_a"
    group: str = "group_d"
    #: The entries of other chapters that come between the log-in and this one.
    after: tuple[str, ...] = ()
    #: Why most devices do without it, if they do.
    optional: str = ""

    @property
    def is_indication(self) -> bool:
        return self.name in INDICATIONS

    @property
    def path(self) -> tuple[str, str, str]:
        """Its keys in a device file."""
        return "mmi", "indications" if self.is_indication else "actions", self.name

    def values(self, settings: Settings) -> dict[str, str]:
        """Returns the value of each of its placeholders."""
        pixit, login = settings.pixit, settings.device.login
        known = {
            "username": login.username,
            "password": login.password,
            "user": getattr(pixit, self.user),
            "group": getattr(pixit, self.group),
            "alias": pixit.alias,
            **dict(zip(("latitude", "longitude"), map(str, settings.scenario.start), strict=True)),
        }
        return {name: value for name, value in known.items() if name in placeholders(self.name)}

    def task(self, values: Mapping[str, str]) -> str:
        """Words what the person has to do."""
        if self.name == "log_in":
            return f"Log in as {values['username']}."
        text = wording(self.name, values)
        return f"Point at what shows {text}." if self.is_indication else f"{text}."


#: Each chapter starts from a fresh log-in, as a test case does, and each entry from where the one before
#: it ends. Logging out comes early, since the app is logged out before each later chapter.
CHAPTERS = {
    "Session": (Entry("log_in", "Log in"), Entry("log_out", "Log out")),
    "Affiliation": (
        Entry("subscribe_affiliation", "Subscribe to the status", "SUBSCRIBE"),
        Entry("affiliate", "Affiliate", "PUBLISH"),
        Entry("affiliated", "Shows affiliated"),
        Entry("deaffiliate", "De-affiliate", "PUBLISH"),
        Entry("not_affiliated", "Shows not affiliated"),
        Entry("request_affiliation", "Ask another user", "MESSAGE", user="user_b"),
        Entry("unsubscribe_affiliation", "Unsubscribe from the status", "SUBSCRIBE"),
    ),
    "Request from another user": (
        Entry("affiliation_requested", "Shows the request", after=("subscribe_affiliation",)),
        Entry("accept_affiliation", "Accept the request", "PUBLISH"),
    ),
    "Selected group": (
        Entry("change_selected_group", "Change another user's", "MESSAGE", user="user_c", group="group_b"),
    ),
    "Service settings": (
        Entry("subscribe_settings", "Subscribe to the settings", "SUBSCRIBE"),
        Entry("resubscribe_settings", "Renew the subscription", "SUBSCRIBE"),
        Entry("unsubscribe_settings", "Unsubscribe from the settings", "SUBSCRIBE"),
    ),
    "Functional alias": (
        Entry("subscribe_alias", "Subscribe to the alias status", "SUBSCRIBE"),
        Entry("activate_alias", "Activate the alias", "PUBLISH"),
        Entry("deactivate_alias", "Deactivate the alias", "PUBLISH"),
        Entry("unsubscribe_alias", "Unsubscribe from the alias status", "SUBSCRIBE"),
    ),
    "Location": (
        Entry("reset_time_and_location", "Reset time and location"),
        Entry("set_location", "Set the location", optional="Only the GNSS driver mmi needs it."),
    ),
}
ENTRIES = {entry.name: entry for chapter in CHAPTERS.values() for entry in chapter}


def lead_in(entry: Entry) -> list[Entry]:
    """Returns the entries that bring a freshly started app to where this one begins."""
    chapter = next(entries for entries in CHAPTERS.values() if entry in entries)
    if entry.name == "log_in":
        return []
    start = [ENTRIES[name] for name in ("log_in", *chapter[0].after)]
    return list(dict.fromkeys([*start, *chapter[: chapter.index(entry)]]))
