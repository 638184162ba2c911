"""Each fault of the phone is recovered and noted, or is an error. None becomes a sighting."""

import socket
import subprocess

import pytest

from drivers.base import Clock
from drivers.errors import ClientExited, DriverError, LinkError, Refused
from drivers.mmi.android.profile import Step
from harness.virtual.phone.ui_server import JavaException
from harness.virtual.screen import Widget
from tests.support.phone import ROW, WHO, phone_rig

#: For a call that is meant to run out of time.
BRIEF = 0.05


@pytest.fixture
def rig():
    with phone_rig() as rig:
        yield rig


def next_case_starts_clean(rig, driver):
    driver.close()
    driver.open()
    driver.start()
    rig.app.events.clear()
    driver.perform("affiliate", WHO)
    driver.check()
    assert rig.app.events == ["Join"]


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ("unauthorized", "is unauthorised.*allow USB debugging"),
        ("offline", "is offline.*Replug"),
        ("unplugged", "not known to the adb server.*adb devices"),
    ],
)
def test_a_phone_that_adb_cannot_use_is_named_with_a_remedy(rig, state, message):
    class Hasty(Clock):
        def poll(self, condition, timeout, interval=0.05):
            return super().poll(
                condition, min(timeout, BRIEF) if rig.phone.faults.state != "device" else timeout
            )

    driver = rig.started(clock=Hasty())
    rig.phone.faults.state = state
    assert not driver.diagnose()[0].ok
    assert driver.evidence() == {}
    for call in (lambda: driver.shows("not_affiliated", WHO, 0), driver.open):
        with pytest.raises(LinkError, match=rf"phone \({rig.phone.serial}\) .*{message}"):
            call()
    rig.phone.faults.state = "device"
    next_case_starts_clean(rig, driver)


def test_a_missing_adb_server_is_never_started(rig, monkeypatch):
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: pytest.fail("adb was run"))
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(LinkError, match="no adb server") as raised:
            rig.driver(adb={"host": "127.0.0.1", "port": unused.getsockname()[1]}).open()
    assert raised.value.setting == "adb"


def test_a_silent_adb_server_is_given_up(rig):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        driver = rig.driver(adb={"host": "127.0.0.1", "port": silent.getsockname()[1]}, call_timeout=BRIEF)
        with pytest.raises(LinkError, match="did not answer adb shell within"):
            driver.open()


def test_a_screen_that_is_off_fails_the_check_and_is_woken_for_an_action(rig):
    driver = rig.started()
    rig.phone.switch_screen_off()
    with pytest.raises(DriverError, match="screen off"):
        driver.check()
    driver.perform("affiliate", WHO)
    assert rig.app.events == ["Join"]
    assert len(rig.notes) == 1 and "screen off" in rig.notes[0]


def test_permission_dialogs_fail_the_check_and_are_dismissed_for_a_look(rig):
    driver = rig.started()
    rig.app.rows = [ROW.format(**WHO)]
    rig.phone.ask_permission("record audio")
    rig.phone.ask_permission("take pictures")
    with pytest.raises(DriverError, match="record audio"):
        driver.check()
    assert driver.shows("affiliated", WHO, 0).seen
    assert ["pictures" in note for note in rig.notes] == [False, True]


@pytest.mark.parametrize("package", [None, "example.app"])
def test_the_apps_own_buttons_are_dismissed_only_by_a_selector_that_names_it(rig, package):
    allow = rig.app.button("Allow")
    rig.app.widgets = lambda: [Widget("text", "title"), *([] if "Allow" in rig.app.events else [allow])]
    driver = rig.driver(dismiss=[{"text": "Allow", "package": package}])
    driver.open()
    driver.start()
    driver.run_steps("affiliate", [Step(wait={"id": "title"})], WHO)
    assert ("Allow" in rig.app.events) == bool(package)


def lock(phone):
    phone.faults.secure_lock = True
    phone.switch_screen_off()


