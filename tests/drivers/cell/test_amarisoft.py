import json
import socket
from dataclasses import replace

import pytest
from pydantic import ValidationError

from drivers.cell.amarisoft import Amarisoft, AmarisoftOptions
from drivers.errors import LinkError, Refused
from harness.virtual.radio import Subscriber
from tests.support.cells import USIM, cell_rig


@pytest.fixture
def rig():
    with cell_rig("amarisoft") as rig:
        yield rig.attach()


def orders(box):
    messages = [json.loads(text)["message"] for text in box.received]
    return [message for message in messages if not message.endswith("_get")]


def test_the_bearers_are_those_of_the_specification_and_nothing_is_substituted(rig):
    rig.cell.activate_bearer()
    assert rig.radio.status().bearers == {5: 69, 6: 65}
    assert rig.box.pdn["p_cscf_addr"] == "127.0.0.1"
    assert Amarisoft.substitutions(rig.cell.options) == []


def test_an_idle_ue_is_paged_so_that_it_learns_of_the_deactivation(rig):
    rig.cell.activate_bearer()
    rig.cell.release()
    rig.box.received.clear()
    rig.cell.deactivate_bearer()
    assert orders(rig.box) == ["page_ue", "ue_deactivate_bearer"]
    assert rig.radio.status().connected


def test_paging_with_the_wrong_mme_code_blames_that_option():
    with cell_rig("amarisoft", mme_code=2, state_timeout=0.1) as rig:
        rig.attach().radio.release()
        with pytest.raises(Refused, match="did not complete page_ue") as refusal:
            rig.cell.page()
        assert refusal.value.setting == "mme_code"


@pytest.mark.parametrize(
    "typed",
    [{"band": "28"}, {"earfcn": "5300"}, {"mcc": "262"}, {"mnc": "001"}, {"cell_id": "2"}, {"apn": "ims"}],
    ids=str,
)
def test_a_callbox_that_differs_from_the_station_file_stays_off(typed):
    with cell_rig("amarisoft", **typed) as rig:
        with pytest.raises(Refused) as refusal:
            rig.attach()
        assert refusal.value.setting in typed
        assert not rig.radio.status().cell_on
        assert rig.cell.diagnose()[0].ok == ("apn" in typed)


def test_a_default_bearer_without_qci_69_is_an_error():
    with cell_rig("amarisoft") as rig:
        rig.box.pdn["qci"] = 9
        with pytest.raises(Refused, match="QCI 9 by erab_get, not 69"):
            rig.attach().cell.release()


def test_an_enb_that_refuses_qci_65_is_quoted(rig):
    rig.box.drb_qcis.remove(65)
    rig.box.qci_fallback = False
    with pytest.raises(Refused, match="QCI 65 is not in drb_config"):
        rig.cell.activate_bearer()


def test_the_subscriber_entry_has_amf_res_length_and_the_default_apn():
    with cell_rig("amarisoft") as rig:
        rig.cell.start(replace(USIM, amf=b"\x90\x01", res_length=16))
        rig.until(rig.cell.attached)
        entry = rig.box.added[USIM.imsi]
        assert (entry["amf"], entry["res_len"]) == (0x9001, 16)
        rig.cell.activate_bearer()


@pytest.mark.parametrize(
    ("given", "held", "ours"), [(False, True, False), (False, False, True), (True, True, True)]
)
def test_only_a_key_that_the_file_gives_replaces_a_lab_s_entry(given, held, ours):
    with cell_rig("amarisoft") as rig:
        if held:
            rig.box.ue_db[USIM.imsi] = Subscriber(USIM.imsi, "xor", bytes(16))
        rig.cell.start(replace(USIM, key_given=given))
        assert (rig.box.ue_db[USIM.imsi].k == USIM.k) == ours
        assert ("ue_del" in orders(rig.box)) == given
        assert ("gives no usim.k" in str(rig.seen.notes)) != ours


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("kind", ["error", "cut"])
def test_a_glitch_in_adding_the_subscriber_is_ridden_out(given, kind):
    with cell_rig("amarisoft") as rig:
        rig.box.faults.inject(kind, "ue_add")
        rig.cell.start(replace(USIM, key_given=given))
        assert rig.box.ue_db[USIM.imsi].k == USIM.k and "ue_add" in str(rig.seen.notes)


def test_a_lasting_refusal_of_the_subscriber_is_not_taken_for_a_lab_s_entry():
    with cell_rig("amarisoft", timeout=0.3) as rig:
        rig.box.faults.inject("error", "ue_add", times=None)
        with pytest.raises(Refused, match=r"Internal error.*add_usim"):
            rig.cell.start(replace(USIM, key_given=False))


