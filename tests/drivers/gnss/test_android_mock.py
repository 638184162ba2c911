import pytest

from drivers.errors import Refused, Unsupported
from harness.virtual.world import World
from tests.support.gnss import ROUTE, START, LocationInput, android_bench, bench, eventually


class Answering:
    """A phone that says nothing but what a test gives it, by a word of the command."""

    def __init__(self, **answers):
        self.answers = {"getprop": "34", "is-location-enabled": "true"} | answers

    def shell(self, args):
        return next((answer for word, answer in self.answers.items() if word in args), "")


def test_a_hold_is_repeated_and_make_safe_takes_the_permission_back():
    with android_bench() as made:
        assert [row.ok for row in made.gnss.diagnose()] == [True]
        made.gnss.start(ROUTE)
        made.world.sky.mock = None
        eventually(lambda: made.is_at(START))
        made.gnss.make_safe()
        with pytest.raises(Refused, match="SecurityException"):
            made.peer.shell(["cmd", "location", "providers", "add-test-provider", "gps"])


@pytest.mark.parametrize(
    ("mmi", "kind", "cause"),
    [
        (LocationInput(World()), Unsupported, "needs an adb shell"),
        (Answering(getprop="30"), Unsupported, "Android 12"),
        (Answering(**{"is-location-enabled": "false"}), Refused, "location is off"),
    ],
)
def test_an_unfit_device_is_named_by_the_doctor_and_by_start(mmi, kind, cause):
    with bench("android-mock", World(), mmi, {}, {"mmi": mmi}) as made:
        [row] = made.gnss.diagnose()
        assert not row.ok and cause in row.detail and row.remedy
        with pytest.raises(kind, match=cause):
            made.gnss.start(ROUTE)
        made.gnss.make_safe()


def test_a_complaint_from_the_phone_is_a_refusal():
    mmi = Answering(**{"add-test-provider": "java.lang.SecurityException"})
    refusal = pytest.raises(Refused, match=r"add-test-provider.*SecurityException")
    with bench("android-mock", World(), mmi, {}, {"mmi": mmi}) as made, refusal:
        made.gnss.start(ROUTE)
