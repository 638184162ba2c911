import base64
import json
import time
from contextlib import closing
from http.client import HTTPSConnection
from urllib.parse import quote, quote_plus, urlencode, urlsplit

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from hypothesis import example, given
from hypothesis import strategies as st

from harness.ss.http import tokens as tokens_module
from harness.ss.http.services import TokenError
from tests.support.http_servers import AUTHORISATION, PASSWORD, PIXIT, USER, Log, web_services


def decode(part):
    return base64.urlsafe_b64decode(part + "==")


def test_the_code_flow_gives_an_id_token_that_the_published_key_verifies(bench):
    discovery = bench.http.get("/idms/.well-known/openid-configuration").json()
    (jwk,) = bench.http.get(discovery["jwks_uri"]).json()["keys"]
    tokens = bench.tokens()

    signed, _, signature = tokens["id_token"].rpartition(".")
    key = rsa.RSAPublicNumbers(*(int.from_bytes(decode(jwk[name])) for name in "en")).public_key()
    key.verify(decode(signature), signed.encode(), padding.PKCS1v15(), hashes.SHA256())
    claims = json.loads(decode(signed.partition(".")[2]))
    assert (
        claims.items()
        >= {"iss": discovery["issuer"], "aud": "handset", "nonce": "n-1", "mcptt_id": USER}.items()
    )
    assert "d" not in jwk
    assert (tokens["token_type"], tokens["expires_in"]) == ("Bearer", 3600)
    assert bench.log.stages == ["sign-in", "token"]


def test_a_client_without_a_browser_may_post_both_requests_to_fixed_paths(bench):
    assert bench.http.post("/idms/auth", data=AUTHORISATION).status_code == 200
    location = bench.http.post("/userauth", data={"user": "anna", "password": PASSWORD}).headers["location"]
    assert location.startswith("mcptt://callback?code=")
    assert location.endswith("&state=s+1")


def test_a_wrong_password_shows_the_form_again_and_gives_no_code(bench):
    answer = bench.log_in("wrong", state='"><script>')
    assert (answer.status_code, answer.headers.get("location")) == (401, None)
    assert "Wrong user name or password" in answer.text
    assert "<script>" not in answer.text
    assert bench.log.refusals == ["sign-in: wrong password: it is not login.password of the device file"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"code_challenge": ""}, "Code challenge required"),
        ({"code_challenge": "é" * 43}, "43 base64url"),
        ({"code_challenge_method": "plain"}, "must be S256"),
        ({"response_type": "token"}, "unsupported_response_type"),
        ({"client_id": ""}, "Missing client_id"),
        ({"scope": ""}, "invalid_scope"),
        ({"redirect_uri": "mcptt://a\r\nSet-Cookie: x"}, "redirect URI"),
        ({"redirect_uri": "mcptt://a\n"}, "redirect URI"),
    ],
)
def test_a_bad_authorisation_request_is_refused_by_name(bench, change, cause):
    assert bench.http.get("/idms/auth", params=AUTHORISATION | change).status_code in (302, 400)
    assert cause in bench.log.refusals[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"code_verifier": "w" * 43}, "PKCE code_verifier does not match"),
        ({"code_verifier": ""}, "Code verifier required"),
        ({"code": "guess"}, "unknown, used or expired"),
        ({"client_id": "other"}, "another client_id"),
        ({"redirect_uri": "mcptt://other"}, "Mismatching redirect URI"),
        ({"grant_type": "password"}, "unsupported_grant_type"),
        ({"expires_in": "0"}, "at least 1"),
    ],
)
def test_a_bad_token_request_is_refused_by_name(bench, change, cause):
    assert bench.http.post("/idms/token", data=bench.token_request() | change).status_code == 400
    assert cause in bench.log.refusals[0]
    assert "token" not in bench.log.stages


def test_no_parameter_value_is_taken_for_our_bug(bench):
    names = st.sampled_from(
        [*AUTHORISATION, "code", "code_verifier", "refresh_token", "grant_type", "scopes"]
    )
    values = st.text() | st.sampled_from(
        ["refresh_token", "http://[", "a://[v1.x]/", "a:?%zz", "a.b.c", "none", " "]
    )
    good = bench.token_request()

    # Not httpx, which raises on a Location that it cannot parse, though RFC 3986 allows it.
    client = HTTPSConnection(urlsplit(bench.url).netloc, context=bench.tls, timeout=60)

    def status(method, path, fields):
        form = urlencode(fields)
        client.request(method, *((f"{path}?{form}",) if method == "GET" else (path, form)))
        with client.getresponse() as response:
            response.read()
            return response.status

    @given(st.dictionaries(names, values, max_size=2))
    @example({"response_type": "", "redirect_uri": "A://[v0.0]"})
    def ask(change):
        assert status("GET", "/idms/auth", AUTHORISATION | change) < 500
        assert status("POST", "/userauth", {"user": "anna", "password": PASSWORD}) < 500
        assert status("POST", "/idms/token", good | change) < 500

    with closing(client):
        ask()


