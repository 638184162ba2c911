import io
import threading

import pytest
from PIL import Image

from drivers.errors import DriverError, ProfileError, Refused, Unsupported
from harness.virtual.screen import Widget
from tests.support.phone import LOGIN, ROW, STATUS, WHO, phone_rig

LISTED = ROW.format(**WHO)
FILLER = [f"row {number}" for number in range(70)]


@pytest.fixture
def rig():
    with phone_rig() as rig:
        yield rig


def perform(rig, *steps, values=WHO, **options):
    action = "log_in" if "password" in values else "affiliate"
    driver = rig.started(actions={action: steps}, **options)
    driver.perform(action, values)
    return driver


def sees(rig, values=WHO, **indication):
    return rig.started(indications={"affiliated": indication}).shows("affiliated", values, 0)


@pytest.mark.parametrize("activity", [".Main", "Main", "example.app.Main", None])
def test_start_launches_the_app_afresh_and_stop_ends_it(rig, activity):
    driver = rig.started(activity=activity)
    driver.start()
    driver.check()
    driver.stop()
    assert rig.app.events == ["stop", "launch", "stop"]


def test_an_action_taps_and_types(rig):
    rig.app.tab = "status"
    rig.started().perform("affiliate", WHO)
    assert (rig.app.fields, rig.app.events, rig.notes) == ({"group": WHO["group"]}, ["Join"], [])
    assert rig.traced[-2:] == [f'type {{id: group}} = "{WHO["group"]}"', "tap {text: Join}"]


def test_each_kind_of_selector_finds_its_element_and_values_stay_text(rig):
    group = "a'b\"] | //*[.*"
    rig.app.widgets = lambda: [
        rig.app.button(f"Join {group}x", "longer"),
        rig.app.button(f"Join {group}x2", "longest"),
        rig.app.button("Join z", "other", description="z"),
    ]
    selectors = [
        {"id": "example.app:id/longer"},
        {"text": "Join {group}"},
        {"text_contains": "{group}"},
        {"text_matches": "^J.* {group}"},
        {"xpath": "//android.widget.Button[@text='Join {group}']"},
        {"xpath": "//node[contains(@text, {group})]"},
        {"xpath": '//node[starts-with(@text, "Join {group}") and contains(@class, "Butt")]'},
        {"description": "z", "text_contains": "Join"},
    ]
    perform(rig, *({"tap": selector} for selector in selectors), values={"group": f"{group}x"})
    assert rig.app.events == [*["longer"] * 7, "other"]


def test_typing_reaches_the_chosen_one_of_several_fields_without_ids(rig):
    def field(name):
        return Widget(
            "field",
            "",
            rig.app.fields.get(name, ""),
            name,
            on_text=lambda text: rig.app.fields.update({name: text}),
        )

    rig.app.fields["a"] = "old"
    rig.app.widgets = lambda: [field("a"), field("b")]
    perform(
        rig, {"type": {"description": "b", "value": "{user}"}}, {"type": {"description": "a", "value": ""}}
    )
    assert rig.app.fields == {"a": "", "b": WHO["user"]}


def test_a_field_that_cuts_the_value_short_is_not_blamed_on_the_ue(rig):
    rig.app.widgets = lambda: [Widget("field", "group", "sip:", on_text=lambda _: None)]
    with pytest.raises(ProfileError, match="had other text in the field"):
        perform(rig, {"type": {"id": "group", "value": "{group}"}}, timeout=0.01)


def test_scroll_to_goes_both_ways_and_an_element_out_of_sight_cannot_be_tapped(rig):
    filler = [Widget("text", text=row) for row in FILLER]
    rig.app.widgets = lambda: [rig.app.button("first"), *filler, rig.app.button("last")]
    perform(rig, *({verb: {"text": text}} for text in ("last", "first") for verb in ("scroll_to", "tap")))
    assert rig.app.events == ["last", "first"]
    with pytest.raises(ProfileError, match="scroll_to"):
        perform(rig, {"tap": {"text": "last"}}, timeout=0.01)


def test_waits_last_until_the_screen_has_changed(rig):
    screens = iter(["idle", "idle", "busy", "busy", "busy"])
    rig.app.widgets = lambda: [Widget("text", next(screens, "done"))]
    perform(rig, {"wait": {"id": "busy"}}, {"wait_gone": {"id": "busy"}})
    assert next(screens, None) is None


