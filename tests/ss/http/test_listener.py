import asyncio
import http.client
import socket
import ssl
from contextlib import ExitStack, closing, suppress

import httpx
import pytest

from harness.settings.station import SsAddresses
from harness.ss.http import listener
from harness.ss.http.identity import IdentityServer
from tests.support.http_servers import Log, running, web_services
from tests.support.scripted_network import eventually

HOST = "127.0.0.1"


def port(url):
    return int(url.rpartition(":")[2])


def connect(bench, url=None):
    return bench.tls.wrap_socket(
        socket.create_connection((HOST, port(url or bench.url)), 60), server_hostname=HOST
    )


def everything(connection):
    received = b""
    with suppress(ConnectionError):
        while data := connection.recv(65536):
            received += data
    return received


def exchange(bench, data, url=None):
    with connect(bench, url) as connection:
        connection.sendall(data)
        return everything(connection)


def test_the_proxy_serves_the_absolute_form_and_journals_both_ways(bench):
    with closing(
        http.client.HTTPSConnection(HOST, port(bench.proxy), context=bench.tls, timeout=60)
    ) as client:
        client.request("GET", f"{bench.url}/idms/jwks")
        body, remote = client.getresponse().read(), client.sock.getsockname()
    request, response = bench.log.records
    ends = {"kind": "http", "server": "proxy", "local": (HOST, port(bench.proxy)), "remote": remote}
    assert request.items() >= (ends | {"direction": "rx", "summary": f"GET {bench.url}/idms/jwks"}).items()
    assert response.items() >= (ends | {"direction": "tx", "summary": "200 OK"}).items()
    assert response["data"].endswith(b"\r\n\r\n" + body)
    assert b"RS256" in body


def test_the_proxy_tunnels_to_the_ss_itself(bench):
    proxy = httpx.Proxy(bench.proxy, ssl_context=bench.tls)
    with httpx.Client(proxy=proxy, verify=bench.tls, trust_env=False, timeout=60) as client:
        assert [client.get(f"{bench.url}/idms/jwks").status_code for _ in range(2)] == [200, 200]
    assert bench.log.of("http", "summary")[:3] == [
        f"CONNECT {HOST}:{port(bench.url)}",
        "200 OK",
        "GET /idms/jwks",
    ]


@pytest.mark.parametrize("line", ["GET https://{}/idms/jwks", "CONNECT {}", "GET /idms/jwks"])
def test_the_proxy_forwards_nowhere(bench, line):
    with socket.create_server((HOST, 0)) as other:
        address = f"{HOST}:{other.getsockname()[1]}"
        request = f"{line.format(address)} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\n\r\n"
        assert exchange(bench, request.encode(), bench.proxy).startswith(b"HTTP/1.1 403")
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.accept()


POST = b"POST /idms/token HTTP/1.1\r\nHost: ss\r\n"


@pytest.mark.parametrize(
    ("data", "status", "cause"),
    [
        (b"\0\1\2\r\n\r\n", 400, "malformed HTTP"),
        (b"GET /idms/auth?password=Zebra Yak HTTP/1.1\r\n\r\n", 400, "illegal request line"),
        (POST + b"user=anna&password=Zebra\r\n\r\n", 400, "illegal header line"),
        (POST + b"Content-Length: 99999999999\r\n\r\n", 413, "body over the limit"),
        (b"HEAD / HTTP/1.1\r\nHost: ss\r\nContent-Length: 99999999\r\n\r\n", 413, "body over the limit"),
        (POST + b"Transfer-Encoding: chunked\r\n\r\n50000\r\n" + bytes(0x50000), 413, "body over the limit"),
        (POST + b"X: y\r\n" * 6000 + b"\r\n", 431, "headers over the limit"),
        (POST + b"X: " + b"?" * 100_000, 431, "headers over the limit"),
    ],
    ids=range(8),
)
def test_bad_http_is_refused_by_name_and_the_server_goes_on(bench, data, status, cause):
    assert exchange(bench, data).startswith(b"HTTP/1.1 %d" % status)
    assert cause in bench.log.of("note")[0]
    assert "Zebra" not in repr(bench.log.records)
    assert bench.http.get("/idms/jwks").status_code == 200


def test_pipelined_chunked_head_and_old_requests_are_all_answered(bench):
    answers = exchange(
        bench,
        POST + b"Expect: 100-continue\r\nTransfer-Encoding: chunked\r\n\r\n3\r\na=b\r\n0\r\n\r\n"
        b"HEAD /idms/jwks HTTP/1.1\r\nHost: ss\r\n\r\nCONNECT ss:1 HTTP/1.1\r\nHost: ss\r\n\r\n"
        b"GET / HTTP/1.0\r\n\r\n",
    )
    assert [answer[:3] for answer in answers.split(b"HTTP/1.1 ")[1:]] == [
        b"100",
        b"400",
        b"200",
        b"403",
        b"404",
    ]
    assert b"RS256" not in answers


@pytest.mark.parametrize("line", [b"GET / HTTP/1.1", b"CONNECT 127.0.0.1:1 HTTP/1.1"])
def test_a_client_that_speaks_without_tls_is_told_apart(bench, line):
    with socket.create_connection((HOST, port(bench.proxy)), 60) as plain:
        plain.sendall(line + b"\r\n\r\n")
        everything(plain)
    assert "the UE spoke without TLS" in bench.log.refusals[0]
    assert bench.log.details["final"]


def test_a_client_that_does_not_trust_the_certificate_is_told_apart(bench):
    bench.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    with pytest.raises(ssl.SSLCertVerificationError):
        connect(bench)
    eventually(lambda: bench.log.details)
    assert "does not accept the SS's certificate" in bench.log.refusals[0]
    assert bench.log.details == {"setting": "ss.certificate", "final": True}


def test_the_cipher_setting_gives_the_suites_of_an_older_handset():
    with running(security={"tls_ciphers": "AES128-SHA:@SECLEVEL=0"}) as bench:
        bench.tls.maximum_version = ssl.TLSVersion.TLSv1_2
        bench.tls.set_ciphers("AES128-SHA:@SECLEVEL=0")
        with connect(bench) as connection:
            assert connection.cipher()[0] == "AES128-SHA"


def test_connections_are_limited_and_a_reset_drops_them(bench, monkeypatch):
    monkeypatch.setattr(listener, "MAX_CONNECTIONS", 2)
    with ExitStack() as stack:
        held = [stack.enter_context(connect(bench)) for _ in range(2)]
        with pytest.raises(OSError):
            connect(bench)
        bench.services.reset()
        assert [everything(connection) for connection in held] == [b"", b""]
    assert "the limit is 2" in bench.log.of("note")[0]


def test_a_request_that_never_ends_is_dropped(bench, monkeypatch):
    with connect(bench) as connection:
        monkeypatch.setattr(listener, "MAX_IDLE_S", 0.05)
        connection.sendall(b"GET / HTTP/1.1\r\nHost: ss\r\n\r\n" + POST)
        assert b"HTTP/1.1 400" not in everything(connection)


def test_our_own_bug_is_a_500_and_a_record(monkeypatch):
    monkeypatch.setattr(IdentityServer, "handle", lambda *_: 1 / 0)
    with running(expect_bugs=True) as bench:
        assert bench.http.get("/idms/jwks").status_code == 500
    assert "ZeroDivisionError" in bench.log.of("bug")[0]


def test_a_taken_port_is_an_os_error():
    with socket.create_server((HOST, 0)) as taken, pytest.raises(OSError, match="address"):
        asyncio.run(web_services(Log(), SsAddresses(proxy_port=taken.getsockname()[1])).start())
