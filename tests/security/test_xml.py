import codecs
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.security.xml import MAX_XML_DEPTH, XmlError, parse_xml


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?><a>é</a>'


def nested(depth):
    return b"<a>" * depth + b"</a>" * depth


@pytest.mark.parametrize(
    ("data", "charset"),
    [
        ("<a>é</a>".encode(), None),
        ("<a>é</a>".encode("utf-8-sig"), "iso-8859-1"),
        ("<a>é</a>".encode("utf-16"), None),
        ("<a>é</a>".encode("utf-32"), None),
        (codecs.BOM_UTF16_BE + declared("UTF-16").encode("utf-16-be"), "utf-8"),
        (declared("UTF-16LE").encode("utf-16-le"), None),
        (declared("ISO-8859-1").encode("latin-1"), None),
        (declared("windows-1252").encode("cp1252"), None),
        (declared("UTF-8").encode("latin-1"), "ISO-8859-1"),
        (b"<!DOCTYPE a><a>&#233;</a>", None),
    ],
)
def test_any_declared_encoding_is_read(data, charset):
    assert parse_xml(data, charset).text == "é"


def test_text_is_whole_across_comments_instructions_and_cdata():
    assert parse_xml(b"<a>s<!-- c -->i<?p i?>p<![CDATA[:]]>&amp;</a>").text == "sip:&"


LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b" ", "empty"),
        (b"<a><b></a>", "not well-formed.*mismatch"),
        (b"<p:a/>", "not well-formed.*prefix"),
        (b"<a>\xff</a>", "not well-formed"),
        (b'<!DOCTYPE a [<!ENTITY e "x">]><a b="&e;"/>', "entity declarations"),
        ('<!DOCTYPE a [<!ENTITY % e "">]><a/>'.encode("utf-16"), "entity declarations"),
        (f'<!DOCTYPE a [<!ENTITY e0 "x">{LAUGHS}]><a>&e10;</a>'.encode(), "entity declarations"),
        (nested(MAX_XML_DEPTH + 1), "deeper than the limit"),
        (nested(5000), "deeper than the limit"),
    ],
    ids=range(9),
)
def test_a_refusal_names_its_cause(data, cause):
    with pytest.raises(XmlError, match=cause):
        parse_xml(data)


def test_an_external_subset_is_never_read(tmp_path):
    (subset := tmp_path / "a.dtd").write_text("this is no DTD, so reading it would fail", encoding="utf-8")
    doctype = f'<!DOCTYPE a SYSTEM "{subset.as_uri()}">'.encode()
    assert parse_xml(doctype + b"<a>x</a>").text == "x"
    for use in (b"<a>&e;</a>", b'<a b="&e;"/>'):
        with pytest.raises(XmlError, match="never resolved"):
            parse_xml(doctype + use)


def test_the_depth_limit_itself_is_allowed_in_every_thread():
    with ThreadPoolExecutor(4) as pool:
        roots = list(pool.map(parse_xml, [nested(MAX_XML_DEPTH)] * 50))
    assert {len(list(root.iter())) for root in roots} == {MAX_XML_DEPTH}


@given(st.binary(), st.none() | st.text() | st.sampled_from(["utf-16", "utf-7", "rot13"]))
def test_any_bytes_give_an_element_or_a_named_error(data, charset):
    with suppress(XmlError):
        assert parse_xml(b"<a>" + data + b"</a>", charset).tag == "a"
