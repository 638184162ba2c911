"""Published vectors and another vendor's messages: the outside proof of cryptography that both ends share."""

import base64
import json

import pytest

from harness.security import aka, eccsi, kdf, mikey, sakke
from harness.security.digest import digest_response
from harness.security.keys import KeySet, KmsCertificate
from harness.security.protection import SIGNATURE_TYPE, Body, Protection
from harness.settings.device import Security, Usim
from tests.support.outside import shared_data

octets = bytes.fromhex


def vectors(name):
    return json.loads(shared_data(f"vectors/{name}.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("number", range(6))
def test_milenage_gives_the_test_sets_of_ts_35_207(number):
    v = {name: octets(value) for name, value in vectors("ts35207_milenage")["sets"][number].items()}
    f = aka.Milenage(v["K"], v["RAND"], v["OPc"])
    assert (f.mac(v["SQN"], v["AMF"]), f.resync_mac(v["SQN"], v["AMF"])) == (v["f1"], v["f1star"])
    assert [f.res, f.ck, f.ik, f.ak, f.resync_ak] == [v[name] for name in ("f2", "f3", "f4", "f5", "f5star")]


def test_xor_agrees_with_osmocom():
    v = vectors("computed_ts34108_xor")
    vector = aka.make_vector(Usim(k=v["K"], amf=v["AMF"]), octets(v["RAND"]), int(v["SQN"], 16))
    assert (vector.autn.hex(), vector.xres.hex()) == (v["AUTN"], v["RES"])


def test_digest_gives_the_example_of_rfc_2617():
    request = "Mufasa", "testrealm@host.com", b"Circle Of Life", "GET", "/dir/index.html"
    nonce = "dcd98b7102dd2f0e8b11d0f600bfb0c093"
    response = digest_response(*request, nonce, qop="auth", nc="00000001", cnonce="0a4f113b")
    assert response == "6629fae49393a05397450978507c4ef1"


def test_eccsi_gives_the_example_of_rfc_6507():
    v = vectors("rfc6507_eccsi")
    ksak, identity, message = int(v["KSAK"], 16), octets(v["id"]), octets(v["message"])
    kpak = eccsi.public_key(ksak)
    ssk, pvt = eccsi.issue(ksak, identity, int(v["v"], 16))
    signature = eccsi.sign(message, identity, kpak, ssk, pvt, int(v["j"], 16))
    assert [x.hex() for x in (kpak, ssk, pvt, signature)] == [v["KPAK"], v["SSK"], v["PVT"], v["signature"]]
    assert eccsi.verify(message, signature, identity, kpak)
    assert not eccsi.verify(message + b"!", signature, identity, kpak)
    assert not eccsi.verify(message, bytes(64) + pvt, identity, kpak)


def test_sakke_gives_the_example_of_rfc_6508():
    v = vectors("rfc6508_sakke")
    z, identity, data = int(v["z"], 16), octets(v["id"]), octets(v["R"] + v["H"])
    assert (sakke.public_key(z).hex(), sakke.receiver_key(z, identity).hex()) == (v["Z"], v["RSK"])
    assert sakke.encapsulate(octets(v["SSV"]), identity, octets(v["Z"])) == data
    assert sakke.decapsulate(data, identity, octets(v["Z"]), octets(v["RSK"])).hex() == v["SSV"]
    with pytest.raises(ValueError, match="altered"):
        sakke.decapsulate(data[:-1] + b"\0", identity, octets(v["Z"]), octets(v["RSK"]))


@pytest.mark.parametrize("number", range(6))
def test_uids_are_those_of_ts_33_180_and_of_a_vendor(number):
    v = vectors("ts33180_uid")["cases"][number]
    uid = kdf.user_id(v["uri"], v["kms_uri"], v["key_period"], v["key_period_offset"], v["key_period_no"])
    assert uid.hex() == v["uid"]


@pytest.mark.parametrize("number", range(4))
@pytest.mark.parametrize("encode", [bytes, base64.encodebytes])
def test_a_vendors_i_messages_open(number, encode):
    v = vectors("mikey_sakke_messages")
    kms, sent = v["kms"], v["messages"][number]
    public_keys = octets(kms["PubEncKey"]), octets(kms["PubAuthKey"])
    certificate = KmsCertificate(kms["KmsUri"], int(kms["UserKeyPeriod"]), 0, *public_keys)
    user = next(user for user in v["users"] if user["UserUri"] == sent["responder"])
    keys = (
        octets(user[name]) for name in ("UserID", "UserDecryptKey", "UserSigningKeySSK", "UserPubTokenPVT")
    )
    data = encode(base64.b64decode(sent["i_message_base64"]))

    opened = mikey.open_message(data, certificate, [sent["initiator"]], KeySet(user["UserUri"], 236, *keys))

    assert (opened.key.hex(), opened.key_id.hex()) == (sent["key"], sent["csb_id"])
    assert (opened.parameters and opened.parameters.hex()) == sent.get("key_parameters_plaintext_computed")
    assert "MIKEY identities: hashed" in opened.forms
    if opened.purpose == mikey.GMK:
        assert mikey.guk_id(opened.key, opened.key_id, sent["responder"]).hex() == sent["key_id"]


def test_xml_protection_reads_the_regression_vector():
    v = vectors("computed_xml_protection")
    protection = Protection(octets(v["csk"]), octets(v["csk_id"]), v["mcptt_id"], Security())
    info = Body("application/vnd.3gpp.mcptt-info+xml", v["mcptt_info_body"].encode(), v["content_id"])
    forms = protection.verify([info, Body(SIGNATURE_TYPE, v["signature_body"].encode())])
    assert "canonical form of SignedInfo: inclusive" in forms
    assert v["element_plaintext"].encode() in protection.decrypt(info).data
    entry = Body("application/xml", f'<entry uri="{v["encrypted_uri"]}"/>'.encode())
    assert f'uri="{v["uri_plaintext"]}"'.encode() in protection.decrypt(entry).data
