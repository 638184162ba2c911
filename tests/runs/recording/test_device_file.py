import os
import sys
from pathlib import Path

import pytest

from harness.runs.recording.device_file import DeviceFile
from harness.runs.recording.yaml_edit import with_value
from harness.settings.document import Document
from harness.settings.errors import SettingsError

LOG_IN = ("mmi", "actions", "log_in")
STEPS = [{"tap": {"id": "go"}}, {"type": {"id": "user", "value": "{username}"}}, {"press": "enter"}]
TYPED = """\
# Our phone
name:   mine        # as on its label
imei: 001010123456789
mmi:
    driver: android
    actions:
        # The first screen
        log_in:   # since build 7
        - tap: {text: "a # b"}   # the big button
        log_out: [{tap: {id: out}}]

    # indications:
not_applicable: [5.10]
"""


def edited(text, path=LOG_IN, value=STEPS):
    return with_value(Document(Path("x.yaml"), text), path, value)


def test_only_the_entry_changes_and_its_comments_stay():
    before, after = TYPED.split("\n"), edited(TYPED).text.split("\n")
    assert after[:7] == before[:7] and after[-5:] == before[-5:]
    assert [line.strip() for line in after[7:-5]] == [
        "# since build 7",
        "# the big button",
        "log_in:",
        "- tap: {id: go}",
        '- type: {id: user, value: "{username}"}',
        "- press: enter",
    ]


@pytest.mark.parametrize(
    "text",
    [
        "name: a  # kept",
        "mmi: {driver: android, actions: {}}  # kept\nname: a\n",
        "---\nmmi:\n  actions:  # kept\nname: a\n...\n",
        'mmi:\n  "actions": {\n    log_in: [],  # kept\n  }\nname: a\n',
        "name: a\nmmi:\n  actions:\n    log_in: &same  # kept\n      - press: back\n    log_out: *same\n",
        "name: a\nx: &base\n  actions: {log_out: []}  # kept\nmmi:\n  <<: *base\n",
        '# kept\n{"name": "a", "mmi": {"actions": {}}}',
    ],
)
def test_any_style_of_file_keeps_its_other_values_and_its_comments(text):
    before, after = Document(Path("x.yaml"), text).data, edited(text)
    actions = (before.get("mmi") or {}).get("actions") or {}
    assert after.data == before | {"mmi": before.get("mmi", {}) | {"actions": actions | {"log_in": STEPS}}}
    assert after.text.count("# kept") == 1


@pytest.mark.parametrize(
    "text", ["", "null", "~", "a: b # c", 'it\'s "x"', r"\d+\n", "!x", "Войти", "a\u2028b\n"]
)
def test_any_text_is_read_back_as_it_was(text):
    steps = [{"if_shown": {"text": text}, "or_shown": {"id": "x"}, "then": [{"tap": {"text": text}}]}]
    assert edited(TYPED, value=steps).data["mmi"]["actions"]["log_in"] == steps


def test_a_section_goes_with_its_last_entry():
    assert edited(edited("mmi:\n  driver: android\n").text, value=None).text == "mmi:\n  driver: android\n"


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")])
def test_saving_keeps_a_copy_the_line_ends_and_what_was_edited_meanwhile(tmp_path, encoding, end):
    path = tmp_path / "mine.yaml"
    path.write_bytes(original := f"# Prüfstand\n{TYPED}".replace("\n", end).encode(encoding))
    file = DeviceFile.choose(str(path), None, None)
    file.save({LOG_IN: STEPS}, bool)
    path.write_bytes(path.read_bytes() + f"release: 15{end}".encode())
    file.save({("mmi", "actions", "log_out"): None}, bool)
    assert path.read_bytes().startswith(f"# Prüfstand{end}# Our phone{end}".encode())
    data = Document.read(path).data
    assert (data["release"], data["mmi"]["actions"]) == ("15", {"log_in": STEPS})
    assert file.backup.read_bytes() == original and len(list(tmp_path.iterdir())) == 2


def test_a_save_that_fails_leaves_the_file_as_it_was(tmp_path, monkeypatch):
    def refuse(document):
        raise SettingsError("wrong")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "mine.yaml"
    path.write_text(TYPED)
    file = DeviceFile.choose(str(path), None, None)
    with pytest.raises(SettingsError, match="wrong"):
        file.save({LOG_IN: STEPS}, refuse)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(SettingsError, match="No space left on device"):
        file.save({LOG_IN: STEPS}, bool)
    assert {one.name: one.read_text() for one in tmp_path.iterdir()} == {
        "mine.yaml": TYPED,
        "mine.yaml.bak": TYPED,
    }


@pytest.mark.skipif(sys.platform == "win32", reason="Links and modes are those of POSIX")
def test_a_link_stays_a_link_and_the_file_keeps_its_mode(tmp_path):
    real, link = tmp_path / "real.yaml", tmp_path / "mine.yaml"
    real.write_text(TYPED)
    real.chmod(0o640)
    link.symlink_to(real)
    DeviceFile.choose(str(link), None, None).save({LOG_IN: STEPS}, bool)
    assert link.is_symlink() and "id: go" in real.read_text() and real.stat().st_mode & 0o777 == 0o640


def test_a_shipped_file_is_copied_under_a_new_name_and_never_changed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    practice, copy = DeviceFile.choose(None, None, None), DeviceFile.choose("mcop", None, None)
    assert practice.path.resolve() == tmp_path / "config/devices/virtual-phone-recorded.yaml"
    assert "actions" not in practice.read().data["mmi"]
    assert copy.read().data["name"] == "mcop-recorded" and "log_in" in copy.read().data["mmi"]["actions"]
    assert not list(tmp_path.iterdir())


def test_a_copy_in_another_folder_still_finds_its_documents(tmp_path):
    (tmp_path / "mine.yaml").write_text("documents: {group: group.xml}\n")
    copy = DeviceFile.choose(str(tmp_path / "mine.yaml"), None, tmp_path / "other/copy.yaml")
    assert copy.read().data == {"documents": {"group": str(tmp_path / "group.xml")}, "name": "copy"}
