import pytest
from pydantic import ValidationError

from drivers.cell.cmw500 import Cmw500, Cmw500Options
from drivers.cell.options import EARFCNS
from drivers.errors import Outage, Refused, Unsupported
from harness.virtual.instruments.scpi_syntax import ScpiError, Text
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


def failed(rig):
    return {row.subject: row.detail for row in rig.cell.diagnose() if not row.ok}


def test_the_diagnosis_names_what_is_not_installed():
    with cell_rig("cmw500", band=38, ip_version="ipv6", timeout=0.5) as rig:
        rig.box.installed, rig.box.expired = ["KS500"], ["KS510", "KA100"]
        found = failed(rig)
        assert "Hardware missing" in found.pop("DAU")
        assert [detail.split()[0] for detail in found.values()] == [
            "CMW-KS550",
            "CMW-KS510",
            "CMW-KA100",
            "CMW-KA150",
        ]


def test_the_diagnosis_compares_firmware_by_number():
    with cell_rig("cmw500") as rig:
        rig.box.versions = {"CMW_LTE_Sig": "3.5.9", "CMW_DAU": "3.10.1"}
        assert failed(rig) == {"LTE signalling firmware": "is 3.5.9"}


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda box: vars(box.dau).update(cabled=False), "no network at LAN DAU"),
        (lambda box: box.state.update(ipv4_type="AUT"), "no route to this PC: type AUT, DAU 172.22.1.201/16"),
        (lambda box: box.dau.addresses.update(GIP="0.0.0.0"), "no route to this PC"),
        (lambda box: box.dau.pool.clear(), "UE pool empty"),
        (lambda box: box.dau.pool.append("127.0.0.1"), "uses this PC's address"),
    ],
    ids=["cable", "standalone", "gateway", "pool", "clash"],
)
def test_a_dau_that_cannot_reach_the_ss_is_named_by_the_diagnosis_and_the_start(spoil, said):
    with cell_rig("cmw500") as rig:
        spoil(rig.box)
        (detail,) = failed(rig).values()
        assert said in detail
        with pytest.raises(Refused, match=said):
            rig.attach()
        assert not rig.radio.status().cell_on


def test_a_missing_option_is_blamed_and_not_the_setting_that_needs_it():
    with cell_rig("cmw500") as rig:
        rig.box.installed.remove("KS510")
        with pytest.raises(Unsupported, match=r"option missing.*CMW-KS510") as error:
            rig.attach()
        assert not error.value.setting


def test_a_start_resets_the_lte_application_and_keeps_the_dau_and_the_rf_path():
    with cell_rig("cmw500") as rig:
        path = ("SUA2", "RF3C", "RX2", "RF3C", "TX2")
        rig.box.units = ["SUA1", "SUA2"]
        rig.box.state.update(path=path, ciphering="S3G")
        state = rig.attach().box.state
        assert (state["path"], state["ipv4_type"], state["ciphering"]) == (path, "STAT", "NULL")
        assert rig.radio.carry()
        rig.cell.command("*RST")
        assert state["ipv4_type"] == "AUT"


def test_firmware_that_knows_the_application_by_another_name_starts_without_a_reset():
    with cell_rig("cmw500") as rig:
        rig.box.command("SYSTem:RESet", lambda _: None, Text("LTE Signaling 1"))
        assert rig.attach().radio.carry()
        assert "SYST:RES 'LTE Sig1': -224" in rig.seen.notes[0]


def test_a_dau_that_is_off_is_switched_on():
    with cell_rig("cmw500") as rig:
        rig.box.state["dau"] = False
        assert rig.attach().radio.carry()


def test_the_screen_stays_live_and_the_panel_is_handed_back(rig):
    assert rig.box.state["display"] and not rig.box.local
    rig.cell.close()
    rig.until(lambda: rig.box.local)


@pytest.mark.parametrize("state", ["SIGN", "PAG", "IHAN", "OHAN"])
def test_a_passing_state_is_asked_again(rig, state):
    rig.cell.begin_watch()
    rig.box.pass_through(state, 5)
    rig.cell.watch()
    assert rig.cell.attached()


def test_a_passing_state_that_stays_is_quoted_and_not_polled_hard():
    with cell_rig("cmw500", state_timeout=0.5) as rig:
        rig.attach().box.pass_through("PAG", 1e6)
        rig.box.received.clear()
        with pytest.raises(Refused, match="gives 'PAG'"):
            rig.cell.attached()
        assert len(rig.box.received) < 40


def test_the_bearer_belongs_to_the_apn_that_is_named_in_full(rig):
    rig.box.other_apns = ["mcptt-admin", "mcptt.other"]
    rig.cell.command("PREP:LTE:SIGN1:CONN:DEDB '15 (mcptt-admin)',VOIC,1,2")
    rig.cell.command("CALL:LTE:SIGN1:PSW:ACT CONN")
    rig.until(lambda: "->15" in rig.cell.command("CAT:LTE:SIGN1:CONN:DEDB?"))
    assert not rig.cell.bearer_active()
    rig.box.state["apn"] = "MCPTT.mnc001.mcc001.gprs"
    rig.cell.activate_bearer()
    assert rig.box.state["prepared"][0].startswith("5 ")
    rig.cell.deactivate_bearer()
    assert list(rig.radio.status().dedicated) == [6]


def test_the_watch_sees_the_dau_s_cable(rig):
    rig.cell.begin_watch()
    rig.box.dau.cabled = False
    assert not rig.radio.carry()
    with pytest.raises(Outage, match="LAN DAU"):
        rig.cell.watch()


def test_an_unknown_state_does_not_pass_for_a_release():
    with cell_rig("cmw500", timeout=0.4) as rig:
        rig.attach().box.command("SENSe:LTE:SIGNaling<i>:RRCState?", lambda: "INV")
        with pytest.raises(Refused, match="'INV', which makes no sense"):
            rig.cell.release()


def test_without_the_reset_hand_made_settings_stay():
    with cell_rig("cmw500", reset="false") as rig:
        rig.box.state["several_defaults"] = False
        assert not rig.attach().box.state["several_defaults"]


def test_a_refused_key_is_in_no_error_or_note():
    with cell_rig("cmw500", timeout=0.4) as rig:
        rig.box.faults.inject("error", "SKEY")
        rig.cell.start(USIM)
        rig.box.faults.inject("error", "SKEY", times=None)
        with pytest.raises(Refused, match="SKEY") as refusal:
            rig.cell.start(USIM)
        assert "SKEY" in rig.seen.notes[0]
        assert "C0FFEE" not in f"{refusal.value} {rig.seen.notes}".upper()
