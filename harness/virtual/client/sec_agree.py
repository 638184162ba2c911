"""The phone's side of the security agreement (RFC 3329, TS 33.203 7.2, TS 24.229 5.1.1.5.1)."""

import secrets
import socket
from dataclasses import dataclass
from itertools import product

from aiosipua import SipResponse

from harness.security.aka import CardAnswer
from harness.virtual.client.errors import ClientError
from harness.virtual.client.esp import Channel, Esp, EspKeys
from harness.virtual.client.link import PhoneNetwork, ProtectedRoute, SipLink

# As most phones do, it lists the weakest first. The network's order decides.
_ALGORITHMS = list(product(("hmac-md5-96", "hmac-sha-1-96"), ("null", "aes-cbc")))


@dataclass(frozen=True)
class _Offer:
    spi_c: int
    spi_s: int
    client: socket.socket


class SecAgree:
    def __init__(self, network: PhoneNetwork, link: SipLink, host: str) -> None:
        self._network, self._link = network, link
        self._esp = Esp(host, network.provisioning.ss_host)
        network.at_close(self._esp.close)
        self._server = self._bind(socket.SOCK_DGRAM, 0)
        self._listening = False
        self._offer = self._new_offer()

    def renew_offer(self) -> None:
        """Makes the offer of a new registration: new SPIs and a new client port, and the same server port."""
        self._offer = self._new_offer()

    @property
    def security_client(self) -> str:
        offer = self._offer
        ports = f"port-c={_port(offer.client)}; port-s={_port(self._server)}"
        own = f"spi-c={offer.spi_c}; spi-s={offer.spi_s}; {ports}"
        return ", ".join(f"ipsec-3gpp; alg={alg}; ealg={ealg}; {own}" for alg, ealg in _ALGORITHMS)

    async def accept(self, challenge: SipResponse, card: CardAnswer) -> str:
        """Sets up the associations that a 401 names, and moves the link to them. Returns Security-Verify."""
        listed = challenge.get_header_values("Security-Server")
        entries = [
            {
                name.strip(): value.strip()
                for name, _, value in (part.partition("=") for part in entry.split(";"))
            }
            for line in listed
            for entry in line.split(",")
        ]
        usable = [one for one in entries if (one.get("alg"), one.get("ealg", "null")) in _ALGORITHMS]
        try:
            chosen = max(usable, key=lambda one: float(one.get("q", 0)))
            spi_c, spi_s, port_c, port_s = (
                int(chosen[name]) for name in ("spi-c", "spi-s", "port-c", "port-s")
            )
        except (KeyError, ValueError):
            raise ClientError("the 401 has no usable Security-Server") from None
        offer, keys = self._offer, EspKeys(chosen["alg"], chosen.get("ealg", "null"), card.ck, card.ik)
        self._esp.channels += [
            Channel(keys, _port(offer.client), offer.spi_c, port_s, spi_s),
            Channel(keys, _port(self._server), offer.spi_s, port_c, spi_c),
        ]
        if not self._listening:
            self._listening = True
            await self._link.listen(self._server, self._bind(socket.SOCK_STREAM, _port(self._server)))
        peer = self._network.provisioning.ss_host, port_s
        self._link.protect(
            ProtectedRoute(offer.client, lambda: self._bind(socket.SOCK_STREAM, _port(offer.client)), peer)
        )
        return ", ".join(listed)

    def _new_offer(self) -> _Offer:
        spi = 2**31 + secrets.randbelow(2**31 - 1)
        return _Offer(spi, spi + 1, self._bind(socket.SOCK_DGRAM, 0))

    def _bind(self, kind: socket.SocketKind, port: int) -> socket.socket:
        sock = self._esp.device.bind(kind, port)
        self._network.at_close(sock.close)
        return sock


def _port(sock: socket.socket) -> int:
    return int(sock.getsockname()[1])
