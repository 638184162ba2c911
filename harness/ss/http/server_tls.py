"""Chooses the certificate that the SS shows, for HTTPS and for SIP over TLS."""

import ssl
from dataclasses import dataclass
from pathlib import Path

from harness.security.own_certificate import check_own_certificate
from harness.security.pki import KeyStore, server_context
from harness.settings.station import SsAddresses


@dataclass(frozen=True)
class ServerTls:
    context: ssl.SSLContext
    #: What a device must trust, in PEM.
    ca_certificate: bytes


def server_tls(addresses: SsAddresses, ciphers: str | None) -> ServerTls:
    """Takes the station's own certificate if it has one. Raises `OSError` with the cause and the remedy."""
    if not addresses.certificate:
        keys = KeyStore()
        return ServerTls(keys.server_context(addresses.host, ciphers, addresses.names), keys.ca_certificate)
    certificate, key = Path(addresses.certificate), Path(addresses.private_key or addresses.certificate)
    trusted = check_own_certificate(certificate, key, addresses.names or [addresses.host])
    return ServerTls(server_context(certificate, key, ciphers), trusted)
