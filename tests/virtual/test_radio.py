from types import SimpleNamespace

import pytest

from harness.virtual.radio import Network, Radio

NETWORK = Network(lambda usim: usim.k == b"key", 69)


@pytest.fixture
def time():
    return SimpleNamespace(now=0.0)


@pytest.fixture
def radio(time):
    radio = Radio(lambda: time.now)
    radio.insert_usim("001010123456789", "xor", b"key")
    radio.switch_cell(NETWORK)
    time.now = 1
    assert radio.carry()
    return radio


@pytest.mark.parametrize(
    "break_it",
    [
        lambda radio: radio.switch_cell(None),
        lambda radio: radio.switch_cell(Network(NETWORK.admits, 69, routes=lambda: False)),
        lambda radio: radio.switch_ue(False),
        lambda radio: radio.plug(False),
        lambda radio: radio.detach(),
        lambda radio: radio.insert_usim("001010123456789", "xor", b"other"),
    ],
    ids=["cell off", "no IP network", "radio off", "no cable", "detached", "wrong key"],
)
def test_no_packet_gets_through_a_broken_path(time, radio, break_it):
    break_it(radio)
    time.now = 100
    assert not radio.carry()


def test_wifi_needs_no_cell():
    assert Radio(lambda: 0, wifi=True).carry()


def test_inactivity_counts_from_the_last_packet_and_a_packet_reconnects(time, radio):
    events = []
    radio.on_event = lambda event, when, bearer: events.append((event, when))
    radio.set_inactivity(2)
    for time.now in (2.5, 4, 10):
        assert radio.carry()
    assert events == [("released", 6), ("connected", 10)]


def test_a_bearer_outlives_a_release_but_not_a_detach(time, radio):
    bearer = radio.add_bearer(65)
    radio.release()
    assert radio.status().dedicated == {bearer: 65}
    radio.switch_ue(False)
    radio.switch_ue(True)
    time.now = 2
    assert radio.status().bearers == {5: 69}
