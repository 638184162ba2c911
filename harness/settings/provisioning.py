"""What a device is given before a test, by whatever means its maker offers."""

from dataclasses import dataclass, field

from harness.settings.scenarios import LatLon


@dataclass(frozen=True)
class Provisioning:
    ss_host: str
    sip_port: int
    #: With `preamble: sip` no profile is served, so the client is told the alias area. Otherwise empty.
    alias_area: tuple[LatLon, ...] = ()
    # These two are set when the SS listens for SIP over TLS.
    tls_port: int = 0
    ca_certificate: bytes = b""
    # The rest is set only with `preamble: full`.
    initial_configuration: bytes = b""
    transport_key: bytes = field(default=b"", repr=False)
    transport_key_id: bytes = b""
