"""A small app on the emulated phone, and the Android driver in front of it."""

from contextlib import contextmanager
from dataclasses import dataclass, field

from drivers.base import Clock, Context
from drivers.mmi.android.driver import AndroidMmi
from drivers.mmi.android.profile import AndroidOptions
from harness.virtual.phone import Phone
from harness.virtual.screen import Widget
from harness.virtual.world import World

WHO = {"user": "sip:anna@mcx.example", "group": "sip:group-d@mcx.example"}
LOGIN = {"username": "anna", "password": "s3cr3t-\"pw'"}
ROW = "{user} {group} affiliated"
STATUS = {"steps": [{"tap": {"id": "tab_status"}}], "within": {"id": "list"}}

PROFILE = {
    "package": "example.app",
    "activity": ".Main",
    "dismiss": [{"text": "Allow"}],
    "actions": {
        "affiliate": [
            {"tap": {"id": "tab_groups"}},
            {"type": {"id": "group", "value": "{group}"}},
            {"tap": {"text": "Join"}},
        ]
    },
    "indications": {
        "affiliated": STATUS | {"look": {"text": ROW}},
        "not_affiliated": STATUS | {"absent": {"text": ROW}},
    },
}


class DemoApp:
    package = "example.app"
    activity = ".Main"

    def __init__(self):
        self.events = []
        self.rows = []
        self.fields = {}
        self.tab = "groups"
        #: Shown in place of the usual screens.
        self.widgets = None

    def launch(self):
        self.events.append("launch")

    def force_stop(self):
        self.events.append("stop")

    def button(self, text, id="", **more):
        return Widget("button", id, text, on_tap=lambda: self.events.append(id or text), **more)

    def field(self, id, kind="field"):
        return Widget(kind, id, self.fields.get(id, ""), on_text=lambda text: self.fields.update({id: text}))

    def screen(self):
        if self.widgets:
            return tuple(self.widgets())
        tabs = [
            Widget("button", f"tab_{tab}", tab.title(), on_tap=lambda tab=tab: setattr(self, "tab", tab))
            for tab in ("groups", "status")
        ]
        if self.tab == "groups":
            return (*tabs, Widget("text", text="Join"), self.field("group"), self.button("Join"))
        return (
            *tabs,
            Widget("group", "list", children=tuple(Widget("text", "row", row) for row in self.rows)),
        )


class Hasty(Clock):
    """Keeps the time limits, and shortens the pauses within them."""

    def sleep(self, seconds):
        super().sleep(seconds / 10)


@dataclass
class Rig:
    world: World
    app: DemoApp
    phone: Phone
    notes: list = field(default_factory=list)
    traced: list = field(default_factory=list)
    drivers: list = field(default_factory=list)
    authorised: bool = False

    def driver(self, clock=None, **options):
        if clock is None:
            clock = Hasty()
            clock.time_scale = 0.01
        context = Context(
            clock,
            lambda _, text: self.traced.append(text),
            self.notes.append,
            authorised=lambda: self.authorised,
        )
        self.drivers.append(AndroidMmi(AndroidOptions(**PROFILE | self.phone.options() | options), context))
        return self.drivers[-1]

    def started(self, **options):
        driver = self.driver(**options)
        driver.open()
        driver.start()
        self.app.events.clear()
        return driver


@contextmanager
def phone_rig():
    world, app = World(), DemoApp()
    rig = Rig(world, app, Phone(world, app))
    rig.phone.faults.focus_only = 0
    rig.phone.start()
    try:
        yield rig
    finally:
        for driver in rig.drivers:
            driver.close()
        rig.phone.close()
