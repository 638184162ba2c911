import email
import gzip
import tracemalloc
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.sip.errors import LimitExceeded, SipSyntaxError
from harness.sip.limits import MAX_MESSAGE_OCTETS, MAX_MIME_DEPTH, MAX_MIME_PARTS
from harness.sip.mime import Part, join_parts, split_body
from harness.sip.parser import parse_message
from tests.support.sip_messages import MULTIPART, request


def split(body, content_type="multipart/mixed;boundary=b1", **headers):
    return split_body(parse_message(request(body=body, Content_Type=content_type, **headers)))


def one_part(text):
    return b"--b1\r\n" + text + b"\r\n--b1--"


def nested(depth):
    content_type, body = "text/plain", b"core"
    for level in range(depth):
        body = (
            f"--n{level}x\r\nContent-Type: {content_type}\r\n\r\n".encode() + body + b"\r\n--n%dx--" % level
        )
        content_type = f"multipart/related;boundary=n{level}x"
    return body, content_type


def test_parts_keep_their_exact_bytes():
    assert split(MULTIPART) == [
        Part(
            "application/pidf+xml",
            "<presence>\r\n\r\n café = \n</presence>".encode(),
            "<p@ue.example>",
            "UTF-8",
        ),
        Part("application/mikey", b"\x00\x01\xff\r\n--\r"),
    ]


def test_a_plain_body_is_one_part_and_no_body_is_none():
    assert split(b"x", 'Text/XML; Charset="utf-16"', Content_ID="<a>") == [
        Part("text/xml", b"x", "<a>", "utf-16")
    ]
    assert split(b"") == []


@pytest.mark.parametrize(
    ("text", "part"),
    [
        (b"", Part("text/plain", b"")),
        (b"\r\nbare", Part("text/plain", b"bare")),
        (b"Content-Type: a/b\r\n", Part("a/b", b"")),
        (b'content-type:\r\n A / B#(c; \\) "d) ; charset="(e)"\r\n\r\nx', Part("a/b#", b"x", None, "(e)")),
        (b"Content-Transfer-Encoding: Base64 (why)\r\n\r\nYW\r\nJj\r\n", Part("text/plain", b"abc")),
        (b"Content-Transfer-Encoding: quoted-printable\r\n\r\na=3D=\r\nb", Part("text/plain", b"a=b")),
        (b"Content-Encoding: gzip\r\n\r\n" + gzip.compress(b"a", mtime=0) * 2, Part("text/plain", b"aa")),
    ],
)
def test_a_legal_part_is_read(text, part):
    assert split(one_part(text)) == [part]


def test_codings_are_undone_last_first():
    body = gzip.compress(zlib.compress(b"x"))
    assert split(body, "a/b", Content_Encoding="deflate, identity, GZIP") == [Part("a/b", b"x")]


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        (b"--b2\r\n\r\nx\r\n--b2--", "no line of the multipart body is its boundary"),
        (b"--b1\r\n\r\nx\r\n", "lacks its closing boundary"),
        (b"--b1\r\n\r\nx--b1--", "lacks its closing boundary"),
        (b"--b1\r\n\r\nx\r\n--b1\r\n", "lacks its closing boundary"),
        (b"--b1--\r\n", "closes before any part"),
        (b"--b1\n\nx\r\n--b1--", "LF where CRLF belongs"),
        (b"--b1\r\n\r\nx\n--b1--", "LF where CRLF belongs"),
        (b"--b1\r\n\r\nx\r\n--b1-", "does not end after the boundary: '--b1-'"),
        (one_part(b"Content-Type: a/b\r\n<xml/>"), "header is not 'name: value'"),
        (one_part(b"Content-Type: a/b\n\nx"), "header is not 'name: value'"),
        (one_part(b'Content-Type: a/b\r\n<x xmlns="urn:y"/>'), "header is not 'name: value'"),
        (one_part(b"Content-Type: a/b\r\n<p:x/>"), "no empty line"),
        (one_part(b"Content-Type: a/b\r\nContent-Type: c/d\r\n\r\n"), "repeated"),
        (one_part(b"Content-Type: xml\r\n\r\n"), "not type/subtype"),
        (one_part(b"Content-Type: a/b;c\r\n\r\n"), "not type/subtype"),
        (one_part(b"Content-Type: a/b (c\r\n\r\n"), "comment in a MIME header is not closed"),
        (one_part(b"Content-Type: multipart/mixed\r\n\r\n"), "no boundary parameter"),
        (one_part(b'Content-Type: multipart/mixed;boundary="a "\r\n\r\n'), "1 to 70 permitted characters"),
        (one_part(b"Content-Transfer-Encoding: rot13\r\n\r\n"), "unknown Content-Transfer-Encoding"),
        (one_part(b"Content-Transfer-Encoding: base64\r\n\r\nYWJ"), "cannot be decoded"),
        (one_part(b"Content-Encoding: br\r\n\r\nx"), "not gzip, deflate or identity"),
        (one_part(b"Content-Encoding: gzip\r\n\r\nplain"), "cannot be decompressed"),
        (one_part(b"Content-Encoding: deflate\r\n\r\n" + zlib.compress(b"x")[:-1]), "cut short"),
    ],
)
def test_a_broken_body_is_named(body, fault):
    with pytest.raises(SipSyntaxError, match=fault):
        split(body)


