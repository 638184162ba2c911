import re
from contextlib import suppress
from dataclasses import replace
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree

from harness.security.protection import Body, DecryptionError, IntegrityError, is_protected
from harness.security.xml import XmlError, parse_xml
from tests.support.protected import GROUP, info, protection

PIDF = Body(
    "application/pidf+xml; charset=ISO-8859-1",
    """<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="sip:anna@mcptt.example"><tuple id="urn:uuid:é">
    <status><a:affiliation xmlns:a="urn:3gpp:ns:mcpttPresInfo:1.0" group="sip:g@mcptt.example"/>
    <functionalAlias xmlns="urn:3gpp:ns:mcpttPresInfoFA:1.0" functionalAliasID="sip:f@mcptt.example"/>
    </status></tuple></presence>""".encode("latin-1"),
)
PIDF_ITEMS = {"presence@entity", "tuple@id", "affiliation@group", "functionalAlias@functionalAliasID"}
MIKEY = Body("application/mikey", b"\1\x1a\xff")


def protect(*bodies, by=None):
    return (by or protection()).protect(bodies, confidentiality=True, integrity=True)


def canonical(data, charset=None):
    return etree.tostring(parse_xml(data, charset), method="c14n")


def edited(body, pattern, replacement):
    data, count = re.subn(pattern, replacement, body.data, count=1)
    assert count == 1
    return replace(body, data=data)


@pytest.mark.parametrize(("body", "items"), [(info(), {"mcptt-request-uri"}), (PIDF, PIDF_ITEMS)])
def test_a_protected_body_hides_its_identities_and_comes_back_the_same(body, items):
    sent, mikey, signature = protect(body, MIKEY)
    assert b"mcptt.example" not in sent.data
    assert [is_protected(part) for part in (body, mikey, sent, signature)] == [False, False, True, True]
    assert mikey == MIKEY
    assert "digest of a body: its octets as sent" in protection().verify([signature, mikey, sent])
    clear = protection().decrypt(sent)
    assert (canonical(clear.data), clear.encrypted, clear.clear) == (
        canonical(body.data, body.charset),
        items,
        set(),
    )
    untouched = protection().decrypt(body)
    assert (untouched.encrypted, untouched.clear) == (set(), items)


def test_each_protection_works_alone():
    assert protection().protect([info()], confidentiality=False, integrity=False) == [info()]
    assert protection().protect([info()], confidentiality=False, integrity=True)[0] == info()
    (sent,) = protection().protect([PIDF], confidentiality=True, integrity=False)
    assert (is_protected(sent), sent.content_id) == (True, None)


def test_a_bad_signature_is_refused_by_name():
    first, second, signature = protect(info(), PIDF)
    for bodies, cause in [
        ([first, second], "no signature body"),
        ([replace(first, content_id=None), second, signature], "no Content-ID"),
        ([first, second, replace(PIDF, content_id="<extra>"), signature], "body not covered"),
        ([first, second, replace(PIDF, content_id=first.content_id), signature], "digest mismatch"),
        ([replace(first, data=first.data + b"\r\n"), second, signature], "digest mismatch"),
        ([first, signature], "not in the message"),
        ([first, second, edited(signature, rb"(?<=<SignatureValue>)[^<]+", b"")], "bad HMAC"),
        ([first, second, edited(signature, rb"(?<=<DigestValue>)", b"AAAA")], "bad HMAC"),
        ([first, second, edited(signature, b"hmac-sha256", b"hmac-md5")], "SignatureMethod"),
        (
            [first, second, edited(signature, b"<SignedInfo", b'<SignedInfo xmlns:r="relative"')],
            "no canonical form",
        ),
        ([first, second, edited(signature, b"</signatures>", b"")], "signature body: XML is not well-formed"),
        (protect(info(), by=protection(csk=b"x" * 16)), "bad HMAC"),
        (protect(info(), by=protection(csk_id=b"\x20\0\0\2")), "wrong key id"),
    ]:
        with pytest.raises(IntegrityError, match=cause):
            protection().verify(bodies)


def test_what_does_not_decrypt_is_refused_by_name():
    element, attributes, _ = protect(info(), PIDF)
    for body, cause in [
        (protect(info(), by=protection(csk_id=b"\x20\0\0\2"))[0], "mcptt-request-uri: wrong key id"),
        (protect(PIDF, by=protection(csk_id=b"\x20\0\0\2"))[0], "presence@entity: wrong key id"),
        (protect(info(), by=protection(csk=b"x" * 16))[0], "bad tag"),
        (edited(attributes, b'"sip:', b'"sip:AAAA'), "bad tag"),
        (edited(attributes, b";iv=", b";iv=AAAA"), "IV has 15 octets"),
        (edited(attributes, b"128-aes", b"256-aes"), "alg is"),
        (edited(element, b"aes128-gcm", b"aes128-cbc"), "algorithm"),
        (edited(element, rb"(?<=<CipherValue>)", b"!"), "not base64"),
        (info(kind="Encrypted"), "holds no EncryptedData"),
    ]:
        with pytest.raises(DecryptionError, match=cause):
            protection().decrypt(body)


def test_clear_text_beside_cipher_text_counts_as_clear():
    element, attributes, _ = protect(info(), PIDF)
    for body, item in [
        (edited(element, b"(?=<EncryptedData)", GROUP.encode()), "mcptt-request-uri"),
        (edited(element, b"(?<=</EncryptedData>)", b"sip:g@mcptt.example"), "mcptt-request-uri"),
        (edited(attributes, b'entity="', b'entity="sip:anna@mcptt.example '), "presence@entity"),
    ]:
        assert protection().decrypt(body).clear == {item}


def test_every_spelling_of_an_encrypted_uri_is_read_also_inside_a_filter():
    uri = protection(encrypted_uri_host="mc1-encryption.3gppnetwork.org").encrypt_uri("urn:uuid:1")
    sealed, iv, key_id, algorithm, host = re.split("[;@]", uri.removeprefix("sip:"))
    for spelling in (
        uri,
        uri.replace("+", "-").replace("/", "_").replace("==", ""),
        f"sip:{quote(sealed, safe='')};{algorithm};{key_id};{iv}@{host}",
    ):
        xml = f'<include>//pidf:tuple[@id="{spelling}"]</include>'
        clear = protection().decrypt(Body("application/simple-filter+xml", xml.encode()))
        assert parse_xml(clear.data).text == '//pidf:tuple[@id="urn:uuid:1"]'
        assert clear.forms == [f"host of an encrypted URI: {host}"]


SENT = protect(info(), PIDF)


@given(st.integers(0, 2), st.integers(0, 1500), st.integers(0, 20), st.binary(max_size=3))
def test_any_damage_gives_a_named_error_or_changes_nothing_that_was_signed(part, place, cut, filling):
    bodies, data = list(SENT), SENT[part].data
    bodies[part] = replace(SENT[part], data=data[:place] + filling + data[place + cut :])
    with suppress(DecryptionError, XmlError):
        protection().decrypt(bodies[part])
    with suppress(IntegrityError):
        protection().verify(bodies)
        assert bodies[:2] == SENT[:2]
