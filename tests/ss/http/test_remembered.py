"""What a UE has kept satisfies a stage only on evidence that it is still valid."""

import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

from harness.security import mikey
from harness.security.keys import KEY_PERIOD, Kms, ntp_now
from harness.security.kms_messages import KMS_PATH
from harness.security.pki import KeyStore
from harness.settings.device import Security
from harness.settings.home import home
from harness.settings.station import SsAddresses
from harness.ss.http.services import MikeyError, TokenError
from tests.support.http_servers import GROUPS, PIXIT, USER, Log, running, web_services

PROFILE = "org.3gpp.mcptt.user-profile/users/x/profile.xml"
AWAITED = ["UE configuration", "user profile", "KMS initialisation", "key provisioning", "group key"]


@contextmanager
def later_run(**settings):
    log = Log()
    services = web_services(log, **settings)
    yield services, log
    services.accept_remembered(AWAITED)


@pytest.fixture
def token(bench):
    """The token of a client that has been given the user profile and a group key."""
    token = bench.tokens()["access_token"]
    bench.http.get(f"/xcap/{PROFILE}", headers={"Authorization": f"Bearer {token}"})
    bench.services.xcap_diff([f"org.3gpp.MCPTT-GKTP/global/byGroupID/{GROUPS[0]}"])
    return token


def test_a_kept_token_stands_for_the_sign_in_and_for_what_its_holder_was_given(bench, token):
    # The KMS is named by its URL. Under another name it may choose another group key.
    with later_run(addresses=SsAddresses(https_port=urlsplit(bench.url).port)) as (services, log):
        services.verify_token(token, "ptt")
    assert log.stages == ["sign-in", "token", "user profile", "group key"]
    assert all(log.notes.values())


def test_a_document_that_has_changed_must_be_fetched_again(token):
    with later_run(documents={"user_profile": b"<other/>"}) as (services, log):
        services.verify_token(token, "ptt")
    assert "user profile" not in log.stages


def test_an_expired_token_stands_for_nothing(token, monkeypatch):
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + 3601)
    with later_run() as (services, log), pytest.raises(TokenError, match="expired") as raised:
        services.verify_token(token, "ptt")
    assert log.stages == []
    assert not raised.value.final  # The client may renew it.


def test_a_damaged_record_is_no_evidence(token):
    for path in (home() / "deliveries").glob("*.json"):
        path.write_bytes(b"\0\xff")
    with later_run() as (services, log):
        services.verify_token(token, "ptt")
    assert log.stages == ["sign-in", "token"]


def test_a_refresh_carries_the_sign_in_on_and_a_new_sign_in_does_not(bench):
    tokens = bench.tokens()
    bench.http.post(f"{KMS_PATH}/init", headers={"Authorization": f"Bearer {tokens['access_token']}"})
    form = {"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"]}
    for renew, expected in (
        (lambda: bench.http.post("/idms/token", data=form).json(), ["KMS initialisation"]),
        (bench.tokens, []),
    ):
        bench.services.reset()
        bench.log.stages.clear()
        with type(bench.http)(base_url=bench.url, verify=bench.tls, trust_env=False) as bench.http:
            bench.services.verify_token(renew()["access_token"], "ptt")
        bench.services.accept_remembered(AWAITED)
        assert bench.log.stages == ["sign-in", "token", *expected]


@pytest.mark.parametrize(("same_client", "told", "counts"), [(1, 1, True), (1, 0, False), (0, 1, False)])
def test_a_client_id_counts_only_with_a_notify_of_the_same_etag(
    bench, token, request, same_client, told, counts
):
    bench.services.client_id_shown(request.node.name)
    with later_run() as (services, log):
        services.client_id_shown(request.node.name if same_client else "another")
        services.xcap_diff([PROFILE] * told)
    assert log.stages == ["user profile"] * counts


def test_a_client_id_does_not_count_for_a_document_that_the_client_asks_for_in_vain(bench, token):
    bench.services.client_id_shown("forgetful")
    with running() as later:
        later.services.client_id_shown("forgetful")
        later.services.xcap_diff([PROFILE])
        assert later.http.get(f"/xcap/{PROFILE}").status_code == 401
        later.services.accept_remembered(AWAITED)
        assert later.log.stages == []


def test_only_the_current_etag_shows_that_a_document_is_held(bench):
    token = bench.bearer()
    etag = bench.http.head(f"/xcap/{PROFILE}", headers=token).headers["etag"]
    assert bench.http.get(f"/xcap/{PROFILE}", headers=token | {"If-None-Match": "*"}).status_code == 304
    assert "user profile" not in bench.log.stages
    assert bench.http.get(f"/xcap/{PROFILE}", headers=token | {"If-None-Match": etag}).status_code == 304
    assert "current ETag" in bench.log.notes["user profile"]


def upload(kms, age=0):
    keys = kms.key_set(USER, ntp_now() - age)
    return mikey.build_csk(*mikey.new_key(mikey.CSK), keys, PIXIT.psi, kms.certificate, Security())


@pytest.mark.parametrize(
    ("age", "stages"), [(0, ["KMS initialisation", "key provisioning"]), (KEY_PERIOD, [])]
)
def test_a_csk_stands_for_the_keys_of_this_period_under_the_name_that_they_were_issued_in(age, stages):
    with later_run() as (services, log):
        services.open_csk(upload(Kms("kms.earlier.example", *KeyStore().kms_secrets), age))
    assert log.stages == stages


def test_keys_of_another_kms_or_of_another_name_than_the_set_one_stand_for_nothing():
    with later_run() as (services, log), pytest.raises(MikeyError):
        services.open_csk(upload(Kms("kms.example", b"\1" * 64, b"\2" * 32)))
    assert log.stages == []
    with running(security={"kms_uri": "kms.example"}) as bench:
        assert b">kms.example<" in bench.http.post(f"{KMS_PATH}/init", headers=bench.bearer()).content
        with pytest.raises(MikeyError, match=r"expected kms\.example"):
            bench.services.open_csk(upload(Kms("kms.earlier.example", *KeyStore().kms_secrets)))
