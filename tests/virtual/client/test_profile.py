"""virtual-phone.yaml, played by the Android driver on the app's real screens."""

from contextlib import closing

from drivers.base import Clock, Context
from drivers.mmi.android.driver import AndroidMmi
from drivers.mmi.android.profile import AndroidOptions
from harness.settings.load import load_device, read
from harness.virtual.phone import Phone


def test_the_profile_scrolls_down_to_a_control_and_back_up_to_log_out(launch):
    bench = launch(start=False)
    network = bench.network
    _, drivers = load_device(read("device", "virtual-phone"), [])
    with closing(Phone(bench.world, bench.app)) as phone:
        phone.start()
        options = AndroidOptions(**dict(drivers["mmi"].options) | phone.options())
        with closing(AndroidMmi(options, Context(Clock(), lambda *_: None, lambda _: None))) as mmi:
            mmi.open()
            mmi.start()
            mmi.perform("log_in", {"username": "anna", "password": "secret"})
            network.serve("REGISTER")
            network.serve("PUBLISH")
            mmi.perform("subscribe_settings", {})
            network.notify(network.serve("SUBSCRIBE"), "")
            assert b"unsubscribe_settings" not in mmi.evidence()["tree.xml"]
            mmi.perform("unsubscribe_settings", {})
            assert network.serve("SUBSCRIBE").get_header("Expires") == "0"
            mmi.perform("log_out", {"username": "anna", "password": "secret"})
            assert network.serve("PUBLISH").get_header("Expires") == "0"
