"""A tap reaches its element, or ends as an error of the bench. It is never lost without a word."""

from dataclasses import replace

import pytest

from drivers.base import Clock
from drivers.errors import DriverError, ProfileError, Refused
from harness.virtual.screen import Widget
from tests.support.phone import LOGIN, ROW, STATUS, WHO, phone_rig
from tests.support.runs import PLAIN, at, finish, make_run

BRIEF = 0.05
JOIN = {"tap": {"text": "Join"}}
BACK = {"press": "back"}
TYPE = {"type": {"id": "group", "value": "{group}"}}
#: The Join button of the demo app's first screen spans y = 250 to 288, below a heading of the same name.
OVER_JOIN = (0, 245, 720, 400)
LISTED = ROW.format(**WHO)


@pytest.fixture
def rig():
    with phone_rig() as rig:
        yield rig


def driver_for(rig, *steps, **options):
    return rig.started(actions={"affiliate": steps}, **options)


@pytest.mark.parametrize("top", [260, 245, 100], ids=["three quarters", "the whole button", "the field too"])
@pytest.mark.parametrize("known_by", ["setting", "looks"])
def test_a_keyboard_over_the_button_is_closed(rig, monkeypatch, top, known_by):
    if known_by == "looks":
        monkeypatch.setattr("harness.virtual.phone.android.KEYBOARD", "com.android.inputmethod.latin")
    driver = driver_for(rig, TYPE, JOIN)
    rig.phone.faults.keyboard_top = top
    rig.phone.raise_keyboard()
    driver.perform("affiliate", WHO)
    driver.check()
    assert (rig.app.events, rig.traced.count("close the keyboard")) == (["Join"], 1)


def test_a_keyboard_that_stays_is_an_error_and_gets_back_only_once(rig):
    driver = driver_for(rig, JOIN, timeout=BRIEF)
    rig.phone.faults.keyboard_top, rig.phone.faults.keyboard_stays = 260, True
    rig.phone.raise_keyboard()
    with pytest.raises(DriverError, match="kept its keyboard open"):
        driver.perform("affiliate", WHO)
    assert (rig.app.events, rig.traced.count("close the keyboard")) == ([], 1)


def test_typing_raises_no_keyboard_unless_a_key_must_reach_the_field(rig):
    rig.app.widgets = lambda: [
        replace(rig.app.field("group"), on_enter=lambda: rig.app.events.append("enter"))
    ]
    driver_for(rig, TYPE).perform("affiliate", WHO)
    assert not rig.phone.android.keyboard_shown
    driver_for(rig, TYPE, {"press": "enter"}).perform("affiliate", WHO)
    assert rig.app.events == ["enter"]


@pytest.mark.parametrize("package", ["com.android.systemui", "example.chat", "example.app", "android"])
@pytest.mark.parametrize("frame", [(0, 252, 720, 400), OVER_JOIN], ids=["nearly all", "all"])
def test_a_window_of_any_package_over_the_button_is_an_error(rig, package, frame):
    driver = driver_for(rig, JOIN, timeout=BRIEF, dismiss=[])
    rig.phone.show_overlay(package, frame, [Widget("text", text="New message")])
    with pytest.raises(DriverError, match="New message"):
        driver.perform("affiliate", WHO)
    assert rig.app.events == []


def test_a_window_that_goes_away_is_waited_for(rig):
    pauses = []

    class Lifting(Clock):
        def sleep(self, seconds):
            pauses.append(seconds)
            if sum(pauses) > 1:
                rig.phone.close_overlays()

    driver = driver_for(rig, JOIN, clock=Lifting())
    rig.phone.show_overlay("com.android.systemui", OVER_JOIN)
    driver.perform("affiliate", WHO)
    assert rig.app.events == ["Join"]


def test_a_bubble_on_the_buttons_centre_is_tapped_around(rig):
    driver = driver_for(rig, JOIN)
    rig.phone.show_overlay("example.chat", (300, 220, 420, 340))
    driver.perform("affiliate", WHO)
    driver.check()
    assert rig.app.events == ["Join"]


