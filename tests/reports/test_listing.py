import pytest

from harness.records.xml_layout import indented
from harness.reports.listing import Listing
from tests.support.journals import PUBLISH, finding

XML = '<p:list><!-- an entry --><p:entry uri="sip:c@x"/><tuple id="1"><id>2</id></tuple></p:list>'


def marked(raw, mark, decrypted=(), **fields):
    listing = Listing("m", raw, decrypted)
    spot = listing.mark(finding(mark=mark, **fields))
    lines = [stretch for pane in listing.panes for stretch in pane.stretches if stretch.result]
    assert (spot and spot.anchor) == (lines[0].anchor if lines else None)
    return [line.text.strip() for line in lines]


@pytest.mark.parametrize(
    ("mark", "line"),
    [("Expires:", "EXPIRES: 1"), ("Expires:", "expires \t: 1"), ("Event:", "o: x"), ("Event:", "O :x")],
)
def test_a_header_is_found_however_it_is_spelt(mark, line):
    raw = f"PUBLISH x SIP/2.0\r\nMin-Expires: 1\r\nTo: Event: 1\r\n{line}\r\n\r\n{line}".encode()
    assert marked(raw, mark) == [line]


def test_repeated_and_folded_header_lines_are_all_marked():
    raw = b"X\r\nAccept: a,\r\n b\r\nTo: x,\r\n y\r\naccept: c\r\n\r\n"
    assert marked(raw, "Accept:") == ["Accept: a,", "b", "accept: c"]


def test_a_missing_thing_has_no_line():
    assert marked(PUBLISH, "Event:") == marked(PUBLISH, "") == []
    assert marked(PUBLISH + XML.encode(), "tuple", received="missing") == []


def test_a_request_line_is_marked_and_not_a_later_mention():
    assert marked(PUBLISH + b"PUBLISH it", "PUBLISH ") == ["PUBLISH sip:psi@mcptt.example SIP/2.0"]


def test_an_element_wins_over_the_same_word_elsewhere():
    assert marked(PUBLISH + XML.encode(), "entry") == ['<p:entry uri="sip:c@x"/>']


def test_a_mark_is_found_in_the_decrypted_part_or_else_in_the_sent_one():
    raw, parts = PUBLISH + b"<EncryptedData/>", [{"content_type": "application/xml", "text": XML}]
    assert marked(raw, "uri=", parts) == ['<p:entry uri="sip:c@x"/>']
    assert marked(raw, "EncryptedData", parts) == ["<EncryptedData/>"]


def test_the_sent_text_is_kept_as_it_was_beside_the_indented_xml():
    raw = f"X\r\nc: multipart/mixed\r\n\r\n--b\r\nContent-Type: a/b\r\n\r\n{XML}\r\n--b--"
    sent, read = Listing("m", raw.encode()).panes
    assert "\r\n".join(sent.lines) == raw
    assert read.lines[0] == "[a/b]"
    assert read.lines[-4:] == ['  <tuple id="1">', "    <id>2</id>", "  </tuple>", "</p:list>"]


def test_a_binary_part_is_a_hex_dump_and_its_neighbour_stays_text():
    raw = b"X\r\nc: multipart/mixed\r\n\r\n--b\r\n\r\n\x01\x00<\xff\r\n--b\r\n\r\nplain\r\n--b--"
    lines = Listing("m", raw).panes[0].lines
    assert ["0000", "01", "00", "3c", "ff", "..<."] in map(str.split, lines)
    assert "plain" in lines


def test_a_bad_byte_and_a_bare_line_feed_in_a_header_can_be_seen():
    assert Listing("m", b"X\r\nTo: \xff\nFrom: a\r\n\r\n").panes[0].lines == ["X", r"To: \xff\n", "From: a"]


def test_deep_nesting_does_not_make_the_listing_grow_quadratically():
    assert sum(map(len, indented("<a>" * 5000))) < 5000 * 50