@pytest.mark.parametrize("spell", [str, hex, "{:08X}".format])
def test_an_m_tmsi_given_as_text_pages_as_a_number(rig, spell):
    def get_ue(request):
        return {"ue_list": [ue | {"m_tmsi": spell(ue["m_tmsi"])} for ue in own(request)["ue_list"]]}

    own, rig.box._handlers["mme", "ue_get"] = rig.box._handlers["mme", "ue_get"], get_ue
    rig.radio.release()
    assert rig.cell.page() and rig.radio.status().connected


def test_an_error_without_the_request_s_id_is_a_refusal_and_not_silence(rig):
    rig.box.interleaved = [{"error": "Invalid JSON"}]
    with pytest.raises(Refused, match="refused ue_get: Invalid JSON"):
        rig.cell.attached()


def test_check_notices_a_broken_s1_link(rig):
    rig.box.s1_up = False
    with pytest.raises(Refused, match="no eNB"):
        rig.cell.check()


def test_every_other_cell_is_muted(rig):
    rig.box.cells["2"] = rig.box.cells["1"] | {"gain": 0}
    rig.cell.start(USIM)
    assert [cell["gain"] for cell in rig.box.cells.values()] == [0, -200]


def test_the_lab_s_own_subscriber_entry_can_be_left_alone():
    with cell_rig("amarisoft", add_usim="false") as rig:
        rig.box.ue_db[USIM.imsi] = Subscriber(USIM.imsi, USIM.algorithm, USIM.k, USIM.opc)
        assert not {"ue_add", "ue_del"} & set(orders(rig.attach().box))


def test_a_release_whose_answer_is_lost_still_counts(rig):
    rig.box.faults.inject("cut", "rrc_cnx_release")
    rig.cell.release()
    assert not rig.radio.status().connected
    assert "rrc_cnx_release" in rig.seen.notes[0]


def test_events_and_notifications_are_not_taken_for_replies(rig):
    rig.box.interleaved = [{"message": "registration"}, {"notification": "start"}]
    rig.cell.activate_bearer()
    assert rig.cell.bearer_active()


def test_a_reply_of_another_shape_is_a_driver_error():
    with cell_rig("amarisoft", timeout=0.4) as rig:
        del rig.box.cells["1"]["gain"]
        with pytest.raises(Refused, match=r"without a usable cells\.1\.gain"):
            rig.cell.make_safe()


def test_the_password_opens_both_servers_and_shows_nowhere():
    with cell_rig("amarisoft", password="sesame") as rig:
        rig.box.password = "sesame"
        rig.attach()
        assert orders(rig.box).count("authenticate") == 2
        assert "sesame" not in f"{rig.seen.lines} {rig.cell.options!r} {rig.box.received}"


@pytest.mark.parametrize("typed", [{}, {"password": "wrong"}], ids=str)
def test_a_missing_or_wrong_password_blames_that_option(typed):
    with cell_rig("amarisoft", **typed) as rig:
        rig.box.password = "sesame"
        with pytest.raises(Refused, match=r"wants a password|password: Authentication failed") as refusal:
            rig.cell.open()
        assert refusal.value.setting == "password"


def test_a_server_that_accepts_and_says_nothing_is_a_link_error():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"ws://127.0.0.1:{mute.getsockname()[1]}"
        with cell_rig("amarisoft", mme=url, timeout=0.2) as rig, pytest.raises(LinkError, match="no answer"):
            rig.cell.open()


def test_a_proxy_in_the_environment_is_not_used(monkeypatch):
    with socket.socket() as closed, cell_rig("amarisoft") as rig:
        closed.bind(("127.0.0.1", 0))
        for name in ("ws_proxy", "http_proxy", "https_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "")
        assert rig.attach().cell.attached()


def test_a_typed_command_goes_to_the_server_that_it_names(rig):
    assert json.loads(rig.cell.command(f'mme ue_get {{"imsi": "{USIM.imsi}"}}'))["ue_list"][0]["registered"]
    for text in ("ue_get", "ims ue_get", "mme ue_get [1]"):
        with pytest.raises(Refused, match="Type mme or enb"):
            rig.cell.command(text)


def test_an_address_that_is_no_websocket_url_is_rejected():
    with pytest.raises(ValidationError, match="must be a URL such as"):
        AmarisoftOptions(mme="127.0.0.1:9000", enb="ws://127.0.0.1:9001")