def test_a_covering_window_is_closed_by_its_listed_button(rig):
    driver = driver_for(rig, JOIN, dismiss=[{"text": "Later"}])
    later = Widget("button", text="Later", on_tap=rig.phone.close_overlays)
    rig.phone.show_overlay("example.updater", (0, 252, 720, 400), [later])
    driver.perform("affiliate", WHO)
    assert rig.app.events == ["Join"]


def test_the_apps_own_pop_up_can_be_tapped_over_its_page(rig):
    driver = driver_for(rig, {"tap": {"text": "Item"}})
    rig.phone.show_overlay("example.app", (100, 200, 400, 400), [rig.app.button("Item")])
    driver.perform("affiliate", WHO)
    assert rig.app.events == ["Item"]


def test_the_autofill_picker_is_named_with_its_switch(rig):
    driver = driver_for(rig, JOIN, timeout=BRIEF)
    rig.phone.show_overlay(
        "android", (0, 252, 720, 400), [Widget("text", "android:id/autofill_dataset_picker")]
    )
    with pytest.raises(DriverError, match="autofill_service null"):
        driver.perform("affiliate", WHO)


def test_views_of_the_same_window_do_not_take_the_tap(rig):
    app = rig.app
    row = Widget("group", "row", children=(app.button("Delete"),), on_tap=lambda: app.events.append("row"))
    row = replace(row, children=(Widget("text"), *row.children, Widget("text")))
    app.widgets = lambda: [app.button("Join"), row, app.button("Fab", floats_at=(300, 50, 420, 110))]
    driver_for(rig, JOIN, {"tap": {"id": "row"}}).perform("affiliate", WHO)
    assert app.events == ["Join", "row"]
    app.widgets = lambda: [app.button("Join"), app.button("Please wait", floats_at=(0, 48, 720, 1600))]
    with pytest.raises(DriverError, match="Please wait"):
        driver_for(rig, JOIN, timeout=BRIEF).perform("affiliate", WHO)


LABEL = Widget("text", text="Join")
#: How each toolkit shows a button with its label, given what a tap does and whether it is enabled.
TOOLKITS = {
    "Views": lambda tap, on: Widget("button", "join", "Join", on_tap=tap, enabled=on),
    "Compose": lambda tap, on: Widget("group", "join", children=(LABEL,), on_tap=tap, enabled=on),
    "React Native": lambda tap, on: Widget(
        "group", "join", children=(LABEL,), on_tap=(on and tap) or None, enabled=on
    ),
    "WebView": lambda tap, on: Widget(
        "group", "join", children=(Widget("button", children=(LABEL,), on_tap=tap, enabled=on),)
    ),
}


@pytest.mark.parametrize("toolkit", TOOLKITS)
@pytest.mark.parametrize("selector", [{"text": "Join"}, {"id": "join"}], ids=str)
def test_a_disabled_control_is_waited_for_and_never_tapped(rig, toolkit, selector):
    def show(enabled):
        rig.app.widgets = lambda: [LABEL, TOOLKITS[toolkit](lambda: rig.app.events.append("Join"), enabled())]

    show(lambda: False)
    with pytest.raises(ProfileError, match="only a disabled one"):
        driver_for(rig, {"tap": selector}, timeout=BRIEF).perform("affiliate", WHO)
    driver, states = driver_for(rig, {"tap": selector}), iter([False, False])
    show(lambda: next(states, True))
    driver.perform("affiliate", WHO)
    assert rig.app.events == ["Join"]


def test_a_control_that_may_be_on_top_is_avoided_whatever_its_place_in_the_tree(rig):
    header = rig.app.button("Header", floats_at=(0, 48, 720, 130))
    rig.app.widgets = lambda: [header, rig.app.button("Join", floats_at=(0, 80, 720, 160))]
    clicks = []
    rig.phone.android.tap = lambda x, y: clicks.append(y)
    driver_for(rig, JOIN).perform("affiliate", WHO)
    assert clicks == [145]


def test_a_disabled_layout_does_not_stop_a_button_within_it(rig):
    rig.app.widgets = lambda: [Widget("group", children=(rig.app.button("Join"),), enabled=False)]
    driver_for(rig, JOIN).perform("affiliate", WHO)
    assert rig.app.events == ["Join"]


