"""`mcxbench record` in Chromium, used as a new user would."""

import json
import re
import signal
import socket
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import httpx
import pytest
from fastapi.routing import iter_route_contexts
from playwright.sync_api import expect

from harness.cli.record import record
from harness.runs.recording.device_file import DeviceFile
from harness.runs.recording.session import RecordingSession
from harness.settings.document import Document
from harness.settings.errors import SettingsError
from harness.web.access import AccessRules
from harness.web.record.app import recorder_app
from harness.web.web_server import WebServer
from tests.support.browser import button
from tests.support.lab import kill
from tests.support.phone import phone_rig
from tests.support.runs import COMMAND, mcxbench

MARKUP = "<img src=x onerror=alert(1)>"
GROUP = "Groups", ("user", "User"), ("group", "Group")
#: What the user clicks on the phone for each entry. A pair is a field and the value that is offered for it.
CLICKS = {
    "log_in": ["Log in", ("user", "Username"), ("password", "Password"), "Continue"],
    "log_out": ["Log out"],
    "subscribe_affiliation": ["Groups", ("user", "User"), "Follow status"],
    "affiliate": [("group", "Group"), "Affiliate"],  # The user field is still filled in.
    "affiliated": [re.compile("is affiliated to sip:group-d")],
    "deaffiliate": ["De-affiliate"],
    "not_affiliated": [re.compile("is no longer affiliated")],
    "request_affiliation": [("user", "User"), "Ask to affiliate"],
    "unsubscribe_affiliation": [("user", "User"), "Stop following"],
    "affiliation_requested": [re.compile("^Request to affiliate")],
    "accept_affiliation": ["Accept"],
    "change_selected_group": [*GROUP, "Change selected group"],
    "subscribe_settings": ["Settings", "Follow service settings"],
    "resubscribe_settings": ["Renew"],
    "unsubscribe_settings": [None, "Stop following service settings"],
    "subscribe_alias": ["Alias", "Follow status"],
    "activate_alias": [("alias", "Alias"), "Activate"],
    "deactivate_alias": ["Deactivate"],
    "unsubscribe_alias": ["Stop following"],
    "reset_time_and_location": ["Settings", "Reset time and location"],
}


def at_rest(page, selector=""):
    page.wait_for_function(
        "wanted => document.querySelector(wanted)", arg=f"main[aria-busy=false] {selector}"
    )


def click(page, what):
    screen = page.locator("#picture")
    if what is None:
        button(page, "Scroll down").click()
    elif isinstance(what, tuple):
        button(screen, what[0]).click()
        page.locator("#typing").get_by_role("button", name=re.compile(f"^{what[1]} ")).click()
    else:
        if isinstance(what, re.Pattern):
            button(page, "Point at it").click()
        button(screen, what).click()
    at_rest(page)
    assert page.locator("#trouble").all_inner_texts() == []


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process")
def test_the_whole_profile_is_recorded_from_nothing_and_the_six_cases_pass(tmp_path, visit, request):
    process = subprocess.Popen(
        [*COMMAND, "record", "--port", "0"], cwd=tmp_path, stdout=subprocess.PIPE, encoding="utf-8"
    )
    request.addfinalizer(lambda: kill(process))
    page = visit(process.stdout.readline().split()[-1])
    expect(page.locator("#entries")).to_contain_text("0 of 20 saved")
    for name, clicks in CLICKS.items():
        at_rest(page, f"#entry-{name} [aria-current]")
        for what in clicks:
            click(page, what)
        if name == "affiliate":
            expect(page.locator("#traffic")).to_contain_text("PUBLISH")
        button(page, "Save and go on").click()
    command = page.locator("#complete code").inner_text().split()
    assert "bench-login-1" not in page.content()
    page.goto("about:blank")
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 0

    (file,) = (tmp_path / "config/devices").iterdir()
    text, profile = file.read_text(), Document.read(file).data["mmi"]
    assert [*profile["actions"], *profile["indications"]] == sorted(
        CLICKS, key=profile["indications"].__contains__
    )
    assert not re.search("sip:[a-z]|user-a|bench-login-1|xpath", text)
    done = mcxbench(*command[1:], "--out", "run", cwd=tmp_path)
    cases = json.loads((tmp_path / "run/result.json").read_text())["cases"]
    assert (done.returncode, [case["verdict"] for case in cases]) == (0, ["pass"] * 6), done.stdout


