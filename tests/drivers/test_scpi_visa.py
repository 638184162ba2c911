"""The SCPI link over VISA's other transports and libraries."""

from contextlib import closing
from importlib.util import find_spec

import pytest
import pyvisa
from pydantic import ValidationError

from drivers.base import Context
from drivers.errors import LinkError, Refused
from drivers.scpi import ScpiLink, ScpiOptions
from harness.virtual.instruments.scpi_syntax import ScpiError
from tests.support.bench import free_port
from tests.support.cells import cell_rig
from tests.support.visa_servers import Hislip, Vxi11


@pytest.fixture(params=[Vxi11, Hislip])
def rig(request):
    with cell_rig("cmw500") as rig, closing(request.param(rig.box)) as rig.gateway:
        options = rig.cell.options_model(address=rig.gateway.address, timeout=0.5)
        with closing(type(rig.cell)(options, rig.seen.context)) as rig.cell:
            yield rig


def test_a_cell_does_all_its_work(rig):
    assert all(row.ok for row in rig.attach().cell.diagnose())
    rig.cell.activate_bearer()
    rig.cell.deactivate_bearer()
    rig.cell.release()
    rig.cell.check()
    rig.cell.make_safe()
    assert not rig.radio.status().cell_on
    rig.cell.close()
    rig.until(lambda: rig.box.local)


def test_a_device_clear_keeps_a_late_reply_from_answering_the_next_query(rig):
    rig.box.faults.inject("late", "MCC", delay=0.7)
    assert [rig.cell.command(f"CONF:LTE:SIGN1:CELL:{node}?") for node in ("MCC", "PCID")] == ["1", "0"]
    assert rig.gateway.clears >= 2


def test_a_refused_query_is_quoted_without_the_error_that_giving_up_the_read_adds(rig):
    def refuse():
        rig.box.queue_error(ScpiError(-113))
        raise ScpiError(-420, "Query UNTERMINATED")

    rig.box.command("NOPE?", refuse)
    with pytest.raises(Refused, match=r'NOPE\?: -113 "Undefined header"\. Check'):
        rig.cell.command("NOPE?")


def test_a_dropped_session_is_opened_again(rig):
    rig.cell.open()
    rig.gateway.server.drop()
    assert not rig.cell.attached()
    assert "reconnected" in rig.seen.notes[0]


def link(**options):
    return ScpiLink.from_options("box", ScpiOptions(timeout=0.2, **options), Context(), model="")


@pytest.mark.parametrize("form", ["TCPIP::127.0.0.1,{}::INSTR", "TCPIP::127.0.0.1::hislip0,{}::INSTR"])
def test_a_port_where_nothing_listens_is_named_as_such(form):
    with pytest.raises(LinkError, match="refused") as error:
        link(address=form.format(free_port())).open()
    assert error.value.setting == "address"


@pytest.mark.parametrize(
    ("address", "packages"),
    [("GPIB0::20::INSTR", ("gpib", "gpib_ctypes")), ("USB0::0x0AAD::0x0057::1::INSTR", ("usb",))],
)
def test_a_bus_without_its_package_names_the_extra(address, packages):
    if any(map(find_spec, packages)):
        pytest.skip("the package is installed, so a real bus would be searched")
    with pytest.raises(LinkError, match=r"pip install 'mcxbench\[visa\]'"):
        link(address=address).open()


def test_a_library_that_cannot_be_loaded_blames_its_option(tmp_path):
    with pytest.raises(LinkError, match="cannot be loaded") as error:
        link(address="cmw", visa_library=str(tmp_path / "libvisa.so")).open()
    assert error.value.setting == "visa_library"


def test_a_vendor_s_library_gets_the_alias_and_none_of_pyvisa_py_s_mending(monkeypatch):
    class Vendor:
        resource_class, visalib = "INSTR", object()
        replies = iter([b"Acme,Box,1,1\n", b'0,"No error"\n'])

        def __init__(self, library):
            calls.append(library)

        def open_resource(self, address, open_timeout):
            calls.append(address)
            return self

        def clear(self):
            calls.append("clear")

        def write_raw(self, message):
            calls.append(message)

        def read_raw(self):
            return next(self.replies)

    calls = []
    monkeypatch.setattr(pyvisa, "ResourceManager", Vendor)
    link(address="cmw", visa_library="@ivi").open()
    assert calls == ["@ivi", "cmw", "clear", b"*IDN?\n", b"SYST:ERR?\n"]


def test_an_alias_is_rejected_without_a_vendor_s_library():
    with pytest.raises(ValidationError, match="An alias needs a vendor's VISA"):
        ScpiOptions(address="cmw")
