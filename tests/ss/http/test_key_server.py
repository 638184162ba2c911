import base64
from urllib.parse import quote

import pytest

from harness.security import mikey, sakke
from harness.security.kms_messages import KMS_PATH, KmsMessages
from harness.security.protection import Protection
from harness.security.xml import parse_xml
from harness.security.xmlenc import NamedKey
from harness.settings.device import Security
from harness.ss.http.services import MikeyError
from tests.support.http_servers import GROUPS, PIXIT, USER, running
from tests.support.protected import info

KEY_SELECTOR = "org.3gpp.MCPTT-GKTP/global/byGroupID/{}/~~/group/list-service/mgktp:GKTPs"


def signing(bench):
    return KmsMessages(USER, NamedKey(bench.provisioning.transport_key, bench.provisioning.transport_key_id))


def provision(bench, body=b""):
    token = bench.bearer()
    init, keys = (
        bench.http.post(f"{KMS_PATH}/{name}", headers=token, content=body) for name in ("init", "keyprov")
    )
    return (
        signing(bench).read_certificate(init.content),
        signing(bench).read_key_set(keys.content),
        keys.content,
    )


@pytest.mark.parametrize(
    "forms",
    [{}, {"kms_wrapping": False, "uid": "hex", "kms_user_id": "hex", "group_key_signer": "xcap-root"}],
)
def test_provisioned_keys_upload_a_csk_and_open_the_group_key_and_stay_out_of_the_journal(forms):
    security = Security(**forms)
    with running(security=security) as bench:
        certificate, keys, answer = provision(bench)
        csk, csk_id = mikey.new_key(mikey.CSK)
        upload = base64.b64encode(mikey.build_csk(csk, csk_id, keys, PIXIT.psi, certificate, security))
        server = bench.services.open_csk(upload)
        diff = parse_xml(bench.services.xcap_diff([KEY_SELECTOR.format(GROUPS[1])]))

    sent = Protection(csk, csk_id, USER, security).protect([info()], confidentiality=True, integrity=False)
    assert server.decrypt(sent[0]).encrypted == {"mcptt-request-uri"}
    assert bench.services.open_csk(upload) is server
    signer = f"{bench.url}/xcap/org.3gpp.MCPTT-GKTP/" if forms else bench.initial.findtext(".//{*}GMS-URI")
    gmk = mikey.open_message(bytes.fromhex(diff.findtext(".//{*}GKTP")), certificate, [signer], keys)
    assert (gmk.purpose, gmk.parameters.endswith(GROUPS[1].encode())) == (mikey.GMK, True)
    assert bench.log.stages[2:] == ["KMS initialisation", "key provisioning", "group key"]
    assert bench.log.of("note").count("The UE's route to the KMS: direct") == 1
    assert f"The UE's UID given to SAKKE and ECCSI: {security.uid}" in bench.log.of("note")
    for private in keys.rsk, keys.ssk:
        assert (private.hex() in answer.decode().lower()) != security.kms_wrapping
        assert private.hex() not in repr(bench.log.records).lower()


def test_the_kms_takes_the_name_that_a_signed_request_gives_it(bench):
    certificate, keys, answer = provision(
        bench, signing(bench).request("kms.example", "https://kms.example/x")
    )
    assert (certificate.kms_uri, keys.uid) == ("kms.example", certificate.uid(USER, keys.period))
    assert parse_xml(answer).findtext(".//{*}ClientReqUrl") == "https://kms.example/x"
    assert "The UE's KMS request: signed" in bench.log.of("note")


def test_keys_are_given_for_the_time_in_the_path(bench):
    answer = bench.http.post(
        f"{KMS_PATH}/keyprov/{quote(USER, safe='')}/{3599719634:08X}00000000", headers=bench.bearer()
    )
    assert signing(bench).read_key_set(answer.content).period == 1388  # The example of TS 33.180 F.2.1.2.


def test_a_key_with_another_purpose_or_from_another_user_is_no_csk(bench):
    certificate, keys, _ = provision(bench)
    with pytest.raises(MikeyError, match="purpose tag"):
        bench.services.open_csk(mikey.build_csk(*mikey.new_key(1), keys, PIXIT.psi, certificate, Security()))
    diff = parse_xml(bench.services.xcap_diff([KEY_SELECTOR.format(GROUPS[0])]))
    with pytest.raises(MikeyError, match="initiator is sip:gms"):
        bench.services.open_csk(bytes.fromhex(diff.findtext(".//{*}GKTP")))


def test_a_bad_request_is_refused_by_name(bench):
    good = bench.bearer()
    stranger = KmsMessages(USER, NamedKey(bytes(32), bench.provisioning.transport_key_id))
    for path, token, body, status, cause in [
        ("init", {}, b"", 401, "no bearer token"),
        ("init", bench.bearer(scope="openid"), b"", 401, "lacks the scope"),
        ("init", good, b"<KmsRequest", 400, "not well-formed"),
        ("init", good, b"<other/>", 400, "expected KmsRequest"),
        ("init", good, stranger.request("k", "u"), 403, "bad HMAC"),
        ("keyprov", good, KmsMessages(PIXIT.user_b).request("k", "u"), 403, "it is for 'sip:ben"),
        (f"keyprov/{PIXIT.user_b}", good, b"", 403, "it is for 'sip:ben"),
        (f"keyprov/{USER}/now", good, b"", 400, "16 hex digits"),
    ]:
        assert bench.http.post(f"{KMS_PATH}/{path}", headers=token, content=body).status_code == status
        assert cause in bench.log.refusals[-1]
    assert set(bench.log.stages) == {"sign-in", "token"}
    assert bench.http.get(f"{KMS_PATH}/init", headers=good).status_code == 405
    assert bench.http.post(f"{KMS_PATH}/certcache/1", headers=good).status_code == 200


def test_a_wrapped_answer_to_an_unsigned_request_names_the_setting(bench):
    bench.http.post(f"{KMS_PATH}/init", headers=bench.bearer())
    assert "security.kms_wrapping" in bench.log.hints["key provisioning"]


def test_a_key_opens_with_or_without_the_leading_zero_of_w(monkeypatch):
    identity, z = b"receiver", 12345
    candidates = (number.to_bytes(16) for number in range(5000))
    secret = next(one for one in candidates if not sakke.is_portable(one, identity))
    public, mask = sakke.public_key(z), sakke._mask
    padded = sakke.encapsulate(secret, identity, public)
    with monkeypatch.context() as as_streamwide:
        as_streamwide.setattr(sakke, "_mask", lambda w: mask(w.lstrip(b"\0")))
        stripped = sakke.encapsulate(secret, identity, public)
    assert padded != stripped
    for data in padded, stripped:
        assert sakke.decapsulate(data, identity, public, sakke.receiver_key(z, identity)) == secret


def test_a_group_key_that_some_library_could_not_open_is_not_sent(bench, monkeypatch):
    def key_id():
        return (
            parse_xml(bench.services.xcap_diff([KEY_SELECTOR.format(GROUPS[0])])).find(".//{*}GKTP").get("id")
        )

    verdicts = [True, False, True]
    monkeypatch.setattr(sakke, "is_portable", lambda *_: verdicts.pop(0))
    assert key_id() != key_id()
