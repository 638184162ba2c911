"""The recorder's rules, on the virtual phone and without a page."""

import threading
from contextlib import closing

import pytest

from harness.runs.recording.device_file import DeviceFile
from harness.runs.recording.entries import ENTRIES
from harness.runs.recording.errors import RecordingError
from harness.runs.recording.session import RecordingSession
from harness.runs.recording.traffic import Traffic
from harness.settings.document import Document
from harness.settings.files import locate

_STATION = """
ss: {host: 127.0.0.1, sip_port: 0}
timeouts: {indication: 0.3, quiet: 0}
"""


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """Records into a copy of the virtual phone's whole profile."""
    folder = tmp_path_factory.mktemp("recording")
    text = locate("device", "virtual-phone").read_text()
    (folder / "mine.yaml").write_text(text.replace("name: virtual-phone", "name: mine"))
    (folder / "quick.yaml").write_text(_STATION)
    file = DeviceFile.choose(str(folder / "mine.yaml"), None, None)
    with closing(RecordingSession(file, str(folder / "quick.yaml"))) as session:
        assert do(session, session.open_bench) == ""
        yield session


def do(session, task, *arguments):
    session.submit("", lambda: task(*arguments)).result(120)
    return session.trouble


def key_of(session, label):
    session.mirror.refresh()
    return next(
        one.key for one in session.mirror.picture.elements if label in (one.label, one.label[-len(label) :])
    )


def tap(session, label):
    return do(session, session.recorder.tap, 0, 0, key_of(session, label))


def type_into(session, label, text):
    return do(session, session.recorder.type, 0, 0, text, key_of(session, label))


def in_file(session, name):
    _, section, _ = ENTRIES[name].path
    return Document.read(session.file.path).data["mmi"][section].get(name)


def test_an_entry_is_recorded_again_replayed_and_undone(session):
    recorder, entry = session.recorder, ENTRIES["activate_alias"]
    old = in_file(session, entry.name)
    do(session, recorder.record, entry)
    type_into(session, "alias", "a slip")
    type_into(session, "alias", recorder.settings.pixit.alias)
    stale = key_of(session, "Activate")
    tap(session, "Groups")
    assert "screen had changed" in do(session, recorder.tap, 0, 0, stale)
    do(session, recorder.undo_step)
    assert [one.met for one in recorder.conditions(recorder.draft)] == [True, False]
    assert in_file(session, entry.name) == old
    assert tap(session, "Activate") == do(session, recorder.keep) == ""
    assert in_file(session, entry.name) == [
        {"type": {"id": "alias", "value": "{alias}"}},
        {"tap": {"id": "activate_alias"}},
    ]
    assert do(session, recorder.replay, entry) == "" and recorder.replayed[entry.name]

    do(session, recorder.remove, entry)
    assert in_file(session, entry.name) is None
    assert do(session, recorder.undo_save, entry) == do(session, recorder.undo_save, entry) == ""
    assert in_file(session, entry.name) == old
    assert "nothing to undo" in do(session, recorder.undo_save, entry)


def test_no_step_takes_a_secret(session):
    device = session.recorder.settings.device
    do(session, session.recorder.record, ENTRIES["subscribe_affiliation"])
    for text in (device.login.password, "{password}", f"x{device.login.password}y", device.usim.k.hex()):
        assert "never stores a secret" in type_into(session, "user", text)
    assert not session.recorder.draft.gestures


def test_a_look_that_matches_in_the_opposite_state_is_refused(session):
    recorder, pixit = session.recorder, session.recorder.settings.pixit
    do(session, recorder.record, ENTRIES["affiliated"])
    do(session, recorder.set_mode, "point")
    for label in ("Status", f"is affiliated to {pixit.group_a}"):
        assert "also matches when the user is not affiliated" in tap(session, label)
        assert "Point at" in do(session, recorder.keep)
    assert tap(session, f"is affiliated to {pixit.group_d}") == ""
    assert recorder.draft.look == in_file(session, "affiliated")


def test_a_status_that_leaves_the_list_is_recorded_as_absent(session):
    recorder = session.recorder
    do(session, recorder.record, ENTRIES["not_affiliated"])
    assert do(session, recorder.point_at_absence) == ""
    assert recorder.draft.look == {
        "within": {"id": "status"},
        "absent": in_file(session, "affiliated")["look"],
    }
    (doubt,) = [one.text for one in recorder.conditions(recorder.draft) if not one.met]
    assert "deaffiliating" in doubt


def test_a_request_that_is_shown_before_it_is_sent_is_refused(session):
    do(session, session.recorder.record, ENTRIES["affiliation_requested"])
    do(session, session.recorder.set_mode, "point")
    left = f"is no longer affiliated to {session.recorder.settings.pixit.group_d}"
    for label in ("Log out", left):
        assert "also matches when there is no request" in tap(session, label)


def test_closing_ends_the_task_under_way_and_switches_the_cell_off(tmp_path, monkeypatch):
    records, waiting = [], threading.Event()
    monkeypatch.setattr(Traffic, "__call__", lambda self, record: records.append(record))
    with closing(RecordingSession(DeviceFile.choose(None, None, tmp_path / "other.yaml"))) as session:
        assert do(session, session.open_bench) == ""
        session.submit("Waiting", lambda: waiting.set() or session.clock.sleep(600))
        assert waiting.wait(60)
        with pytest.raises(RecordingError, match="busy: Waiting"):
            session.submit("", session.open_bench)
    switched = [
        one["text"].split()[-1] for one in records if one["kind"] == "wire" and ":CELL:STAT " in one["text"]
    ]
    assert "ON" in switched and switched[-1] == "OFF"
    assert not list(tmp_path.iterdir())