def test_a_button_that_slides_in_is_tapped_once_it_stands_still(rig):
    driver, tops = driver_for(rig, JOIN), iter([None, 900, 700, 500])
    rig.app.widgets = lambda: [
        rig.app.button("Join", floats_at=(0, top, 720, top + 40))
        if (top := next(tops, 300))
        else Widget("text")
    ]
    driver.perform("affiliate", WHO)
    assert rig.app.events == ["Join"]


@pytest.mark.parametrize(
    ("widgets", "after", "doubt"),
    [
        (None, lambda rig: rig.phone.show_overlay("example.chat", OVER_JOIN), "may have missed"),
        (None, lambda rig: setattr(rig.app, "widgets", lambda: [rig.app.button("Join")]), "has moved"),
        (lambda: [LABEL], lambda rig: None, "not marked as clickable"),
    ],
    ids=["covered since", "moved since", "a mere label"],
)
def test_a_tap_that_may_have_missed_is_found_before_the_ue_is_blamed(rig, widgets, after, doubt):
    driver, rig.app.widgets = driver_for(rig, JOIN), widgets
    driver.perform("affiliate", WHO)
    after(rig)
    with pytest.raises(DriverError, match=doubt):
        driver.check()


def test_a_row_under_the_keyboard_is_neither_missed_nor_absent(rig):
    driver, rig.app.rows, rig.phone.faults.keyboard_top = rig.started(), ["first", LISTED], 205
    for name, seen in (("affiliated", True), ("not_affiliated", False)):
        rig.phone.raise_keyboard()
        assert driver.shows(name, WHO, 0).seen == seen


@pytest.mark.parametrize("name", ["affiliated", "not_affiliated"])
def test_a_row_under_another_window_gives_no_sighting_either_way(rig, name):
    driver, rig.app.rows = rig.started(), ["first", LISTED]
    rig.phone.show_overlay("com.android.systemui", (0, 205, 720, 400), [Widget("text", text="Low battery")])
    with pytest.raises(DriverError, match="Low battery"):
        driver.shows(name, WHO, 0)


def test_a_navigation_bar_or_a_bubble_spoils_no_look(rig):
    driver = rig.started(indications={"affiliated": {"steps": STATUS["steps"], "look": {"text": ROW}}})
    rig.phone.show_overlay("com.android.systemui", (0, 1504, 720, 1600))
    rig.phone.show_overlay("example.chat", (600, 700, 720, 820))
    assert not driver.shows("affiliated", WHO, 0).seen


@pytest.mark.parametrize("kind", ["field", "password"])
@pytest.mark.parametrize(("old", "new"), [("", "group-d"), ("group-d, e", "group-d"), ("group-d", "")])
def test_a_text_that_only_focused_its_field_is_set_again(rig, kind, old, new):
    rig.app.fields["group"], rig.phone.faults.focus_only = old, 1
    rig.app.widgets = lambda: [rig.app.field("group", kind)]
    driver_for(rig, TYPE).perform("affiliate", {"group": new})
    assert rig.app.fields["group"] == new and "set it again" in rig.notes[0]


@pytest.mark.parametrize(("kind", "old"), [("field", "group-d, e"), ("password", "")])
def test_a_text_is_set_a_third_time_before_a_near_match_counts(rig, kind, old):
    rig.app.fields["group"], rig.phone.faults.focus_only = old, 2
    rig.app.widgets = lambda: [rig.app.field("group", kind)]
    driver_for(rig, TYPE).perform("affiliate", {"group": "group-d"})
    assert rig.app.fields["group"] == "group-d"


def test_a_field_that_is_covered_before_it_is_read_back_is_not_taken_on_trust(rig):
    def pop_up(_):
        rig.phone.show_overlay("example.passwords", (0, 190, 720, 245), [Widget("text", text="Fill in?")])

    driver = driver_for(rig, TYPE, JOIN, timeout=BRIEF)
    rig.phone.android.focus, rig.phone.faults.focus_only = pop_up, 1
    with pytest.raises(DriverError, match="Fill in"):
        driver.perform("affiliate", WHO)
    assert rig.app.events == []


