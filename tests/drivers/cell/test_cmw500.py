import pytest
from pydantic import ValidationError

from drivers.cell.cmw500 import Cmw500, Cmw500Options
from drivers.cell.options import EARFCNS
from drivers.errors import Refused
from harness.virtual.instruments.scpi_syntax import ScpiError
from tests.support.cells import USIM, cell_rig

ADDRESS = "TCPIP::127.0.0.1::5025::SOCKET"


@pytest.fixture
def rig():
    with cell_rig("cmw500") as rig:
        yield rig.attach()


def test_the_station_file_reaches_the_instrument():
    typed = {"band": "28", "bandwidth": "10", "mcc": "262", "mnc": "007", "level": "-70.5", "tac": "9"}
    with cell_rig("cmw500", **typed, pci="17", apn="mcx.example", cable_loss="1.5") as rig:
        expected = {"band": "OB28", "earfcn": 9435, "bandwidth": "B100", "level": -70.5, "tac": 9, "pci": 17}
        expected |= {"mcc": 262, "mnc": 7, "mnc_digits": "THR", "loss_in": 1.5, "loss_out": 1.5}
        expected |= {"apn": "mcx.example", "ims": "EXT", "p_cscf_v4": "127.0.0.1"}
        assert expected.items() <= rig.attach().box.state.items()


@pytest.mark.parametrize(("band", "earfcn"), [(1, 300), (14, 5330), (20, 6300), (38, 38000), (41, 40620)])
def test_the_default_channel_is_mid_band(band, earfcn):
    with cell_rig("cmw500", band=band) as rig:
        assert rig.attach().box.state["earfcn"] == earfcn


def test_no_two_bands_share_a_channel():
    edges = [edge for band in sorted(EARFCNS) for edge in EARFCNS[band]]
    assert edges == sorted(set(edges))


def test_an_ipv6_ss_becomes_the_ipv6_p_cscf():
    with cell_rig("cmw500", ss_host="::1") as rig:
        assert rig.attach().box.state["p_cscf_v6"] == "::1"


@pytest.mark.parametrize(
    "bad",
    [
        {"band": "99"},
        {"earfcn": "300"},
        {"bandwidth": "7"},
        {"mnc": "1"},
        {"mcc": "1"},
        {"apn": "a';*RST"},
        {"rf_path": "SUW1,RF1C,RX1,RF1C,TX1;*RST"},
    ],
)
def test_a_bad_option_is_rejected_before_anything_is_sent(bad):
    with pytest.raises(ValidationError) as error:
        Cmw500Options(address=ADDRESS, **bad)
    assert [each["loc"] for each in error.value.errors()] == [tuple(bad)]


@pytest.mark.parametrize("bad", [{"level": "-10"}, {"rf_path": "SUW1,RF9C,RX1,RF1C,TX1"}, {"band": "6"}])
def test_a_value_that_the_instrument_refuses_blames_its_option(bad):
    with cell_rig("cmw500", **bad) as rig:
        with pytest.raises(Refused) as refusal:
            rig.attach()
        assert refusal.value.setting in bad
        assert not rig.radio.status().cell_on


def test_the_substitutions_cover_both_bearers_release_and_paging():
    text = " ".join(Cmw500.substitutions(Cmw500Options(address=ADDRESS)))
    assert all(word in text for word in ("QCI 69", "QCI 65", "RRC release", "page"))


def test_a_bearer_goes_up_and_down_by_the_strings_of_the_catalogue(rig):
    rig.seen.lines.clear()
    rig.cell.activate_bearer()
    assert rig.radio.status().bearers == {5: 5, 6: 1}
    rig.cell.deactivate_bearer()
    assert [line for line in rig.seen.sent if not line.endswith("?")] == [
        "PREP:LTE:SIGN1:CONN:DEDB '5 (mcptt)',VOIC,5004,5005",
        "CALL:LTE:SIGN1:PSW:ACT CONN",
        "CONF:LTE:SIGN1:CONN:DEDB '6 (->5, Voice)'",
        "CALL:LTE:SIGN1:PSW:ACT DISC",
    ]


def test_paging_is_left_to_the_first_downlink_packet(rig):
    rig.cell.release()
    assert not rig.cell.page()
    assert rig.radio.status().dedicated == {}


def test_firmware_that_ignores_a_live_change_of_keep_rrc_gets_a_remedy_that_works():
    with cell_rig("cmw500", state_timeout=0.2) as rig:
        rig.box.live_keep_rrc = False
        with pytest.raises(Refused, match=r"did not complete .*KRRC OFF.*set keep_rrc to false"):
            rig.attach().cell.release()
        assert rig.box.state["keep_rrc"]
    with cell_rig("cmw500", keep_rrc="false") as rig:
        rig.box.live_keep_rrc = False
        rig.attach().cell.release()
        assert not rig.radio.status().connected


def test_check_notices_a_queued_error_and_a_stopped_dau(rig):
    rig.box.queue_error(ScpiError(-240))
    with pytest.raises(Refused, match="Hardware error"):
        rig.cell.check()
    rig.cell.command("SOUR:DATA:CONT:STAT OFF")
    with pytest.raises(Refused, match="no longer has its DAU on"):
        rig.cell.check()


def test_a_queued_error_does_not_keep_rf_on(rig):
    rig.box.queue_error(ScpiError(-240))
    rig.cell.make_safe()
    assert not rig.radio.status().cell_on


def test_the_diagnosis_names_what_is_not_installed():
    with cell_rig("cmw500", band=38, timeout=0.5) as rig:
        rig.box.installed = ["KS500"]
        signalling, dau = rig.cell.diagnose()
        assert (signalling.ok, signalling.detail) == (False, "CMW-KS550 is not listed")
        assert not dau.ok
        assert "Hardware missing" in dau.detail


def test_an_unknown_state_does_not_pass_for_a_release(rig):
    rig.box.command("SENSe:LTE:SIGNaling<i>:RRCState?", lambda: "INV")
    with pytest.raises(Refused, match="unknown state 'INV'"):
        rig.cell.release()


def test_without_the_reset_hand_made_settings_stay():
    with cell_rig("cmw500", reset="false") as rig:
        rig.box.state["several_defaults"] = True
        assert rig.attach().box.state["several_defaults"]


def test_a_refused_key_is_not_in_the_error(rig):
    rig.box.faults.inject("error", "SKEY")
    with pytest.raises(Refused, match="SKEY") as refusal:
        rig.cell.start(USIM)
    assert "C0FFEE" not in str(refusal.value).upper()
