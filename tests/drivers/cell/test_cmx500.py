import pytest

from drivers.cell.cmx500 import AREA, CELL, PLMN, Cmx500
from drivers.errors import Outage, Refused
from harness.virtual.instruments.scpi_syntax import ScpiError, Word
from tests.support.cells import USIM, cell_rig


@pytest.fixture
def rig():
    with cell_rig("cmx500") as rig:
        yield rig.attach()


def test_the_station_file_reaches_the_instrument():
    typed = {"band": "28", "bandwidth": "1.4", "mcc": "262", "mnc": "007", "level": "-70.5", "tac": "9"}
    with cell_rig("cmx500", **typed, pci="17", apn="mcx.example") as rig:
        objects = rig.attach().box.objects
        radio = {"band": 28, "earfcn": 9435, "down": "B014", "up": "B014", "level": -70.5, "pci": 17}
        assert radio.items() <= objects["cell"][CELL].items()
        assert (objects["plmn"], objects["area"]) == (
            {PLMN: {"mcc": "262", "mnc": "007"}},
            {AREA: {"tac": 9}},
        )
        assert (rig.box.state["apn"], rig.box.state["inactivity"]) == ("mcx.example", "OFF")


def test_the_bearers_are_those_of_the_specification_and_nothing_is_substituted(rig):
    rig.cell.activate_bearer()
    assert rig.radio.status().bearers == {5: 69, 6: 65}
    assert (rig.box.bearer[0], rig.box.bearer[-2:]) == (5, (5004, 5005))
    rig.cell.deactivate_bearer()
    rig.cell.release()
    assert Cmx500.substitutions(rig.cell.options) == rig.seen.deviations == []


def test_a_second_start_keeps_what_was_set_by_hand_and_switches_other_cells_off(rig):
    rig.box.objects["cell"]["lab's own"] = dict(rig.box.objects["cell"][CELL])
    rig.cell.start(USIM)
    rig.until(rig.cell.attached)
    assert [name for name, cell in rig.box.objects["cell"].items() if "on" in cell] == [CELL]


def test_what_must_be_set_by_hand_is_said_by_the_diagnosis_and_the_run(rig):
    by_hand = {row.subject: row.detail for row in rig.cell.diagnose() if "by hand" in row.detail}
    assert {"USIM", "P-CSCF", "default bearer"} <= by_hand.keys()
    assert "127.0.0.1" in by_hand["P-CSCF"]
    assert "by hand" in rig.seen.notes[0]


@pytest.mark.parametrize("bad", [{"level": "-10"}, {"band": "6"}])
def test_a_value_that_the_instrument_refuses_blames_its_option(bad):
    with cell_rig("cmx500", **bad) as rig:
        with pytest.raises(Refused) as refusal:
            rig.attach()
        assert refusal.value.setting in bad
        assert not rig.radio.status().cell_on


def test_a_core_network_without_resources_is_quoted_and_starts_once_it_has_them():
    with cell_rig("cmx500") as rig:
        rig.box.capacity = 0
        with pytest.raises(Refused, match=r"gives EXH\. Delete the cells"):
            rig.attach()
        assert not rig.cell.diagnose()[0].ok
        rig.box.capacity = 1
        assert rig.attach().radio.carry()


def test_a_default_bearer_of_another_qci_is_changed_as_a_deviation():
    with cell_rig("cmx500") as rig:
        rig.box.default_qci = 9
        rig.attach().cell.release()
        assert rig.radio.status().bearers == {5: 69}
        assert "QCI 9" in rig.seen.deviations[0]


def test_a_default_bearer_that_cannot_be_changed_is_an_error():
    def refuse(*_):
        raise ScpiError(-224)

    with cell_rig("cmx500") as rig:
        rig.box.default_qci = 9
        rig.box.command("CONFigure:SIGNaling:LTE:UE:BEARer", refuse, Word(), Word(), Word())
        with pytest.raises(Refused, match=r"Q9, not Q69.*by hand"):
            rig.attach().cell.release()


def test_a_release_that_is_never_seen_is_a_deviation():
    with cell_rig("cmx500", state_timeout=0.3) as rig:
        rig.attach().radio.release = lambda: None
        rig.box.later = lambda *_: None
        rig.cell.release()
        assert "never seen idle" in rig.seen.deviations[0]


def test_the_watch_sees_a_radio_link_failure(rig):
    rig.box.later("CRE", 1e6)
    with pytest.raises(Outage, match="radio link failure"):
        rig.cell.watch()