@pytest.mark.parametrize("keyboard", [False, True])
@pytest.mark.parametrize("steps", [(TYPE, BACK, JOIN), (TYPE, JOIN, BACK)], ids=["before", "after"])
def test_back_after_typing_only_closes_the_keyboard(rig, steps, keyboard):
    driver = driver_for(rig, *steps)
    rig.phone.android.keyboard_shown = keyboard
    driver.perform("affiliate", WHO)
    driver.check()
    assert rig.app.events == ["Join"] and not rig.phone.android.keyboard_shown


@pytest.mark.parametrize("steps", [(BACK,), (TYPE, BACK, BACK), (TYPE, *STATUS["steps"], BACK)])
def test_any_other_back_leaves_the_screen(rig, steps):
    driver_for(rig, *steps).perform("affiliate", WHO)
    assert "launcher" in rig.phone.android.front().package


def test_a_keyboard_that_the_app_is_closing_gets_no_back(rig):
    driver, android = driver_for(rig, JOIN), rig.phone.android
    rig.phone.faults.keyboard_top, android.keyboard_shown, windows = 245, True, android.reported_windows
    android.reported_windows = lambda: (windows(), setattr(android, "keyboard_shown", False))[0]
    driver.perform("affiliate", WHO)
    assert rig.app.events == ["Join"]


def test_a_veil_of_the_apps_own_is_not_taken_to_lie_under_its_page(rig):
    driver, android = driver_for(rig, JOIN, timeout=BRIEF), rig.phone.android
    android.reported_windows = android.windows  # a see-through window hides no element
    rig.phone.show_overlay("example.app", (0, 0, 720, 1600), [Widget("text", text="Loading")])
    with pytest.raises(DriverError, match="Loading"):
        driver.perform("affiliate", WHO)


def test_the_wait_for_a_password_field_ends_once_the_ue_has_logged_in_without_it(rig):
    rig.app.widgets = lambda: [Widget("button", "go", on_tap=lambda: setattr(rig, "authorised", True))]
    steps = [{"tap": {"id": "go"}}, {"type": {"id": "password", "value": "{password}"}}]
    driver = rig.started(actions={"log_in": steps}, timeout=0.3)
    with pytest.raises(ProfileError, match="has logged in without it"):
        driver.perform("log_in", LOGIN)
    with pytest.raises(ProfileError, match="found no enabled element"):
        driver.perform("log_in", LOGIN)


def test_a_field_that_never_takes_text_is_refused(rig):
    rig.phone.faults.ui_answers = {"setText": [False] * 9}
    with pytest.raises(Refused, match="took no text"):
        driver_for(rig, TYPE).perform("affiliate", WHO)


@pytest.mark.parametrize(("shown", "events"), [("form", ["form", "last"]), ("home", ["last"])])
def test_conditional_steps_are_taken_only_if_their_element_shows(rig, shown, events):
    rig.app.widgets = lambda: [rig.app.button(shown), rig.app.button("last")]
    form = {"if_shown": {"text": "form"}, "or_shown": {"text": "home"}, "then": [{"tap": {"text": "form"}}]}
    driver_for(rig, form, {"tap": {"text": "last"}}).perform("affiliate", WHO)
    assert rig.app.events == events


def test_the_screen_can_be_worked_by_hand(rig):
    driver = rig.started()
    driver.type_at(100, 220, "{text} by hand")
    driver.tap(100, 270)
    assert (rig.app.fields, rig.app.events) == ({"group": "{text} by hand"}, ["Join"])
    with pytest.raises(DriverError, match="no text field"):
        driver.type_at(100, 1500, "x")


def test_a_case_passes_under_a_keyboard_that_covers_its_buttons(tmp_path):
    run = make_run(tmp_path, "5.3", device=PLAIN)
    phone = run.virtual.emulators["mmi"]
    phone.faults.keyboard_top = 470
    at(run, phone.raise_keyboard, kind="phase", phase="body")
    outcome = finish(run, tmp_path)
    assert outcome.verdicts == {"5.3": "pass"}
    assert "close the keyboard" in [record["text"] for record in outcome.records("wire")]
