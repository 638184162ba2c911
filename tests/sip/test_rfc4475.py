"""The torture messages of RFC 4475 section 3.1."""

import pytest

from harness.sip.errors import SipSyntaxError
from harness.sip.framing import Framer
from harness.sip.parser import parse_message
from tests.support.outside import shared_data

#: With the method or the status of each.
VALID = {
    "wsinv": "INVITE",
    "intmeth": "!interesting-Method0123456789_*+`.%indeed'~",
    "esc01": "INVITE",
    "escnull": "REGISTER",
    "esc02": "RE%47IST%45R",
    "lwsdisp": "OPTIONS",
    "longreq": "INVITE",
    "dblreq": "REGISTER",
    "semiuri": "OPTIONS",
    "transports": "OPTIONS",
    "mpart01": "MESSAGE",
    "unreason": 200,
    "noreason": 100,
}
#: With the fault that the RFC puts into each.
INVALID = {
    "badinv01": "Via header",
    "clerr": "Content-Length is 9999",
    "ncl": "Content-Length header",
    "scalar02": "CSeq header",
    "scalarlg": "CSeq header",
    "quotbal": "To header",
    "ltgtruri": "Request-URI",
    "lwsruri": "request line",
    "lwsstart": "request line",
    "trws": "request line",
    "escruri": "headers are not allowed",
    "regbadct": "needs <>",
    "badaspec": "To header",
    "baddn": "From header",
    "badvers": "not SIP/2.0",
    "mismatch01": "the method in CSeq",
    "mismatch02": "the method in CSeq",
    "bigcode": "status line",
}


def torture(name):
    raw = shared_data(f"rfc4475/{name}.dat").read_bytes()
    return raw if b"\r\n\r\n" in raw else raw.rstrip() + b"\r\n\r\n"


@pytest.mark.parametrize("name", VALID)
def test_a_valid_message_is_read_alike_from_a_datagram_and_a_stream(name):
    message, framer = parse_message(torture(name)), Framer()
    assert (message.status if isinstance(VALID[name], int) else message.method) == VALID[name]
    framer.feed(torture(name))
    assert parse_message(framer.take()).body == message.body


@pytest.mark.parametrize("name", INVALID)
def test_an_invalid_message_is_refused_for_its_own_fault(name):
    with pytest.raises(SipSyntaxError, match=INVALID[name]):
        parse_message(torture(name))


def test_a_wrong_date_is_let_pass_since_nothing_reads_it():
    assert parse_message(torture("baddate")).header("Date").endswith("EST")
