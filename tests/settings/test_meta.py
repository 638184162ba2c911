from pathlib import Path

import pytest

from harness.settings.document import Document
from harness.settings.errors import SettingsError
from harness.settings.load import load_device
from harness.settings.meta import check_meta, parse_meta


def device(text):
    return load_device(Document(Path("d.yaml"), "mmi: {driver: operator}\n" + text), ["5.3", "5.9"])[0]


def test_labels_are_the_same_from_arguments_a_form_and_a_file():
    expected = {"build": "7.10", "Ticket": "a=b"}
    assert parse_meta(["Build = 7.10", "Ticket=a=b"]) == expected
    assert check_meta({"build": "7.10 ", "Ticket": "a=b", "note": ""}) == expected
    assert device("meta: {build: 7.10, Ticket: a=b, note: }").meta == expected


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        (["build"], "'build' has no value"),
        (["build="], "has no value"),
        (["=7"], "a key must be"),
        (["build=1", "BUILD=2"], "'build' is given twice"),
        (["note=\x1b[2J"], "U\\+001B"),
        (["note=\udce9"], "U\\+DCE9"),
        (["note=" + "x" * 2001], "longer than 2000"),
        ([f"k{n}=v" for n in range(51)], "more than 50 keys"),
    ],
)
def test_a_bad_label_is_refused_by_cause(pairs, cause):
    with pytest.raises(SettingsError, match=cause):
        parse_meta(pairs)


def test_a_bad_label_in_a_file_comes_with_its_line():
    with pytest.raises(SettingsError, match="line 2: meta: 'build' must be text"):
        device("meta: {build: [1]}")


@pytest.mark.parametrize("entry", ["5.3/TP3", "5.3 TP 3", "5.3/tp3", "TC 5.3 / TP-03", "5.3TP3"])
def test_a_test_purpose_can_be_left_out(entry):
    loaded = device(f"not_applicable: [5.9, {entry}]")
    assert loaded.not_applicable == ("5.9", "5.3/TP3")
    assert (loaded.left_out("5.3"), loaded.left_out("5.9")) == ({3}, set())