def test_a_code_serves_once_and_not_after_a_reset(bench):
    used, unused = bench.token_request(), bench.token_request()
    assert [bench.http.post("/idms/token", data=used).status_code for _ in range(2)] == [200, 400]
    with type(bench.http)(verify=bench.tls, trust_env=False) as fresh:
        bench.services.reset()
        assert fresh.post(f"{bench.url}/idms/token", data=unused).status_code == 400


def test_a_refresh_token_gives_a_new_access_token_that_a_later_run_accepts(bench):
    form = {
        "grant_type": "refresh_token",
        "refresh_token": bench.tokens(scope="3gpp:mcptt:ptt_server")["refresh_token"],
    }
    token = bench.http.post("/idms/token", data=form).json()["access_token"]
    later = web_services(Log())
    later.verify_token(token, "ptt")
    with pytest.raises(TokenError, match="lacks the scope 3gpp:mc:ptt_key_management_service"):
        later.verify_token(token, "key")
    assert bench.http.post("/idms/token", data=form | {"scope": "3gpp:mc:ptt_service"}).status_code == 400


def test_a_token_is_refused_by_name(bench):
    tokens = bench.tokens()
    head, claims, signature = tokens["access_token"].split(".")
    unsigned = base64.urlsafe_b64encode(b'{"alg":"none"}').decode().rstrip("=")
    for token, cause in [
        (f"{head}.{tokens['id_token'].split('.')[1]}.{signature}", "bad signature"),
        (f"{unsigned}.{claims}.", "not a JWT signed by"),
        ("é", "not a JWT signed by"),
        ("W10.W10.W10", "not a JWT signed by"),
        (tokens["id_token"], "ID token came in place"),
        (tokens["refresh_token"], "refresh token came in place"),
    ]:
        with pytest.raises(TokenError, match=cause):
            bench.services.verify_token(token, "ptt")
    other = web_services(Log(), pixit=PIXIT.model_copy(update={"user_a": PIXIT.user_b}))
    with pytest.raises(TokenError, match="other user"):
        other.verify_token(tokens["access_token"], "ptt")


@pytest.mark.parametrize(("asked", "granted"), [(1, 1), (99999, 3600)])
def test_a_token_expires_when_it_says_with_no_leeway(bench, monkeypatch, asked, granted):
    class Clock:
        now = time.time()
        time = classmethod(lambda cls: cls.now)

    monkeypatch.setattr(tokens_module, "time", Clock)
    tokens = bench.http.post("/idms/token", data=bench.token_request() | {"expires_in": asked}).json()
    assert tokens["expires_in"] == granted
    bench.services.verify_token(tokens["access_token"], "ptt")
    Clock.now += granted
    with pytest.raises(TokenError, match="expired"):
        bench.services.verify_token(tokens["access_token"], "ptt")


def test_no_password_reaches_the_journal_however_it_is_sent(bench):
    wrong = "Zebra&Yak"
    bench.log_in()
    bench.log_in(wrong)
    bench.http.get("/idms/userauth", params={"user": PASSWORD, "pwd": wrong})
    bench.http.post("/idms/userauth", content=f"user=anna&password={wrong}")
    bench.http.post("/idms/userauth", json={"password": wrong})
    bench.http.post("/elsewhere", files={"password": (None, wrong)}, auth=("anna", wrong))

    journal = repr(bench.log.records) + repr(bench.log.refusals)
    basic = base64.b64encode(f"anna:{wrong}".encode()).decode()
    assert not [s for s in (quote(PASSWORD), quote_plus(PASSWORD), "Zebra", "Yak", basic) if s in journal]
    assert bench.log.of("http", "data")[2].endswith(b"\r\n\r\nuser=anna&password=********")
    assert b"code_challenge_method=S256 HTTP/1.1" in bench.log.of("http", "data")[0]


@pytest.mark.parametrize(
    ("in_form", "header", "cause"),
    [
        ("", "", "no client_id, in the form or in HTTP Basic"),
        ("", "Basic !", "Basic credentials are not"),
        ("handset", "Basic b3RoZXI6", "name different clients"),
    ],
)
def test_a_token_request_without_one_clear_client_id_is_explained(bench, in_form, header, cause):
    form = bench.token_request() | {"client_id": in_form}
    assert bench.http.post("/idms/token", data=form, headers={"Authorization": header}).status_code in (
        400,
        401,
    )
    assert cause in bench.log.refusals[0]
