"""Host names for the SS: in its URLs, its certificate, its proxy and its DNS."""

import asyncio
import socket
import ssl
from contextlib import closing
from http.client import HTTPSConnection

import pytest
from dns import asyncquery, message, rcode

from harness.security.pki import KeyStore
from harness.settings.station import SsAddresses
from harness.ss.dns import DnsServer
from harness.ss.http.server_tls import server_tls
from tests.support.http_servers import running

NAMES = ("mcx.example", "IdMS.mcx.example.")


def ask_proxy(bench, host):
    """Connects to the SS's address, as DNS would have it, and checks the certificate against a name."""
    port = int(bench.proxy.rpartition(":")[2])
    with closing(HTTPSConnection("127.0.0.1", port)) as client:
        plain = socket.create_connection(("127.0.0.1", port), 60)
        client.sock = bench.tls.wrap_socket(plain, server_hostname="idms.mcx.example")
        client.request("GET", f"https://{host}:{bench.url.rpartition(':')[2]}/idms/jwks")
        with client.getresponse() as response:
            return response.status


def test_the_names_stand_in_the_urls_the_certificate_and_the_proxy():
    with running(addresses=SsAddresses(names=NAMES)) as bench:
        assert bench.url.startswith("https://mcx.example:")
        assert [ask_proxy(bench, host) for host in ("IDMS.mcx.example", "127.0.0.1", "x.example")] == [
            200,
            200,
            403,
        ]
    assert bench.log.details == {"setting": "ss.names"}


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    """A lab's own CA, and a file with a key, its certificate and the CA's."""
    keys = KeyStore(tmp_path_factory.mktemp("lab"))
    path = keys.folder / "chain.pem"
    path.write_bytes(
        keys.server_certificate("127.0.0.1", ["*.mcx.example"]).read_bytes() + keys.ca_certificate
    )
    return keys, str(path)


def test_a_labs_own_certificate_is_shown_and_its_ca_is_exported(own):
    with running(addresses=SsAddresses(names=NAMES[1:], certificate=own[1])) as bench:
        assert bench.provisioning.ca_certificate == own[0].ca_certificate
        assert ask_proxy(bench, "idms.mcx.example") == 200
        bench.tls = ssl.create_default_context(cadata=KeyStore().ca_certificate.decode())
        with pytest.raises(ssl.SSLCertVerificationError):
            ask_proxy(bench, "idms.mcx.example")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"names": NAMES}, "and not for mcx.example. Check ss.names"),
        ({"private_key": "ca.pem"}, "is not the key of the first certificate"),
        ({"private_key": "gone.pem"}, "ss.private_key: .* cannot be read"),
        ({"certificate": ".lock"}, "ss.certificate: .* (no certificate in PEM|cannot be read)"),
    ],
)
def test_a_certificate_that_cannot_serve_is_refused_by_cause(own, change, cause):
    change = {key: value if key == "names" else str(own[0].folder / value) for key, value in change.items()}
    with pytest.raises(OSError, match=cause):
        server_tls(SsAddresses(**{"certificate": own[1], **change}), None)


def test_dns_answers_for_the_names_alone_and_survives_rubbish():
    notes = []

    async def ask(*questions):
        server = DnsServer(SsAddresses(names=NAMES, dns_port=0), notes.append)
        port = await server.start()
        with closing(server), socket.socket(type=socket.SOCK_DGRAM) as other:
            other.sendto(b"\xff" * 5, ("127.0.0.1", port))
            return [
                await asyncquery.udp(message.make_query(*one), "127.0.0.1", 60, port) for one in questions
            ]

    answers = asyncio.run(ask(("idms.MCX.example", "A"), ("mcx.example", "AAAA"), ("x.mcx.example", "A")))
    assert [(one.rcode(), [str(record[0]) for record in one.answer]) for one in answers] == [
        (rcode.NOERROR, ["127.0.0.1"]),
        (rcode.NOERROR, []),
        (rcode.REFUSED, []),
    ]
    assert notes == [
        "DNS: a query could not be read",
        "DNS: x.mcx.example was refused, since ss.names does not list it",
    ]