@pytest.fixture
def recorder(tmp_path, monkeypatch):
    """Serves the recorder for a device that has no file yet, on a station with no cell."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "desk.yaml").write_text("ss: {host: 127.0.0.1, sip_port: 0}\n")
    session, access = RecordingSession(DeviceFile.choose(None, "mine", None), "desk.yaml"), AccessRules()
    with closing(WebServer(recorder_app(session, access), access, 0)) as server, closing(session):
        server.start()
        yield server


def test_a_new_device_is_set_up_from_the_phones_of_a_named_adb_server(tmp_path, recorder, visit):
    with phone_rig() as rig:
        app, adb = rig.app, rig.phone.options()["adb"]
        app.widgets = lambda: [app.field("pin", "password"), app.button(MARKUP)]
        rig.phone.faults.ui_answers["takeScreenshot"] = [None] * 10_000  # The app forbids screenshots.
        page = visit(recorder.url, expected="status of 422")
        assert recorder.app.state.session.phones is None
        page.get_by_label("adb server").fill("no port")
        button(page, "Find phones").click()
        expect(page.locator(".cause")).to_contain_text("is not the host and port")
        page.get_by_label("adb server").fill(f"{adb['host']}:{adb['port']}")
        button(page, "Find phones").click()
        page.get_by_label("App", exact=True).select_option(label="example.app")
        page.get_by_label("Log-in: password").fill("#Secret 1")
        button(page, "Save and record").click()

        for text in ("a guess", "#Secret 1"):
            button(page.locator("#picture"), "pin").click()
            page.keyboard.type(f"{text}\n")
            at_rest(page)
            expect(page.locator("#trouble")).to_have_count(int(text == "a guess"))
        expect(page.locator("#picture text", has_text=MARKUP)).to_be_visible()
        rig.phone.ask_permission()
        click(page, "Allow")
        click(page, MARKUP)
        assert (app.fields, app.events[-1]) == ({"pin": "#Secret 1"}, MARKUP)
        button(page, "Save anyway").click()
        expect(page.locator("#entries")).to_contain_text("1 of 20 saved")
        assert "Secret" not in page.content()
        recorder.app.state.session.close()
    saved = Document.read(tmp_path / "config/devices/mine.yaml").data
    assert (saved["name"], saved["login"]["password"], len(saved["mmi"]["dismiss"])) == (
        "mine",
        "#Secret 1",
        1,
    )
    assert saved["mmi"]["actions"] == {
        "log_in": [{"type": {"id": "pin", "value": "{password}"}}, {"tap": {"text": MARKUP}}]
    }


def test_every_route_has_the_consoles_guards(recorder):
    routes = [
        (method, re.sub(r"\{.*?\}", "1", route.path))
        for route in iter_route_contexts(recorder.app.routes)
        for method in route.methods
    ]
    assert ("POST", "/touch") in routes
    with httpx.Client(base_url=recorder.url, trust_env=False) as web:
        for method, path in routes:
            assert web.request(method, path, headers={"Host": "other.example"}).status_code == 400
            if method == "POST":
                assert web.post(path, headers={"Origin": "http://other.example"}).status_code == 403
        assert web.post("/touch", data={"key": "tap", "argument": "1 1"}).status_code == 409


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"device": "virtual-fone"}, "Did you mean 'virtual-phone'"),
        ({"device": "console-client"}, "only an Android app"),
        ({"new": "a/b"}, "is not a name"),
        ({"new": "mine", "station": "none-such"}, "no station 'none-such'"),
        ({"out": Path("broken.yaml")}, "broken.yaml, line"),
        ({"host": "0.0.0.0"}, "needs a token"),
    ],
)
def test_bad_options_are_refused_before_anything_starts(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MCXBENCH_TOKEN", raising=False)
    monkeypatch.setattr(socket.socket, "bind", lambda *_: pytest.fail("it tried to bind"))
    Path("broken.yaml").write_text("mmi: [")
    with pytest.raises(SettingsError, match=cause):
        record(**options)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mmi: ["]
