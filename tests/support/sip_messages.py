"""SIP messages for the tests of the SIP layer."""

import itertools
import random

from hypothesis import strategies as st

_numbers = itertools.count(1)

NOTIFY = [("From", "<sip:a@b>;tag=1"), ("To", "<sip:c@d>"), ("Call-ID", "n"), ("CSeq", "1 NOTIFY")]
MULTIPART = (
    b"--b1\r\nContent-Type: application/pidf+xml;charset=UTF-8\r\nContent-ID: <p@ue.example>\r\n\r\n"
    b"<presence>\r\n\r\n caf\xc3\xa9 = \n</presence>\r\n"
    b"--b1\r\nContent-Type: application/mikey\r\n\r\n\x00\x01\xff\r\n--\r\r\n"
    b"--b1--\r\n"
)


def request(*extra, method="PUBLISH", uri="sip:psi@mcx.example", start=None, body=b"", **changes):
    """A new request. A keyword replaces the header of its name, or with None drops it."""
    headers = {
        "Via": f"SIP/2.0/UDP ue.invalid;branch=z9hG4bK{next(_numbers)};rport",
        "Max_Forwards": "70",
        "From": "<sip:anna@mcx.example>;tag=Ab1",
        "To": "<sip:psi@mcx.example>",
        "Call_ID": "Call-1@ue",
        "CSeq": f"7 {method}",
        "Content_Type": "text/plain" if body else None,
        "Content_Length": len(body),
    } | changes
    lines = [f"{name.replace('_', '-')}: {value}" for name, value in headers.items() if value is not None]
    start = f"{method} {uri} SIP/2.0" if start is None else start
    return "\r\n".join([start, *lines, *extra, "", ""]).encode(errors="surrogateescape") + body


def response_to(message, status="200 OK", **changes):
    copied = {
        name: message.header(name.replace("_", "-")) for name in ("Via", "From", "To", "Call_ID", "CSeq")
    }
    return request(start=f"SIP/2.0 {status}", Max_Forwards=None, **copied | changes)


def mutations(raw):
    """A strategy of `raw` with a few octets put in, taken out or replaced, anywhere."""

    def mutate(edits, seed):
        mutant, places = bytearray(raw), random.Random(seed)
        for removed, added in edits:
            place = places.randrange(len(mutant))
            mutant[place : place + removed] = added
        return bytes(mutant)

    syntax = st.sampled_from(
        [b"\r\n", b"\r\n\r\n", *(bytes([octet]) for octet in b'\r\n\0 "<>;,:=%\\([\xff')]
    )
    edit = st.tuples(st.integers(0, 3), syntax | st.binary(max_size=3))
    return st.builds(mutate, st.lists(edit, min_size=1, max_size=4), st.integers(0, 2**32))


PUBLISH = request(
    "Via: SIP/2.0/TCP [2001:db8::9]:5070;branch=z9hG4bKlower;received=2001:db8::9",
    'Contact: "A, B" <sip:anna@[::1]:5062;transport=tcp>;+g.3gpp.icsi-ref="urn%3Aa,urn%3Ab";+g.3gpp.mcptt',
    "Route: <sip:p1.example;lr>, <sip:orig@p2.example;lr>",
    "P-Preferred-Identity: <sip:anna@mcx.example>, <tel:+1-555-0100>",
    "Accept: application/pidf+xml;q=0.5, text/plain",
    "Accept-Contact: *;+g.3gpp.mcptt;require;explicit",
    'Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aa"',
    'Authorization: Digest username="anna",nonce="",uri="sip:mcx.example",qop=auth',
    "Event: presence;id=7",
    "Expires: 4294967295",
    "SIP-If-Match: dx200xyz",
    body=MULTIPART,
    Content_Type="multipart/mixed;boundary=b1",
)