def test_back_leaves_the_app(rig):
    with pytest.raises(DriverError, match="launcher"):
        perform(rig, {"press": "back"}).check()


@pytest.mark.parametrize(
    ("step", "named"),
    [
        ({"tap": {"id": "jion"}}, r"no enabled element .* affiliate: tap \{id: jion\}"),
        ({"tap": {"xpath": "//android.widget.Button"}}, "3 elements"),
        ({"type": {"id": "tab_status", "value": "x"}}, "type"),
        ({"scroll_to": {"id": "jion"}}, "scroll_to"),
        ({"wait_gone": {"id": "group"}}, "still found it"),
    ],
)
def test_a_wrong_selector_is_named_with_what_is_on_the_screen(rig, step, named):
    with pytest.raises(ProfileError, match=f"{named}.*On the screen: tab_groups Groups") as raised:
        perform(rig, step, timeout=0.01)
    assert raised.value.setting == "actions.affiliate"
    assert rig.app.events == []


def test_an_xpath_that_breaks_only_on_a_real_screen_is_the_profiles_fault(rig):
    with pytest.raises(ProfileError, match="not valid XPath"):
        perform(rig, {"tap": {"xpath": "//android.widget.Button[ends-with(@text, 'n')]"}})


def test_indications_follow_the_screen(rig):
    driver = rig.started()
    for rows, affiliated in (([LISTED], True), (["another row"], False)):
        rig.app.rows = rows
        sighting = driver.shows("affiliated", WHO, 0)
        assert (sighting.seen, sighting.detail) == (affiliated, f'"{rows[0]}"')
        assert driver.shows("not_affiliated", WHO, 0).seen != affiliated


@pytest.mark.parametrize(
    "look",
    [
        {"text_contains": "{group} affiliated"},
        {"text_contains": "affiliated", "text_matches": "{group}"},
        {"text_matches": "{group}.* affiliated"},
        {"xpath": "//*[contains(@text, '{group}') and contains(@text, ' affiliated')]"},
    ],
)
def test_what_is_nearly_right_is_no_indication(rig, look):
    rig.app.rows = ["group-d2 affiliated", "group-d notaffiliated", "subgroup-d affiliated"]
    driver = rig.started(indications={"affiliated": STATUS | {"look": look}})
    assert not driver.shows("affiliated", {"group": "group-d"}, 0).seen
    rig.app.rows.append("group-d affiliated")
    assert driver.shows("affiliated", {"group": "group-d"}, 0).seen


@pytest.mark.parametrize("look", [{"text": "{group}"}, {"xpath": "//*[@text='{group}']/.."}])
def test_what_was_typed_is_no_indication(rig, look):
    rig.app.fields["group"] = WHO["group"]
    assert not sees(rig, look=look).seen


def test_text_outside_the_anchor_or_the_app_is_no_indication(rig):
    assert not sees(rig, **STATUS, look={"text": "Groups"}).seen
    assert not sees(rig, look={"text_matches": r"\d\d:\d\d"}).seen


@pytest.mark.parametrize(
    ("indication", "key"),
    [
        ({"within": {"id": "list"}, "absent": {"text": ROW}}, "within"),
        (STATUS | {"look": {"id": "rwo"}}, "look"),
        (STATUS | {"absent": {"id": "rwo"}}, "absent"),
    ],
)
def test_a_missing_anchor_or_an_id_never_seen_is_the_profiles_fault(rig, indication, key):
    rig.app.rows = [LISTED]
    with pytest.raises(ProfileError, match=f"affiliated: {key} .*On the screen") as raised:
        sees(rig, **indication)
    assert raised.value.setting == f"indications.affiliated.{key}"


def test_an_id_that_was_there_earlier_is_the_ues_fault_when_missing(rig):
    rig.app.rows = [LISTED]
    driver = rig.started(indications={"affiliated": STATUS | {"look": {"id": "row"}}})
    assert driver.shows("affiliated", WHO, 0).seen
    rig.app.rows = []
    assert driver.shows("affiliated", WHO, 0).detail == "nothing"


def test_a_row_out_of_sight_is_neither_missed_nor_absent(rig):
    driver = rig.started()
    rig.app.rows = [*FILLER, LISTED, *FILLER]
    assert driver.shows("affiliated", WHO, 0).seen
    assert not driver.shows("not_affiliated", WHO, 0).seen
    rig.app.rows = FILLER
    assert driver.shows("not_affiliated", WHO, 0).seen