@pytest.mark.parametrize(
    ("strike", "message"),
    [
        (lambda phone: phone.ask_permission(), "permissioncontroller: .*record audio.*`dismiss`"),
        (lambda phone: phone.press_home(), r"in front of example\.app.*launcher"),
        (lambda phone: phone.crash_app(), "crash dialog.*keeps stopping.*logcat"),
        (lambda phone: phone.crash_app(restart=True), "has crashed"),
        (lock, "keyguard.*screen lock"),
    ],
    ids=["dialog", "other app", "crash", "silent restart", "lock"],
)
def test_a_hidden_or_crashed_app_gives_no_sighting_either_way(rig, strike, message):
    driver = rig.started(dismiss=[], timeout=BRIEF)
    strike(rig.phone)
    for name in ("affiliated", "not_affiliated", None):
        with pytest.raises(DriverError, match=message) as raised:
            driver.shows(name, WHO, 0) if name else driver.check()
        assert not isinstance(raised.value, ClientExited)
    rig.phone.faults.secure_lock = False
    rig.phone.switch_screen_off()
    next_case_starts_clean(rig, driver)


def test_a_crash_is_not_covered_up_by_dismissing_its_dialog(rig):
    driver = rig.started(dismiss=[{"text": "Close app"}], timeout=BRIEF)
    rig.phone.crash_app()
    with pytest.raises(DriverError, match=r"is not running example\.app"):
        driver.perform("affiliate", WHO)


def test_a_slow_screen_is_waited_for_and_noted(rig, monkeypatch):
    monkeypatch.setattr("drivers.mmi.android.steps.SLOW", 0)
    driver = rig.started()
    rig.phone.faults.slow_screen = 0.1
    driver.perform("affiliate", WHO)
    assert rig.app.events == ["Join"]
    assert any("slow screen" in note for note in rig.notes)


def test_a_screen_that_stays_blank_proves_no_absence(rig):
    driver = rig.started()
    rig.phone.faults.slow_screen = 600
    with pytest.raises(DriverError, match="On the screen: nothing"):
        driver.shows("not_affiliated", WHO, BRIEF)


@pytest.mark.parametrize("offline_for", [0, 0.1])
def test_a_reset_link_is_reconnected_and_noted(rig, offline_for):
    driver = rig.started()
    rig.phone.reset_link(offline_for)
    driver.perform("affiliate", WHO)
    assert rig.app.events == ["Join"]
    assert len(rig.notes) == 1 and "reconnected" in rig.notes[0]


@pytest.mark.parametrize("how", ["reset", "http-500"])
def test_a_lost_answer_repeats_a_look_but_never_a_tap(rig, how):
    driver = rig.started(actions={"affiliate": [{"tap": {"text": "Join"}}]})
    rig.phone.faults.lose_answer = {"dumpWindowHierarchy": how, "click": how}
    with pytest.raises(LinkError, match=r"tap \{text: Join\}.*may or may not have acted"):
        driver.perform("affiliate", WHO)
    assert rig.app.events == ["Join"]
    assert "reconnected" in rig.notes[0]
    next_case_starts_clean(rig, driver)


@pytest.mark.parametrize(
    ("stalled", "named"), [("dumpWindowHierarchy",) * 2, ("click", "tap"), ("pidof",) * 2]
)
def test_a_stalled_call_ends_at_its_limit(rig, stalled, named):
    driver = rig.started(call_timeout=0.7)
    rig.phone.faults.stall = {stalled}
    with pytest.raises(LinkError, match=f"did not answer .*{named}.* within 0.7 s. Restart"):
        driver.shows("not_affiliated", WHO, 0)
    rig.phone.faults.stall.clear()
    next_case_starts_clean(rig, driver)


