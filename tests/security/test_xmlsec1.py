"""xmlsec1 reads what we protect, and we read what it protects. It is given the derived keys."""

import base64
import subprocess

import pytest
from lxml import etree

from harness.security.kdf import Purpose
from harness.security.keys import Kms
from harness.security.kms_messages import KmsMessages
from harness.security.protection import SIGNATURE_TYPE, Body, IntegrityError
from harness.security.xml import XENC, parse_xml
from harness.security.xmlenc import DSIG, NamedKey
from tests.support.outside import program
from tests.support.protected import CSK, CSK_ID, GROUP, USER, info, protection

KEY_NAME = base64.b64encode(CSK_ID).decode()
TRANSPORT_KEY = NamedKey(b"t" * 32, CSK_ID)
KEY_INFO = f'<KeyInfo xmlns="{DSIG}"><KeyName>{KEY_NAME}</KeyName></KeyInfo>'
INCLUSIVE, EXCLUSIVE = (
    "http://www.w3.org/TR/2001/REC-xml-c14n-20010315",
    "http://www.w3.org/2001/10/xml-exc-c14n#",
)


@pytest.fixture
def xmlsec1(tmp_path):
    def run(command, document, *options, key=None, **files):
        key = key or NamedKey(CSK, CSK_ID)
        files |= {"aes": key.derive(Purpose.CONFIDENTIALITY, USER).secret, "document": document}
        files |= {"hmac": key.derive(Purpose.INTEGRITY, USER).secret}
        for name, data in files.items():
            (tmp_path / name).write_bytes(data)
        kind = "hmac" if command in ("--sign", "--verify") else "aes"
        line = [program("xmlsec1"), command, f"--{kind}key:{KEY_NAME}", kind, *options, "document"]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, timeout=60, check=True).stdout

    return run


def template(uri, canonical=INCLUSIVE, transform=None):
    transforms = (
        f'<ds:Transforms><ds:Transform Algorithm="{transform}"/></ds:Transforms>' if transform else ""
    )
    return f"""<ds:Signature xmlns:ds="{DSIG}">
      <ds:SignedInfo>
        <ds:CanonicalizationMethod Algorithm="{canonical}"/>
        <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
        <ds:Reference URI="{uri}">{transforms}
          <ds:DigestMethod Algorithm="{XENC}sha256"/><ds:DigestValue/>
        </ds:Reference>
      </ds:SignedInfo><ds:SignatureValue/>{KEY_INFO}</ds:Signature>"""


def test_xmlsec1_decrypts_our_element(xmlsec1):
    (sent,) = protection().protect([info()], confidentiality=True, integrity=False)
    assert parse_xml(xmlsec1("--decrypt", sent.data)).findtext(".//{*}mcpttURI") == "sip:g@mcptt.example"


def test_we_decrypt_the_element_of_xmlsec1(xmlsec1):
    blank = f"""<EncryptedData xmlns="{XENC}" Type="{XENC}Content">
      <EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/>{KEY_INFO}
      <CipherData><CipherValue/></CipherData></EncryptedData>"""
    options = "--xml-data", "body", "--node-name", "urn:3gpp:ns:mcpttInfo:1.0:mcptt-request-uri"
    sent = xmlsec1("--encrypt", blank.encode(), *options, body=info(kind="Encrypted").data)
    assert GROUP.encode() not in sent
    clear = protection().decrypt(Body(info().content_type, sent))
    assert (etree.tostring(parse_xml(clear.data)), clear.encrypted) == (info().data, {"mcptt-request-uri"})


@pytest.mark.parametrize("form", ["inclusive", "exclusive"])
def test_xmlsec1_verifies_our_signature(xmlsec1, form):
    body = Body(info().content_type, info().data)
    sent, signature = protection(canonical_form=form).protect([body], confidentiality=True, integrity=True)
    options = f"--url-map:cid:{sent.content_id.strip('<>')}", "body"
    xmlsec1("--verify", signature.data, *options, body=sent.data)
    with pytest.raises(subprocess.CalledProcessError):
        xmlsec1("--verify", signature.data, *options, body=sent.data + b" ")


@pytest.mark.parametrize(
    ("uri", "canonical", "transform", "reported"),
    [
        ("cid:info@ue.example", INCLUSIVE, None, "canonical form of SignedInfo: inclusive"),
        ("cid:info@ue.example", EXCLUSIVE, None, "canonical form of SignedInfo: exclusive"),
        ("cid:info@ue.example", "http://www.w3.org/2006/12/xml-c14n11", None, "SignedInfo: inclusive 1.1"),
        ("cid:info@ue.example", INCLUSIVE + "#WithComments", EXCLUSIVE, "its canonical form"),
        ("info@ue.example", INCLUSIVE, None, "without cid:"),
    ],
)
@pytest.mark.parametrize("prefixed", [True, False])
def test_we_verify_the_signature_of_xmlsec1(xmlsec1, uri, canonical, transform, reported, prefixed):
    blank = f"""<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:spare="urn:x">
      {template(uri, canonical, transform)}</signatures>"""
    blank = blank if prefixed else blank.replace("ds:", "").replace(":ds", "")
    body = Body(info().content_type, b'<?xml version="1.0"?>\n' + info().data, "<info@ue.example>")
    signature = xmlsec1("--sign", blank.encode(), f"--url-map:{uri}", "body", body=body.data)
    assert reported in " ".join(protection().verify([body, Body(SIGNATURE_TYPE, signature)]))


def test_xmlsec1_verifies_our_kms_answer_and_unwraps_its_key(xmlsec1):
    kms = Kms("kms.example", b"z" * 64, b"k" * 32)
    keys = kms.key_set(USER)
    answer = KmsMessages(USER, TRANSPORT_KEY).key_response(
        kms.certificate, keys, "https://kms.example/", "base64"
    )
    xmlsec1("--verify", answer, "--id-attr:Id", "KmsResponse", key=TRANSPORT_KEY)
    wrapped = etree.tostring(parse_xml(answer).find(".//{*}UserDecryptKey")[0])
    as_data = wrapped.replace(b"EncryptedKey", b"EncryptedData")
    assert xmlsec1("--decrypt", as_data, key=TRANSPORT_KEY) == keys.rsk + bytes(6) + b"\7"


@pytest.mark.parametrize(("uri", "transform"), [("#xmldoc", None), ("", DSIG + "enveloped-signature")])
def test_we_verify_the_kms_request_of_xmlsec1(xmlsec1, uri, transform):
    request = etree.tostring(
        parse_xml(KmsMessages(USER).request("kms.example", "https://kms.example/"))
    ).decode()
    blank = f"""<SignedKmsRequest xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0">
      {request} {template(uri, transform=transform)}
    </SignedKmsRequest>"""
    signed = xmlsec1("--sign", blank.encode(), "--id-attr:Id", "KmsRequest", key=TRANSPORT_KEY)
    assert KmsMessages(USER, TRANSPORT_KEY).read(signed)[1]
    with pytest.raises(IntegrityError, match="digest mismatch"):
        KmsMessages(USER, TRANSPORT_KEY).read(signed.replace(b"anna", b"cleo"))
