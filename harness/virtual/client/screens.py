"""The app's screens: welcome, the login form, and the tabs with the status list."""

from collections.abc import Callable
from functools import partial
from textwrap import fill
from typing import Literal

from harness.virtual.client.display import Form
from harness.virtual.client.process import Process
from harness.virtual.screen import Widget

#: For each tab: its fields, and for each button its action, its label and the fields that it reads.
_TABS: dict[str, tuple[tuple[str, ...], tuple[tuple[str, ...], ...]]] = {
    "groups": (
        ("user", "group"),
        (
            ("subscribe_affiliation", "Follow status", "user"),
            ("unsubscribe_affiliation", "Stop following", "user"),
            ("affiliate", "Affiliate", "user", "group"),
            ("deaffiliate", "De-affiliate", "user", "group"),
            ("request_affiliation", "Ask to affiliate", "user", "group"),
            ("change_selected_group", "Change selected group", "user", "group"),
        ),
    ),
    "alias": (
        ("alias",),
        (
            ("subscribe_alias", "Follow status"),
            ("unsubscribe_alias", "Stop following"),
            ("activate_alias", "Activate", "alias"),
            ("deactivate_alias", "Deactivate", "alias"),
        ),
    ),
    "settings": (
        (),
        (
            ("subscribe_settings", "Follow service settings"),
            ("resubscribe_settings", "Renew"),
            ("reset_time_and_location", "Reset time and location"),
        ),
    ),
}

_COLUMNS = 24
_HELP = (
    "Service settings tell the server how this client answers calls.",
    "Automatic answer mode plays a call at once.",
    "Manual answer mode rings first.",
    "The profile index names the user profile in use.",
    "Each client of one user has settings of its own.",
    "Following them shows every change in the status list.",
    "Renew asks the server for them again.",
    "A reset makes the phone find its position anew.",
    "The first position after a reset changes no alias.",
    "An alias may follow the position, if the profile says so.",
    "Logging out ends all affiliations and aliases.",
    "This client places no calls.",
)


def _button(name: str, label: str, on_tap: Callable[[], None], description: str = "") -> Widget:
    return Widget("button", name, label, description, on_tap=on_tap)


class Screens:
    def __init__(self, process: Process) -> None:
        self._process = process
        self._stage: Literal["welcome", "form", "main"] = "welcome"
        self._tab = "groups"
        self._typed: dict[str, str] = {}

    def render(self) -> tuple[Widget, ...]:
        display = self._process.display
        notice = Widget("text", "notice", display.lines("notice").get((), ""))
        if self._stage == "welcome":
            return notice, _button("log_in", "Log in", self._log_in)
        log_out = _button("log_out", "Log out", self._log_out)
        if self._stage == "form" and not display.logged_in:  # With kept tokens, no form comes.
            return notice, log_out, *(self._form(form) if (form := display.form) else ())
        status = [Widget("text", "status_line", line) for line in display.lines("status").values()]
        requests = [
            row for (group,), line in display.lines("requests").items() for row in self._request(group, line)
        ]
        fields, buttons = _TABS[self._tab]
        # What the network changes comes last, so that no button moves under a finger.
        return (
            notice,
            log_out,
            *(_button(f"tab_{tab}", tab.title(), partial(self._open, tab)) for tab in _TABS),
            *(self._field(name, name) for name in fields),
            *(self._action(*button) for button in buttons),
            Widget("group", "requests", children=(Widget("text", text="Requests"), *requests)),
            Widget("group", "status", children=(Widget("text", text="Status"), *status)),
            *(self._below_the_fold() if self._tab == "settings" else ()),
        )

    def _field(self, name: str, key: str, *, secret: bool = False) -> Widget:
        kind: Literal["password", "field"] = "password" if secret else "field"
        return Widget(kind, name, self._typed.get(key, ""), on_text=partial(self._typed.__setitem__, key))

    def _form(self, form: Form) -> list[Widget]:
        def submit() -> None:
            self._stage = "main"
            self._process.submit(
                {each.name: self._typed.pop(f"form {each.name}", "") for each in form.fields}
            )

        fields = [self._field(each.name, f"form {each.name}", secret=each.secret) for each in form.fields]
        return [Widget("text", "title", form.title), *fields, _button("submit", "Continue", submit)]

    def _request(self, group: str, line: str) -> list[Widget]:
        act = self._process.act
        return [
            Widget("text", "request", line),
            _button("accept", "Accept", partial(act, "accept_affiliation", group=group), f"Accept {group}"),
            _button(
                "decline", "Decline", partial(act, "decline_affiliation", group=group), f"Decline {group}"
            ),
        ]

    def _below_the_fold(self) -> list[Widget]:
        paragraphs = [Widget("text", "help", fill(sentence, _COLUMNS)) for sentence in _HELP]
        return [*paragraphs, self._action("unsubscribe_settings", "Stop following service settings")]

    def _action(self, action: str, label: str, *fields: str) -> Widget:
        def act() -> None:
            self._process.act(action, **{name: self._typed.get(name, "").strip() for name in fields})

        return _button(action, label, act)

    def _open(self, tab: str) -> None:
        self._tab = tab

    def _log_in(self) -> None:
        self._stage = "form"
        self._process.log_in()

    def _log_out(self) -> None:
        self._stage = "welcome"
        self._process.act("log_out")
