import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.security import mikey
from harness.security.keys import KEY_PERIOD, UID_FORMS, Kms, ntp_now
from harness.settings.device import Security

KMS = Kms("kms.example", b"z" * 64, b"k" * 32)
USER, SERVER = "sip:anna@mcptt.example", "sip:server@mcptt.example"
CSK, CSK_ID = mikey.new_key(mikey.CSK)


def upload(kms=KMS, ntp=None, **forms):
    security = Security(**forms)
    return mikey.build_csk(
        CSK, CSK_ID, kms.key_set(USER, ntp, security.uid), SERVER, kms.certificate, security
    )


def opened(data, initiator=USER):
    return mikey.open_message(data, KMS.certificate, [initiator], KMS.receiver_key)


@pytest.mark.parametrize("uid", UID_FORMS)
@pytest.mark.parametrize("signature", ["with-header", "without-header"])
@pytest.mark.parametrize("identities", ["uri", "hashed"])
def test_every_vendor_form_opens_and_is_reported(uid, signature, identities):
    result = opened(upload(uid=uid, mikey_signature=signature, mikey_identities=identities))
    assert (result.key, result.key_id, result.purpose) == (CSK, CSK_ID, mikey.CSK)
    assert [form.partition(": ")[2] for form in result.forms] == [uid, signature, identities, "binary"]


@pytest.mark.parametrize("periods", [-1, 150])
def test_a_key_of_another_period_opens_also_after_the_ntp_wrap(periods):
    assert opened(upload(ntp=ntp_now() + periods * KEY_PERIOD)).key == CSK


def test_a_group_key_opens_only_for_its_member():
    gmk, gmk_id = mikey.new_key(mikey.GMK)
    data = mikey.build_gmk(
        gmk, gmk_id, "sip:g@x.example", KMS.key_set(SERVER), USER, KMS.certificate, Security()
    )
    result = mikey.open_message(data, KMS.certificate, ["sip:other@x.example", SERVER], KMS.key_set(USER))
    assert (result.key, mikey.guk_id(gmk, result.key_id, USER), result.initiator) == (gmk, gmk_id, SERVER)
    assert result.parameters.endswith(b"sip:g@x.example")
    with pytest.raises(mikey.MikeyError, match="not for sip:ben"):
        mikey.open_message(data, KMS.certificate, [SERVER], KMS.key_set("sip:ben@mcptt.example"))


def test_a_refusal_names_its_cause():
    good = upload()
    for data, cause in [
        (b"", "cut short"),
        (good[:-1], "cut short"),
        (good + b"x", "after its signature"),
        (b"<xml/>", "neither a MIKEY message"),
        (b"\1\0" + good[2:], "data type 0"),
        (upload(Kms("kms.example", b"y" * 64, b"j" * 32)), "bad MIKEY signature"),
        (upload(Kms("other.example", b"z" * 64, b"k" * 32)), "names the KMS 'other.example'"),
    ]:
        with pytest.raises(mikey.MikeyError, match=cause):
            opened(data)
    with pytest.raises(mikey.MikeyError, match=f"initiator is {USER}, expected {SERVER}"):
        opened(good, SERVER)


def test_a_well_signed_key_for_another_kms_key_does_not_open():
    with pytest.raises(mikey.MikeyError, match="SAKKE payload does not open"):
        opened(upload(Kms("kms.example", b"y" * 64, b"k" * 32)))


def test_no_altered_message_opens():
    good = upload()

    @given(st.integers(0, len(good) - 1), st.integers(1, 255))
    def alter(place, flip):
        with pytest.raises(mikey.MikeyError):
            opened(good[:place] + bytes([good[place] ^ flip]) + good[place + 1 :])

    alter()