def test_a_list_that_is_empty_while_it_is_redrawn_proves_no_absence(rig):
    driver = rig.started(indications={"not_affiliated": {"within": {"id": "list"}, "absent": {"text": ROW}}})
    lists = iter([()])
    rig.app.widgets = lambda: [Widget("group", "list", children=next(lists, (Widget("text", text=LISTED),)))]
    assert not driver.shows("not_affiliated", WHO, 0).seen


@pytest.mark.parametrize("kind", ["password", "field"])
def test_the_password_is_in_no_trace_error_or_tree(rig, kind):
    rig.app.widgets = lambda: [
        rig.app.field("pw", kind),
        Widget("text", text=f"Bad: {rig.app.fields.get('pw')}"),
    ]
    with pytest.raises(ProfileError) as raised:
        perform(
            rig,
            {"type": {"id": "pw", "value": "{password}"}},
            {"tap": {"id": "{password}"}},
            values=LOGIN,
            timeout=0.01,
        )
    assert rig.app.fields["pw"] == LOGIN["password"]
    driver = rig.drivers[0]
    assert "s3cr3t" not in f"{rig.traced}{raised.value}{driver.evidence()['tree.xml']}{driver.elements()}"


def test_whatever_is_typed_into_a_password_field_is_not_traced(rig):
    rig.app.widgets = lambda: [rig.app.field("pin", "password")]
    perform(rig, {"type": {"id": "pin", "value": "4711"}})
    assert (rig.app.fields, rig.traced[-1]) == ({"pin": "4711"}, 'type {id: pin} = "***"')


def test_evidence_is_a_picture_and_the_tree(rig):
    driver = rig.started()
    first = driver.evidence()
    rig.app.tab = "status"
    assert Image.open(io.BytesIO(first["screen.jpg"])).format == "JPEG"
    assert b"example.app:id/group" in first["tree.xml"]
    assert driver.evidence()["screen.jpg"] != first["screen.jpg"]


def test_each_listed_element_is_a_selector_that_taps_it(rig):
    def button(number, text):
        return Widget("button", text=text, on_tap=lambda: rig.app.events.append(number))

    rig.app.widgets = lambda: [button(*each) for each in enumerate(["Same", "Same", "", "Own"])]
    selectors = rig.started().elements()
    perform(rig, *({"tap": selector} for selector in selectors))
    assert rig.app.events == [0, 1, 2, 3]
    assert selectors[3] == {"text": "Own"}


def test_identity_and_diagnosis_change_nothing(rig):
    driver = rig.driver()
    driver.open()
    assert driver.identity() == {
        "serial": rig.phone.serial,
        "model": "Virtual phone",
        "android": "14",
        "android_build": "VIRTUAL.240101.001",
        "app": "example.app",
        "app_version": "1.0",
    }
    assert [(row.subject, row.ok) for row in driver.diagnose()] == [
        ("adb state", True),
        ("app installed", True),
        ("screen", True),
        ("stay awake", True),
        ("screen lock", True),
        ("clock", True),
    ]
    assert rig.app.events == []


def test_a_missing_app_or_activity_is_named_at_the_start(rig):
    driver = rig.driver(package="example.other")
    driver.open()
    assert [row.ok for row in driver.diagnose()][:2] == [True, False]
    with pytest.raises(DriverError, match=r"no app example\.other"):
        driver.start()
    with pytest.raises(Refused, match=r"\.Other.* does not exist"):
        rig.started(activity=".Other")


def test_what_the_profile_lacks_is_unsupported(rig):
    driver = rig.started()
    assert driver.repertoire(driver.options) == {"affiliate", "affiliated", "not_affiliated"}
    with pytest.raises(Unsupported, match="log_out"):
        driver.perform("log_out", LOGIN)


def test_an_argument_never_becomes_a_second_shell_command(rig):
    text = "it's; am force-stop example.app"
    assert rig.started().shell(["echo", text]) == text
    assert rig.app.events == []


def test_actions_from_several_threads_do_not_mix(rig):
    driver = rig.started()
    joined = []
    join = Widget("button", text="Join", on_tap=lambda: joined.append(rig.app.fields["group"]))
    rig.app.widgets = lambda: [rig.app.button("", "tab_groups"), rig.app.field("group"), join]
    threads = [
        threading.Thread(target=driver.perform, args=("affiliate", {"group": name})) for name in "abcd"
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(joined) == list("abcd")
