"""The vendor's own bindings and our driver, each on an emulator of its own."""

from contextlib import closing, contextmanager

import pytest
import RsCmwDau
from rscmw_base import RsCmwBase
from rscmw_base import enums as base_enums
from RsCmwLteSig import RsCmwLteSig, StatusException, enums

from tests.support.cells import USIM, cell_rig

TYPED = {"band": "40", "earfcn": "39000", "bandwidth": "20", "mcc": "262", "mnc": "007", "level": "-70"}
TYPED |= {"tac": "9", "pci": "17", "cable_loss": "2", "rf_path": "SUW2,RF3C,RX2,RF3C,TX2", "inactivity": "2"}


@pytest.fixture
def theirs():
    with cell_rig("cmw500") as rig:
        yield rig


@contextmanager
def connected(binding, rig):
    with closing(binding(rig.box.options()["address"], options="SelectVisa='socket'")) as vendor:
        # A write has then run by the time that the test looks at the emulator.
        vendor.utilities.opc_query_after_write = True
        yield vendor


@pytest.fixture
def vendor(theirs):
    with connected(RsCmwLteSig, theirs) as vendor:
        yield vendor


def set_up_base_and_dau(rig):
    with connected(RsCmwBase, rig) as base:
        base.system.display.set_update(True)
        base.system.reset("LTE Sig1")
    with connected(RsCmwDau.RsCmwDau, rig) as dau:
        ims, second = dau.configure.data.control.ims, RsCmwDau.repcap.Ims.Ix2
        ims.susage.set(RsCmwDau.enums.SourceInt.EXTernal, second)
        ims.extern.pcscf.address.ipvFour.set("127.0.0.1", second)
        dau.source.data.control.state.set(True)


def set_up(vendor):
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
    vendor.source.cell.state.set_value(True)


def test_the_vendor_s_spelling_and_ours_leave_the_same_state(theirs, vendor):
    def assert_same(packet_state):
        theirs.until(lambda: vendor.pswitched.state.fetch() == packet_state)
        assert theirs.box.state == ours.box.state
        assert theirs.radio.status() == ours.radio.status()

    with cell_rig("cmw500", **TYPED) as ours:
        ours.attach()
        set_up_base_and_dau(theirs)
        set_up(vendor)
        assert_same(enums.PswState.ATTached)
        assert vendor.source.cell.state.get_all().Sync_State == enums.SignalingGeneratorState.ADJusted

        ours.cell.activate_bearer()
        _, default = vendor.catalog.connection.get_def_bearer()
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


def test_the_vendor_reads_what_the_diagnosis_shows(theirs):
    shown = " ".join(row.detail for row in theirs.cell.diagnose())
    with connected(RsCmwBase, theirs) as base:
        options = base.system.option.listPy.get(
            base_enums.ProductType.SWOPtion, base_enums.ValidityScope.VALid
        )
        assert "KS510" in options and "KS510" in shown
        assert "CMW_LTE_Sig,V3.7.171" in base.system.option.version.get()
    with connected(RsCmwDau.RsCmwDau, theirs) as dau:
        sense, configure, enums = dau.sense.data.control, dau.configure.data.control, RsCmwDau.enums
        assert sense.lan.dau.get_status() == enums.DauStatus.CONN
        assert configure.ipvFour.address.get_type_py() == enums.AddressModeA.STATic
        assert configure.ipvSix.address.get_type_py() == enums.AddressModeB.STATic
        assert sense.ipvSix.current.get_ip_address().endswith("/64")
        current, (ue,) = sense.ipvFour.current, sense.ipvFour.static.addresses.get_catalog()
        assert current.get_smask() == "255.255.255.0"
        assert f"DAU {current.get_ip_address()}/24, gateway {current.get_gip()}, UE pool {ue}" in shown


def test_the_vendor_s_status_checking_sees_a_refusal(vendor):
    with pytest.raises(StatusException, match="-222"):
        vendor.configure.connection.set_qci(69)
