"""What the Android driver tells about the phone: doctor's rows, the position fix, the log, the apps."""

import io
from urllib.parse import quote

import pytest
from PIL import Image

from drivers.base import Clock
from drivers.mmi.android.driver import LOG_KEPT
from drivers.mmi.android.link import phones
from harness.virtual.phone.ui_server import JavaException
from tests.support.phone import LOGIN, ROW, WHO, phone_rig

NO_SCREEN = JavaException("java.lang.SecurityException", "no accessibility")


@pytest.fixture
def rig():
    with phone_rig() as rig:
        yield rig


@pytest.mark.parametrize(
    ("spoil", "subject", "detail"),
    [
        (
            lambda phone: phone.faults.ui_answers.update(dumpWindowHierarchy=[NO_SCREEN]),
            "screen",
            "no accessibility",
        ),
        (
            lambda phone: phone.faults.ui_answers.update(dumpWindowHierarchy=["<hierarchy/>"] * 2),
            "screen",
            "no window",
        ),
        (
            lambda phone: phone.shell.settings.update({("global", "stay_on_while_plugged_in"): "0"}),
            "stay awake",
            "off",
        ),
        (lambda phone: setattr(phone.faults, "secure_lock", True), "screen lock", "PIN"),
        (lambda phone: setattr(phone.faults, "clock_ahead", 3600), "clock", "s ahead of"),
        (lambda phone: setattr(phone.faults, "clock_ahead", -1e9), "clock", "s behind"),
    ],
)
def test_doctor_names_what_would_spoil_a_run(rig, spoil, subject, detail):
    driver = rig.started()
    spoil(rig.phone)
    (failed,) = [row for row in driver.diagnose() if not row.ok]
    assert failed.subject == subject and detail in failed.detail and failed.remedy


def test_what_a_phone_will_not_tell_doctor_is_quoted_and_no_failure(rig):
    driver = rig.started()
    rig.phone.faults.shell_answers = {"dumpsys lock_settings": [(0, "Permission Denial: can't dump")]}
    (row,) = [row for row in driver.diagnose() if row.subject == "screen lock"]
    assert row.ok and "not known" in row.detail and "can't dump" in row.detail


def test_only_a_fix_made_after_the_reset_counts(rig):
    driver, sky = rig.started(), rig.world.sky
    for _ in range(2):
        sky.signal = lambda: (1.0, 2.0)
        assert Clock().poll(driver.has_fix, 30)
        driver.start()
        sky.reset(reacquire_s=1e9)
        assert not Clock().poll(driver.has_fix, 0.1)
        sky.reset(reacquire_s=0)


def test_a_fix_that_the_receiver_delivers_just_after_the_reset_is_stale(rig):
    driver, seen = rig.started(), []
    for time in ("1m0s", "1m0s500ms", "1m0s500ms", "1m40s"):
        rig.phone.faults.shell_answers = {"dumpsys location": [(0, f"Location[gps 1,2 et=+{time}]")]}
        seen.append(driver.has_fix())
        Clock().sleep(0.02)
    assert seen == [False, False, False, True]


@pytest.mark.parametrize("answer", [(0, "nothing of use"), (0, "Permission Denial: can't dump")])
def test_a_fix_is_unknown_where_adb_cannot_tell(rig, answer):
    rig.phone.faults.shell_answers = {"dumpsys location": [answer]}
    assert rig.started().has_fix() is None


@pytest.mark.parametrize("by", ["user", "process"])
def test_the_log_is_that_since_the_start_without_the_password_and_bounded(rig, by):
    if by == "process":
        rig.phone.faults.shell_answers = {
            "logcat -d -v threadtime -T": [(1, "logcat: Unknown option --uid")] * 9
        }
    android, driver = rig.phone.android, rig.started(actions={"log_in": []})
    android.write_log("of an earlier case")
    rig.phone.faults.clock_ahead = 1
    driver.start()
    driver.perform("log_in", LOGIN)
    android.write_log(f"POST {LOGIN['password']} {quote(LOGIN['password'], safe='')}")
    log = driver.app_log()
    assert "launching" in log and "POST *** ***" in log and "earlier" not in log
    for number in range(3000):
        android.write_log(f"{'x' * 80} {number}")
    driver.stop()
    log = driver.app_log()
    assert len(log) < LOG_KEPT + 50 and log.startswith("(earlier lines") and log.endswith(" 2999")


def test_a_log_that_cannot_be_read_is_noted(rig):
    rig.phone.faults.shell_answers = {"logcat": [(127, "sh: logcat: not found")] * 2}
    assert rig.started().app_log() == "" and "logcat: not found" in rig.notes[0]


def test_a_screenshot_is_a_jpeg_or_nothing(rig):
    driver = rig.started()
    assert Image.open(io.BytesIO(driver.screenshot())).format == "JPEG"
    rig.phone.faults.ui_answers = {"takeScreenshot": [None]}
    assert driver.screenshot() is None


def test_a_glance_takes_no_step(rig):
    driver, rig.app.rows = rig.started(), [ROW.format(**WHO)]
    assert not driver.glance("affiliated", WHO)
    rig.app.tab = "status"
    assert driver.glance("affiliated", WHO)


def test_phones_and_their_apps_are_listed(rig):
    driver = rig.started()
    assert phones(driver.options.adb) == [(rig.phone.serial, "device", "Virtual phone")]
    assert driver.apps() == ["example.app"]
    rig.phone.faults.state = "unauthorized"
    assert phones(driver.options.adb) == [(rig.phone.serial, "unauthorized", "")]