def test_an_abort_ends_a_stalled_call(rig):
    class Aborted(BaseException):
        pass

    class AbortableClock(Clock):
        def sleep(self, seconds):
            if rig.phone.faults.stall:
                raise Aborted

    driver = rig.started(clock=AbortableClock(), call_timeout=600)
    rig.phone.faults.stall = {"click"}
    with pytest.raises(Aborted):
        driver.perform("affiliate", WHO)


def test_refused_taps_are_an_error_with_the_cause(rig):
    driver = rig.started()
    rig.phone.faults.refuse_taps = True
    with pytest.raises(Refused, match=r"tap \{id: tab_groups\}.*INJECT_EVENTS.*developer options"):
        driver.perform("affiliate", WHO)


STALE = JavaException("androidx.test.uiautomator.StaleObjectException", "the view is gone")


@pytest.mark.parametrize(
    ("method", "answer"),
    [
        ("dumpWindowHierarchy", STALE),
        ("dumpWindowHierarchy", "<hierarchy><node"),
        ("deviceInfo", None),
        ("setText", STALE),
        ("setText", False),
        ("setText", JavaException("androidx.test.uiautomator.UiObjectNotFoundException", "gone")),
    ],
)
def test_a_passing_fault_of_the_ui_server_is_ridden_out_and_noted(rig, method, answer):
    driver = rig.started()
    rig.phone.faults.ui_answers = {method: [answer, answer]}
    next_case_starts_clean(rig, driver)
    assert rig.notes and not rig.phone.faults.ui_answers[method]


@pytest.mark.parametrize("answer", [None, "<hierarchy/>"])
def test_one_empty_dump_does_not_fail_the_check(rig, answer):
    driver = rig.started()
    rig.phone.faults.ui_answers = {"dumpWindowHierarchy": [answer]}
    driver.check()
    assert not rig.phone.faults.ui_answers["dumpWindowHierarchy"]


def test_characters_that_xml_forbids_do_not_spoil_a_dump(rig):
    node = '<node package="example.app" text="&#55357;&#56832; a&#0;b\x01 &#55357;" bounds="[0,0][9,9]"/>'
    driver, rig.phone.faults.ui_answers = (
        rig.started(),
        {"dumpWindowHierarchy": [f"<hierarchy>{node}</hierarchy>"]},
    )
    assert driver.elements() == [{"text": "\U0001f600 a.b. \ufffd"}]


def test_one_stalled_read_is_repeated(rig):
    driver = rig.started(call_timeout=0.7)
    rig.phone.faults.lose_answer = {"dumpWindowHierarchy": "stall"}
    driver.check()
    assert "no answer" in rig.notes[0]


def test_a_lasting_fault_of_the_ui_server_is_quoted_with_its_text(rig):
    driver = rig.started(call_timeout=0.7)
    rig.phone.faults.ui_answers = {"dumpWindowHierarchy": [STALE] * 99}
    with pytest.raises(Refused, match="StaleObjectException: the view is gone"):
        driver.check()


@pytest.mark.parametrize(
    "command", ["pm path", "am force-stop", "am start", "pidof", "getprop", "dumpsys package"]
)
def test_a_failing_shell_command_is_repeated_and_else_quoted(rig, command):
    driver = rig.started()
    rig.phone.faults.shell_answers = {
        command: [(0, "cmd: Failure calling service: Broken pipe (32)"), (20, "")]
    }
    assert driver.identity()["app_version"] == "1.0"
    next_case_starts_clean(rig, driver)
    assert "Broken pipe" in rig.notes[0]
    rig.phone.faults.shell_answers = {command: [(255, "Security exception: not for the shell")]}
    with pytest.raises(Refused, match=f"refused `{command}.*not for the shell"):
        driver.identity()
        driver.start()


def test_a_lock_screen_is_opened_although_the_screen_is_on(rig):
    driver = rig.started()
    rig.phone.android.locked = True
    driver.perform("affiliate", WHO)
    assert rig.app.events == ["Join"] and "lock screen" in rig.notes[0]
