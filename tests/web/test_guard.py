import re

import pytest
from fastapi.routing import iter_route_contexts

from harness.settings.errors import SettingsError
from harness.web.access import AccessRules, read_token
from harness.web.request_guard import MAX_BODY

TOKEN = "correct-horse-battery"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
JOB = {"device": "virtual-phone"}


def routes(web):
    found = [
        (method, re.sub(r"\{.*?\}", "1", route.path))
        for route in iter_route_contexts(web.server.app.routes)
        for method in route.methods
    ]
    expected = {("GET", "/openapi.json"), ("GET", "/static/console.js"), ("POST", "/api/jobs/1/cancel")}
    assert expected <= set(found)
    return found


def status(web, method, path, **options):
    with web.stream(method, path, **options) as response:
        return response.status_code


def test_every_route_needs_the_token(serve):
    web = serve(TOKEN)
    wrong = [
        {},
        {"Authorization": "Bearer"},
        {"Authorization": f"Bearer {TOKEN[:-1]}"},
        {"Authorization": f"Basic {TOKEN}"},
        {"Authorization": "Bearer é".encode()},
        {"Cookie": f"mcxbench-{web.base_url.port}={TOKEN}"},
    ]
    for method, path in routes(web):
        for headers in wrong:
            assert status(web, method, path, headers=headers, params={"token": TOKEN}) == 401, path
        assert status(web, method, path, headers=BEARER) in (200, 404, 422), path
    assert status(web, "GET", "/no-such-page") == 401


def test_a_browser_trades_the_token_for_a_cookie(serve, caplog):
    caplog.set_level("DEBUG", "uvicorn")
    web = serve(TOKEN)
    refused = web.post("/sign-in", data={"token": "guess"})
    assert (refused.status_code, "set-cookie" in refused.headers) == (401, False)
    admitted = web.post("/sign-in", data={"token": TOKEN, "back": "/devices"})
    cookie = admitted.headers["set-cookie"]
    assert admitted.headers["location"] == "/devices"
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie
    assert TOKEN not in cookie + caplog.text
    assert web.get("/api/status").status_code == 200
    for back in ("//other.example", "/\\other.example", "https://other.example", "/a\r\nX: y"):
        assert web.post("/sign-in", data={"token": TOKEN, "back": back}).headers["location"] == "/"


def test_every_route_refuses_a_foreign_host(serve):
    web = serve(names=["Bench-1.example"])
    for method, path in routes(web):
        assert status(web, method, path, headers={"Host": "other.example"}) == 400, path
    for host in ("localhost.other.example", "127.0.0.1.other.example", "a@localhost", "localhost:x", ""):
        assert status(web, "GET", "/", headers={"Host": host}) == 400, host
    for host in ("localhost:1", "[::1]:1", "bench-1.example", "BENCH-1.example:443"):
        assert status(web, "GET", "/", headers={"Host": host}) == 200, host


def test_no_other_site_can_change_anything(site, web):
    own = web.server.url.rstrip("/")
    foreign = [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Origin": own, "Sec-Fetch-Site": "same-site"},
    ]
    for method, path in routes(web):
        for headers in foreign if method not in ("GET", "HEAD") else ():
            assert status(web, method, path, headers=headers, json=JOB) == 403, path
    assert not site.lab.status().jobs
    headers = {"Origin": own, "Sec-Fetch-Site": "same-origin"}
    assert status(web, "POST", "/api/jobs", headers=headers, json=JOB) == 201


def test_a_large_body_is_refused_with_or_without_a_length(serve):
    web, body = serve(TOKEN), b" " * (MAX_BODY + 1)
    assert status(web, "POST", "/api/jobs", headers=BEARER, content=body) == 413
    assert status(web, "POST", "/submit", headers=BEARER, content=iter([body[:9], body[9:]])) == 413
    assert status(web, "POST", "/sign-in", content=body) == 413


def test_every_answer_has_a_strict_policy(web):
    for method, path in routes(web):
        with web.stream(method, path) as response:
            policy = response.headers["content-security-policy"]
            assert policy.startswith("default-src 'none'") and "unsafe" not in policy
            assert response.headers["x-content-type-options"] == "nosniff"


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "bench.example", "localhost.example"])
def test_an_address_beyond_loopback_needs_a_token(host):
    with pytest.raises(SettingsError, match="needs a token"):
        AccessRules(host)
    assert AccessRules(host, TOKEN).needs_token


def test_a_console_on_every_address_answers_to_addresses_but_not_to_any_name():
    everywhere = AccessRules("0.0.0.0", TOKEN)
    assert everywhere.answers_to("192.0.2.1:8579") and not everywhere.answers_to("other.example:8579")
    assert not AccessRules().answers_to("192.0.2.1:8579")


def test_a_token_file_wins_and_an_unfit_token_is_not_repeated(tmp_path, monkeypatch):
    monkeypatch.setenv("MCXBENCH_TOKEN", "from-the-environment")
    file = tmp_path / "token"
    file.write_text(f"{TOKEN}\n", encoding="utf-8-sig")
    assert (read_token(file), read_token(None)) == (TOKEN, "from-the-environment")
    for text in ("", "\n", "two halves"):
        file.write_text(text, encoding="utf-8")
        with pytest.raises(SettingsError, match="a token is") as refusal:
            read_token(file)
        assert "halves" not in str(refusal.value)
