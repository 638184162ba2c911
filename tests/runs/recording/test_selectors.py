"""Selectors for the layouts that real apps have, and the virtual phone lacks."""

from xml.sax.saxutils import quoteattr

import pytest

from drivers.mmi.android.profile import Selector
from drivers.mmi.android.screen import Screen
from drivers.mmi.passwords import Passwords
from harness.runs.recording.selectors import SelectorChooser, is_positional, with_placeholders

APP, PASSWORD = "com.example.ptt", "open-sesame"
A, B = "sip:anna@mcx.example", "sip:ben@mcx.example"
D, OTHER = "sip:group-d@mcx.example", "sip:group-a@mcx.example"
VALUES = {"user": A, "group": D}


def view(text="", *children, id="", kind="TextView", package=APP, **more):
    keys = {"text": text, "resource-id": id and f"{APP}:id/{id}", "class": f"android.widget.{kind}"}
    keys |= {"package": package, "bounds": "[0,0][9,9]", **more}
    attributes = " ".join(f"{key}={quoteattr(value)}" for key, value in keys.items())
    return f"<node {attributes}>{''.join(children)}</node>"


def button(text="", *children, **more):
    return view(text, *children, kind="Button", clickable="true", **more)


def box(*children, kind="LinearLayout", **more):
    return view("", *children, kind=kind, **more)


def screen(*views, package=APP):
    return Screen(f"<hierarchy>{box(*views, package=package)}</hierarchy>", APP, Passwords())


def marked(shown):
    return next(node for node in shown.windows[0].iter() if node.get("mark"))


def for_tap(shown):
    return SelectorChooser(shown, APP, VALUES, PASSWORD).for_tap(marked(shown))


def for_look(shown):
    return SelectorChooser(shown, APP, VALUES, PASSWORD).for_look(marked(shown), [OTHER])


def finds(keys, shown, **values):
    return shown.find(Selector(**keys), VALUES | values)


@pytest.mark.parametrize(
    ("views", "keys"),
    [
        ([button("Go", id="go", mark="1")], {"id": "go"}),
        ([button("Go", mark="1"), view("Go")], {"text": "Go"}),
        ([button("Go", id="item", mark="1"), button("Stop", id="item")], {"text": "Go"}),
        (
            [button("Go", id="item", mark="1"), button("Stop", id="item"), button("Go")],
            {"id": "item", "text": "Go"},
        ),
        ([button("", view("Go"), mark="1")], {"text": "Go"}),
        ([button("Go", mark="1", **{"content-desc": "Start"})], {"description": "Start"}),
        ([button(f"Join {D}", id="join", mark="1")], {"text": "Join {group}"}),
        ([button(f"Join {D}2", mark="1")], {"text": f"Join {D}2"}),
    ],
)
def test_the_sturdiest_unique_selector_is_chosen(views, keys):
    assert for_tap(screen(*views)) == keys


def test_another_apps_element_names_its_package():
    assert for_tap(screen(button("Go", package="org.browser", mark="1"), package="org.browser")) == {
        "text": "Go",
        "package": "org.browser",
    }


def test_a_button_in_a_row_follows_its_group_when_the_list_changes():
    def rows(*groups):
        return screen(
            box(*(box(view(one), button("Join", id="join", mark=one)) for one in groups), kind="ListView")
        )

    keys = for_tap(rows(D))
    for group in (D, OTHER):
        assert [node.get("mark") for node in finds(keys, rows(OTHER, D), group=group)] == [group]


@pytest.mark.parametrize("text", ["", f"Use {PASSWORD}", "Hello {name}", 'it\'s "x"'])
def test_counting_is_the_last_resort_and_no_selector_holds_the_password(text):
    shown = screen(button(text), button(text, mark="1"))
    keys = for_tap(shown)
    assert is_positional(keys) and finds(keys, shown) == [marked(shown)] and PASSWORD not in str(keys)


def test_only_a_whole_value_becomes_a_placeholder():
    values = {"username": "anna", "user": A}
    assert with_placeholders(f"anna, annabel, {A}.", values) == "{username}, annabel, {user}."


LAYOUTS = {
    "sentence": lambda user, group, status, mark: view(f"{user} is {status} in {group}", mark=mark),
    "with a time": lambda user, group, status, mark: view(
        f"12:0{len(mark)} {user} {group}: {status}", mark=mark
    ),
    "row": lambda user, group, status, mark: box(
        view(user), view(group), view(status, id="status", mark=mark)
    ),
    "flat": lambda user, group, status, mark: view(f"{user} {group}") + view(status, mark=mark),
    "tick": lambda user, group, status, mark: box(
        view(f"{user} {group}"),
        view(kind="CheckBox", checkable="true", checked=str(status == "in"), mark=mark),
    ),
    "icon": lambda user, group, status, mark: box(
        view(user), view(group), view(kind="ImageView", mark=mark, **{"content-desc": status})
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_look_tells_status_user_and_group_apart(layout):
    def listing(*lines, mark=""):
        return screen(box(*(LAYOUTS[layout](*line, mark * (line[1] == D)) for line in lines)))

    keys = for_look(listing((A, OTHER, "in"), (A, D, "in"), mark="1"))
    later = listing((B, D, "in"), (A, D, "out"), (A, OTHER, "in"))
    assert not finds(keys, later)
    assert finds(keys, later, user=B) and finds(keys, later, group=OTHER)
    assert not finds(keys, later, user=B, group=OTHER)


def test_a_look_at_a_text_of_many_lines_takes_the_line_with_the_values():
    keys = for_look(screen(view(f"{A} {OTHER} in\n{A} {D} in", mark="1")))
    assert finds(keys, screen(view(f"{A} {D} in\nmore")))
    assert not finds(keys, screen(view(f"{A} {OTHER} in\n{A} {D} inactive")))


def test_a_group_that_is_shown_by_its_display_name_is_tied_to_that():
    def listing(status):
        rows = box(view("Fire"), view("in")), box(view("Police"), view(status, mark="1"))
        return screen(view(A), box(*rows))

    keys = for_look(listing("in"))
    assert finds(keys, listing("in")) and not finds(keys, listing("out"))
