import sys
import threading

import adbutils
import psutil
import pytest
import uiautomator2

from drivers.base import Clock
from drivers.errors import LinkError
from harness.virtual.screen import Widget
from tests.support.phone import WHO, phone_rig

PROVIDERS = "cmd location providers"
MOVE = f"{PROVIDERS} set-test-provider-location gps --location 1.5,-2.5 --accuracy 3"


@pytest.fixture
def rig():
    with phone_rig() as rig:
        yield rig


@pytest.fixture
def adb(rig):
    return adbutils.AdbClient(**rig.phone.options()["adb"]).device_list()[0]


def test_the_libraries_as_they_come_can_work_the_phone(rig, adb):
    row = Widget(
        "group", children=(Widget("text", text="<a & 'b'>\0"),), on_tap=lambda: rig.app.events.append("row")
    )
    rig.app.widgets = lambda: [row, rig.app.button("Go"), Widget("password", text="secret")]
    device = uiautomator2.connect(adb)
    try:
        device.app_start("example.app", ".Main")
        device.click(700, 1500)
        device.xpath("""//*[@text="<a & 'b'>."]""").click()
        device.xpath("//android.widget.Button").click()
        assert rig.app.events == ["launch", "row", "Go"]
        assert "secret" not in device.dump_hierarchy()
        assert device.screenshot().size == (device.info["displayWidth"], device.info["displayHeight"])
    finally:
        rig.phone.reset_link()
        device.stop_uiautomator(wait=False)


def test_a_mock_location_needs_the_permission_and_an_enabled_provider(rig, adb):
    assert "SecurityException" in adb.shell(f"{PROVIDERS} add-test-provider gps")
    assert adb.shell("appops set 2000 android:mock_location allow") == ""
    assert "not a test provider" in adb.shell(MOVE)
    assert adb.shell(f"{PROVIDERS} add-test-provider gps; {MOVE}") == ""
    assert rig.world.sky.fix() is None
    assert adb.shell(f"{PROVIDERS} set-test-provider-enabled gps true; {MOVE}") == ""
    assert rig.world.sky.fix() == (1.5, -2.5)
    for wrong in ("--altitude 30", "--location 1", "--time soon"):
        assert adb.shell2(f"{MOVE} {wrong}").returncode == 255
    assert adb.shell(f"{PROVIDERS} remove-test-provider gps") == ""
    assert rig.world.sky.fix() is None


def test_an_unknown_command_or_serial_is_refused(rig, adb):
    assert adb.shell2("frobnicate").returncode == 127
    with pytest.raises(LinkError, match="not known to the adb server"):
        rig.driver(serial="OTHER").open()


@pytest.mark.skipif(sys.platform == "win32", reason="counts file descriptors")
def test_closing_ends_the_app_and_leaves_no_threads_or_descriptors():
    before = set(threading.enumerate()), psutil.Process().num_fds()
    with phone_rig() as rig:
        rig.started().perform("affiliate", WHO)
        rig.phone.close()
    assert rig.app.events[-1] == "stop"
    assert Clock().poll(lambda: set(threading.enumerate()) <= before[0], 30)
    assert psutil.Process().num_fds() <= before[1]
