import socket
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.virtual.instruments.cmw500 import Cmw500Emulator
from harness.virtual.instruments.scpi_syntax import Unit, take_message
from harness.virtual.world import World


@pytest.fixture
def ask():
    with closing(Cmw500Emulator(World())) as box:
        box.start()
        _, host, port, _ = box.options()["address"].split("::")
        with socket.create_connection((host, int(port)), 10) as wire, wire.makefile("rb") as replies:

            def ask(*lines):
                wire.sendall("".join(f"{line}\n" for line in lines).encode())
                return replies.readline().decode().strip()

            yield ask


@pytest.mark.parametrize(
    "header", ["CONF:LTE:SIGN:BAND", ":configure:lte:signaling1:pcc:band", "Conf:LTE:SIGN1:PCC:Band"]
)
def test_long_and_short_forms_optional_nodes_and_suffixes_are_one_command(ask, header):
    assert ask(f"{header} ob14", "CONF:LTE:SIGN:BAND?") == "OB14"


def test_a_joined_command_continues_from_the_branch_before_it(ask):
    assert ask("CONF:LTE:SIGN:CELL:MCC 262;*WAI;TAC 7;MCC?;TAC?;:SYST:ERR:COUN?") == "262;7;0"


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("CONFIG:LTE:SIGN:BAND OB1", -113),
        ("CONF:LTE:SIGN:NOTHING?", -113),
        ("CONF:LTE:SIGN:CELL:MCC 1;CONF:LTE:SIGN:CELL:TAC 1", -113),
        ("CONF:LTE:SIGN9:BAND OB1", -114),
        ("CONF:LTE:SIGN:BAND OB99", -141),
        ("CONF:LTE:SIGN:BAND OB38", -221),
        ("CONF:LTE:SIGN:BAND", -109),
        ("CONF:LTE:SIGN:BAND OB1,OB2", -108),
        ("CONF:LTE:SIGN:CELL:TAC '1'", -104),
        ("CONF:LTE:SIGN:CONN:QCI 69", -222),
        ("CONF:LTE:SIGN:RFS:CHAN:DL 5330", -222),
        ("CONF:LTE:SIGN:CONN:APN ''a''", -103),
        ("CONF:LTE:SIGN:CONN:APN 'a", -151),
        ("CALL:LTE:SIGN:PSW:ACT CONN", -221),
        ("SOUR:LTE:SIGN:CELL:STAT ON;:ROUT:LTE:SIGN:SCEN:SCEL:FLEX SUW1,RF1C,RX1,RF1C,TX1", -221),
    ],
)
def test_a_refused_command_gives_no_reply_and_queues_its_error(ask, command, code):
    assert ask(command, "SYST:ERR?").startswith(f"{code},")
    assert ask("SYST:ERR?") == '0,"No error"'


def test_the_status_byte_sums_up_errors_and_enabled_events(ask):
    assert ask("*ESE 1;*OPC;*STB?;*ESR?;*STB?") == "32;1;0"
    assert ask("NOPE", "*STB?;*ESR?;*CLS;*STB?") == "4;32;0"


def test_a_full_error_queue_ends_in_an_overflow(ask):
    assert ask(*["NOPE"] * 50, "SYST:ERR:ALL?").endswith('-350,"Queue overflow"')


@given(st.binary(max_size=40), st.integers(0, 60))
def test_a_block_is_read_by_its_length_wherever_the_segment_ends(data, cut):
    message = b"MMEM:DATA 'a,b;#11',#2%02d%b;*OPC?\n" % (len(data), data)
    buffer = bytearray(message[:cut])
    if cut < len(message):
        assert take_message(buffer) is None
        buffer += message[cut:]
    assert take_message(buffer) == [Unit("MMEM:DATA", ("'a,b;#11'", data)), Unit("*OPC?", ())]
    assert buffer == b""
