"""The vendor's own binding, RsCMX-Signaling, and our driver, each on an emulator of its own."""

from contextlib import closing

import pytest
from RsCMX_Signaling import RsCMX_Signaling, StatusException, enums

from drivers.cell.cmx500 import AREA, CELL, PLMN
from tests.support.cells import cell_rig

TYPED = {"band": "40", "earfcn": "39000", "bandwidth": "20", "mcc": "262", "mnc": "007", "level": "-70"}
TYPED |= {"tac": "9", "pci": "17"}


@pytest.fixture
def theirs():
    with cell_rig("cmx500") as rig:
        rig.box.default_qci = 9
        yield rig


@pytest.fixture
def vendor(theirs):
    with closing(RsCMX_Signaling(theirs.box.options()["address"], options="SelectVisa='socket'")) as vendor:
        # A write has then run by the time that the test looks at the emulator.
        vendor.utilities.opc_query_after_write = True
        yield vendor


def set_up(vendor, until):
    create, configure, catalog = vendor.create.signaling, vendor.configure.signaling, vendor.catalog.signaling
    core = vendor.signaling.topology.cnetwork.state.fetch
    create.topology.cnetwork.set()
    until(lambda: core() == enums.StateCnetwork.IDLE)
    create.topology.plmn.set(PLMN)
    create.topology.eps.set(AREA, PLMN)
    create.lte.cell.set(CELL)
    vendor.add.signaling.topology.eps.set(AREA, CELL)
    assert (catalog.topology.get_plmn(), catalog.topology.eps.get(), catalog.lte.get_cell()) == (
        [PLMN],
        [AREA],
        [CELL],
    )
    cell = configure.lte.cell
    assert cell.info.get(CELL).Name_Ta == [AREA]
    configure.topology.plmn.mcc.set(PLMN, "262")
    configure.topology.plmn.mnc.set(PLMN, "007")
    configure.topology.eps.taCode.set(AREA, 9)
    cell.rfSettings.dmode.set(CELL, enums.DuplexModeB.TDD)
    cell.rfSettings.fbIndicator.set(CELL, 40)
    cell.rfSettings.downlink.bandwidth.set(CELL, enums.UlBandwidth.B200)
    cell.rfSettings.uplink.bandwidth.set(CELL, enums.UlBandwidth.B200)
    cell.rfSettings.downlink.earfcn.set(CELL, 39000)
    cell.power.downlink.rsepre.set(CELL, -70)
    cell.pcid.set(CELL, 17)
    configure.eps.dbearer.set_apn("mcptt")
    configure.eps.nbehavior.set_krrc(True)
    configure.eps.nbehavior.set_di_timer(False)
    vendor.source.signaling.topology.cnetwork.set_enable(True)
    until(lambda: core() == enums.StateCnetwork.RUNNing)
    vendor.source.signaling.lte.cell.state.set(CELL, True)
    until(lambda: vendor.signaling.topology.eps.ue.state.fetch().Emm_Reg_State_Sum == enums.RegStateB.REG)


def commands_used(box):
    return {box._find(line.split()[0]).regex for line in box.received}


def test_the_vendor_s_spelling_and_ours_leave_the_same_state(theirs, vendor):
    def assert_same(done):
        theirs.until(done)
        for part in ("core", "objects", "state", "bearer"):
            assert getattr(theirs.box, part) == getattr(ours.box, part)
        assert theirs.radio.status() == ours.radio.status()

    def rrc_is(state):
        return lambda: vendor.signaling.ue.rrcState.fetch().Rrc_State == state

    listed, bearer = vendor.catalog.signaling.lte.ue, vendor.configure.signaling.lte.ue.bearer
    with cell_rig("cmx500", **TYPED) as ours:
        ours.box.default_qci = 9
        ours.attach()
        set_up(vendor, theirs.until)
        assert_same(rrc_is(enums.RrcState.CONNected))
        (ue,) = vendor.catalog.signaling.topology.eps.get_ue()
        defaults = listed.dbearer.get()
        default = defaults.Linked_Bearer_Id[defaults.Apn.index("mcptt")]

        ours.cell.release()
        change = bearer.SetStruct()
        change.Ue_Id, change.Bearer_Id, change.Qci = ue, default, enums.Qi.Q69
        bearer.set(change)
        theirs.until(lambda: bearer.get(ue, default).Qci == enums.Qi.Q69)
        vendor.procedure.signaling.ue.rrc.set(ue, enums.Action.DISConnect)
        assert_same(rrc_is(enums.RrcState.IDLE))

        ours.cell.page()
        vendor.procedure.signaling.ue.rrc.set(ue, enums.Action.CONNect)
        assert_same(rrc_is(enums.RrcState.CONNected))

        ours.cell.activate_bearer()
        new = vendor.create.signaling.topology.eps.BearerStruct()
        new.Linked_Bearer_Id, new.Qci, new.Rlc_Mode = default, enums.Qi.Q65, enums.RlcMode.UACK
        new.Max_Dl_Bitrate = new.Max_Ul_Bitrate = new.Gtd_Dl_Bitrate = new.Gtd_Ul_Bitrate = 64000
        new.Local_Port_Lower, new.Local_Port_Upper = 1, 65535
        new.Remote_Port_Lower, new.Remote_Port_Upper = 5004, 5005
        vendor.create.signaling.topology.eps.set_bearer(new)
        assert_same(lambda: rrc_is(enums.RrcState.CONNected)() and theirs.radio.status().dedicated)

        ours.cell.deactivate_bearer()
        vendor.signaling.topology.eps.bearer.delete(*listed.bearer.get().Bearer_Id)
        assert_same(lambda: rrc_is(enums.RrcState.CONNected)() and not theirs.radio.status().dedicated)

        ours.cell.watch()
        ours.cell.diagnose()
        ours.cell.make_safe()
        vendor.source.signaling.lte.cell.state.set(CELL, False)
        assert_same(lambda: not vendor.source.signaling.lte.cell.state.get(CELL))

        unconfirmed = commands_used(ours.box) - commands_used(theirs.box)
        assert [regex for regex in unconfirmed if "SIGN" in regex] == []


def test_the_vendor_s_status_checking_sees_a_refusal(vendor):
    with pytest.raises(StatusException, match="-221"):
        vendor.create.signaling.lte.cell.set(CELL)
