"""The vendor's own bindings, RsCmwLteSig, and our driver, each on an emulator of its own."""

from contextlib import closing

import pytest
from RsCmwLteSig import RsCmwLteSig, StatusException, enums

from tests.support.cells import USIM, cell_rig

#: The bindings do not cover the DAU, so these are spelt as in its manual.
DAU_COMMANDS = (
    "CONFigure:DATA:CONTrol:IMS2:SUSage EXTernal",
    "CONFigure:DATA:CONTrol:IMS2:EXTern:PCSCf:ADDRess:IPVFour '127.0.0.1'",
    "SOURce:DATA:CONTrol:STATe ON",
)
TYPED = {"band": "40", "earfcn": "39000", "bandwidth": "20", "mcc": "262", "mnc": "007", "level": "-70"}
TYPED |= {"tac": "9", "pci": "17", "cable_loss": "2", "rf_path": "SUW2,RF3C,RX2,RF3C,TX2", "inactivity": "2"}


@pytest.fixture
def theirs():
    with cell_rig("cmw500") as rig:
        yield rig


@pytest.fixture
def vendor(theirs):
    with closing(RsCmwLteSig(theirs.box.options()["address"], options="SelectVisa='socket'")) as vendor:
        # A write has then run by the time that the test looks at the emulator.
        vendor.utilities.opc_query_after_write = True
        yield vendor


def set_up(vendor):
    vendor.utilities.reset()
    vendor.route.scenario.scell.flexible.set(
        enums.BasebandBoard.SUW2,
        enums.RxConnector.RF3C,
        enums.RxConverter.RX2,
        enums.TxConnector.RF3C,
        enums.TxConverter.TX2,
    )
    configure, cell, connection = vendor.configure, vendor.configure.cell, vendor.configure.connection
    configure.rfSettings.pcc.eattenuation.set_input_py(2)
    configure.rfSettings.pcc.eattenuation.output.set(2)
    configure.pcc.dmode.set_value(enums.DuplexMode.TDD)
    configure.pcc.set_band(enums.OperatingBandC.OB40)
    configure.rfSettings.pcc.channel.set_downlink(39000)
    configure.downlink.pcc.rsepre.set_level(-70)
    cell.bandwidth.pcc.set_downlink(enums.Bandwidth.B200)
    cell.set_mcc(262)
    cell.mnc.set_digits(enums.NoOfDigits.THRee)
    cell.mnc.set_value(7)
    cell.set_tac(9)
    cell.pcc.set_pcid(17)
    cell.ueIdentity.set_imsi(USIM.imsi)
    cell.security.set_authenticate(True)
    cell.security.set_nas(True)
    cell.security.set_as_py(True)
    cell.security.set_ialgorithm(enums.SecurityAlgorithm.S3G)
    cell.security.set_milenage(True)
    cell.security.set_skey(f"#H{USIM.k.hex()}")
    cell.security.set_opc(f"#H{USIM.opc.hex()}")
    connection.set_ri_timer(2)
    connection.set_krrc(True)
    connection.set_ctype(enums.ConnectionType.DAPPlication)
    connection.set_apn("mcptt")
    connection.set_ip_version(enums.IpVersion.IPV46)
    connection.set_qci(5)
    for command in DAU_COMMANDS:
        vendor.utilities.write_str(command)
    vendor.source.cell.state.set_value(True)


def test_the_vendor_s_spelling_and_ours_leave_the_same_state(theirs, vendor):
    def assert_same(packet_state):
        theirs.until(lambda: vendor.pswitched.state.fetch() == packet_state)
        assert theirs.box.state == ours.box.state
        assert theirs.radio.status() == ours.radio.status()

    with cell_rig("cmw500", **TYPED) as ours:
        ours.attach()
        set_up(vendor)
        assert_same(enums.PswState.ATTached)
        assert vendor.source.cell.state.get_all().Sync_State == enums.SignalingGeneratorState.ADJusted

        ours.cell.activate_bearer()
        [default] = vendor.catalog.connection.get_def_bearer()
        vendor.prepare.connection.dedBearer.set(default, enums.DedBearerProfile.VOICe, 5004, 5005)
        vendor.call.pswitched.set_action(enums.PswAction.CONNect)
        assert_same(enums.PswState.CESTablished)

        ours.cell.deactivate_bearer()
        # The bindings split the catalogue at the comma inside the string.
        pieces = vendor.catalog.connection.get_ded_bearer()
        vendor.configure.connection.set_ded_bearer(", ".join(pieces).replace('"', ""))
        vendor.call.pswitched.set_action(enums.PswAction.DISConnect)
        assert_same(enums.PswState.ATTached)

        ours.cell.release()
        vendor.clean.elog.set()
        vendor.configure.connection.set_krrc(False)
        theirs.until(lambda: vendor.sense.get_rrc_state() == enums.RrcState.IDLE)
        assert vendor.sense.elog.all.get().Event[-1] == "RRC Connection Released"
        vendor.configure.connection.set_krrc(True)
        assert_same(enums.PswState.ATTached)

        ours.cell.make_safe()
        vendor.source.cell.state.set_value(False)
        assert_same(enums.PswState.OFF)


def test_the_vendor_s_status_checking_sees_a_refusal(vendor):
    with pytest.raises(StatusException, match="-222"):
        vendor.configure.connection.set_qci(69)