def test_nesting_is_flattened_up_to_its_limit():
    assert split(*nested(MAX_MIME_DEPTH)) == [Part("text/plain", b"core")]
    with pytest.raises(LimitExceeded, match=f"limit of {MAX_MIME_DEPTH}"):
        split(*nested(MAX_MIME_DEPTH + 1))


def test_parts_are_read_up_to_their_limit():
    assert len(split(b"--b1\r\n\r\n" * MAX_MIME_PARTS + b"--b1--")) == MAX_MIME_PARTS
    with pytest.raises(LimitExceeded, match=f"limit of {MAX_MIME_PARTS}"):
        split(b"--b1\r\n\r\n" * (MAX_MIME_PARTS + 1) + b"--b1--")


@pytest.mark.parametrize(("parts", "octets"), [(1, 30 * MAX_MESSAGE_OCTETS), (30, MAX_MESSAGE_OCTETS - 1)])
def test_decompression_stops_at_the_size_limit(parts, octets):
    body = (b"--b1\r\nContent-Encoding: gzip\r\n\r\n" + gzip.compress(bytes(octets), 1) + b"\r\n") * parts
    tracemalloc.start()
    try:
        with pytest.raises(LimitExceeded, match="decompressed"):
            split(body + b"--b1--")
        assert tracemalloc.get_traced_memory()[1] < 6 * MAX_MESSAGE_OCTETS
    finally:
        tracemalloc.stop()


bodies = st.lists(st.sampled_from([b"\r\n", b"\r", b"\n", b"--"]) | st.binary(max_size=4), max_size=6).map(
    b"".join
)
parts = st.builds(
    Part, st.just("a/b"), bodies, st.sampled_from([None, "<x@y>"]), st.sampled_from([None, "utf-8"])
)


@given(st.lists(parts, min_size=2, max_size=4))
def test_joined_parts_split_into_the_same(parts):
    content_type, body = join_parts(parts)
    assert split(body, content_type) == parts


def test_another_mime_reader_agrees_with_what_is_joined():
    content_type, body = join_parts([Part("a/b", b"<x/>", "<1@ss>"), Part("c/d", b"\x00\xff")])
    message = email.message_from_bytes(f"Content-Type: {content_type}\r\n\r\n".encode() + body)
    read = [
        (p.get_content_type(), p.get_payload(decode=True), p["Content-ID"]) for p in message.get_payload()
    ]
    assert read == [("a/b", b"<x/>", "<1@ss>"), ("c/d", b"\x00\xff", None)]


def test_a_lone_part_is_sent_plain():
    assert join_parts([Part("a/b", b"x", charset="utf-8")]) == ("a/b;charset=utf-8", b"x")
