"""Any legal spelling reads alike, however it is segmented; any bytes give a message or a named error."""

import io
import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.sip.errors import SipSyntaxError
from harness.sip.framing import PING, Framer
from harness.sip.grammar import CHECKS
from harness.sip.headers import parse_credentials, parse_name_addr, parse_via, split_params
from harness.sip.mime import split_body
from harness.sip.parser import parse_message
from harness.sip.uri import same_uri
from tests.support.outside import shared_data
from tests.support.respell import KINDS, respell, respellings
from tests.support.sip_messages import PUBLISH, mutations, request

PLAIN = request(body=b"<x/>\r\n\r\n", Content_Type="application/xml", Content_ID="<a@b>")
RESPONSE = request(start="SIP/2.0 200 OK", Max_Forwards=None)
spellings = st.sampled_from([PUBLISH, PLAIN, RESPONSE]).flatmap(respellings)
cuts = st.lists(st.integers(1, 4) | st.integers(1, 900), min_size=1, max_size=5)


def meaning(raw):
    """The URIs, and everything else that a verdict could rest on."""
    message = parse_message(raw)
    names = ("From", "To", "Contact", "Route", "P-Preferred-Identity")
    addresses = [parse_name_addr(value) for name in names for value in message.values(name)]
    ranges = [split_params(value) for name in ("Accept", "Accept-Contact") for value in message.values(name)]
    return [getattr(message, "uri", ""), *(address.uri for address in addresses)], [
        (message.call_id, message.cseq, message.cseq_method, message.expires, message.header("SIP-If-Match")),
        [address.params for address in addresses],
        [(value.lower(), params) for value, params in ranges],
        [parse_via(value) for value in message.values("Via")],
        [split_params(value) for value in message.lines("Event")],
        [parse_credentials(value) for value in message.lines("Authorization")],
        message.values("Allow"),
        sorted(split_body(message), key=repr),
    ]


def assert_same_meaning(a, b):
    (uris_a, rest_a), (uris_b, rest_b) = meaning(a), meaning(b)
    assert rest_a == rest_b
    assert all(same_uri(*pair) for pair in zip(uris_a, uris_b, strict=True))


def frames(stream, sizes):
    """What a framer makes of a stream that arrives in pieces of these sizes, over and over."""
    framer, taken, wire, sizes = Framer(), [], io.BytesIO(stream), itertools.cycle(sizes)
    while segment := wire.read(next(sizes)):
        framer.feed(segment)
        try:
            taken += iter(framer.take, None)
        except SipSyntaxError as error:
            return taken, str(error)
    return taken, framer.held


@pytest.mark.parametrize("raw", [PUBLISH, PLAIN, RESPONSE], ids=["multipart", "plain", "response"])
@given(data=st.data())
def test_a_respelling_means_the_same(raw, data):
    assert_same_meaning(raw, data.draw(respellings(raw)))


def test_respellings_of_the_mcop_clients_messages_mean_the_same():
    for path, seed in itertools.product(sorted(shared_data("mcop-client").glob("*.sip")), range(10)):
        assert_same_meaning(path.read_bytes(), respell(path.read_bytes(), seed=seed))


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_respelling_changes_the_bytes(kind):
    def shape(kinds, seed):  # boundaries are random whatever the kinds
        return respell(PUBLISH, kinds, seed).translate(None, b"0123456789abcdef"), len(
            respell(PUBLISH, kinds, seed)
        )

    assert any(shape({kind}, seed) != shape(set(), seed) for seed in range(10))


@given(st.lists(st.tuples(st.integers(0, 5), spellings), min_size=1, max_size=3), cuts)
def test_any_segmentation_gives_the_same_messages_and_pings(sent, sizes):
    stream = b"".join(b"\r\n" * crlfs + raw for crlfs, raw in sent)
    expected = [frame for crlfs, raw in sent for frame in [*[PING] * (crlfs // 2), raw]]
    assert frames(stream, sizes) == (expected, b"")


@given(mutations(PUBLISH + PING + PLAIN), cuts)
def test_segmentation_does_not_change_what_is_made_of_a_broken_stream(stream, sizes):
    assert frames(stream, sizes) == frames(stream, [len(stream) + 1])


@settings(max_examples=400)
@given(st.binary() | mutations(PUBLISH) | spellings.flatmap(mutations))
def test_any_bytes_give_a_message_or_a_named_error(raw):
    try:
        message = parse_message(raw)
        split_body(message)
    except SipSyntaxError as error:
        assert "(RFC " in str(error)
        assert str(error).isprintable()
    else:
        assert message.raw == raw


@given(st.lists(st.sampled_from([*';=",<> x', ";tag=", ";branch=", ";rport", ";received=::1"]), max_size=5))
@settings(max_examples=500)
def test_a_line_whose_start_is_cached_reads_as_it_does_in_another_spelling(pieces):
    def read(header, text):
        try:
            return CHECKS[header](text)
        except SipSyntaxError:
            return None

    rest = "".join(pieces)
    assert read("to", f"<sip:a@b>;tag=T{rest}") == read("to", f"<sip:a@b>;TAG=T{rest}")
    assert read("via", f"SIP/2.0/UDP h;branch=B{rest}") == read("via", f"SIP/2.0/UDP h;BRANCH=B{rest}")
