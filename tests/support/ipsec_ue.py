"""A UE whose ESP is scapy's, written from TS 33.203. The kernel does its TCP and UDP."""

import base64
import queue
import re
import select
import socket
import threading
from contextlib import ExitStack, nullcontext

from scapy.layers.inet import IP
from scapy.layers.inet6 import IPv6
from scapy.layers.ipsec import ESP, SecurityAssociation
from scapy.packet import Raw

from harness.linux.tun import TransportPayload, TunDevice
from tests.support.namespaces import on_the_phone
from tests.support.raw_ue import PATIENCE_S, RawUe, authorization, nonce_of

#: The key of the test USIM. With the XOR algorithm, all else follows from it (TS 34.108 8.1.2).
K = bytes(range(16))
REQUIRED = {"Require": "sec-agree", "Proxy_Require": "sec-agree"}
_SCAPY = {"hmac-sha-1-96": "HMAC-SHA1-96", "hmac-md5-96": "HMAC-MD5-96", "aes-cbc": "AES-CBC", "null": "NULL"}


class Associations:
    """What the UE holds after one challenge."""

    def __init__(self, offer, challenge):
        self.offer, self.nonce, self.verify = offer, nonce_of(challenge), challenge["Security-Server"]
        self.ss = ss = dict(re.findall(r";([a-z-]+)=([^;]+)", self.verify))
        self.res = x = bytes(a ^ b for a, b in zip(K, base64.b64decode(self.nonce), strict=False))
        self.ck, ik = x[1:] + x[:1], x[2:] + x[:2]
        self.integrity_key = ik + bytes(4) if ss["alg"] == "hmac-sha-1-96" else ik
        self.port_s, self.port_c = int(ss["port-s"]), int(ss["port-c"])
        self.outbound = {
            (offer.port_c, self.port_s): self._association(int(ss["spi-s"])),
            (offer.port_s, self.port_c): self._association(int(ss["spi-c"])),
        }
        self.inbound = {
            offer.spi_c: ((self.port_s, offer.port_c), self._association(offer.spi_c)),
            offer.spi_s: ((self.port_c, offer.port_s), self._association(offer.spi_s)),
        }

    def _association(self, spi):
        cipher = _SCAPY[self.ss["ealg"]]
        return SecurityAssociation(
            ESP,
            spi,
            crypt_algo=cipher,
            crypt_key=None if cipher == "NULL" else self.ck,
            auth_algo=_SCAPY[self.ss["alg"]],
            auth_key=self.integrity_key,
        )


class Offer:
    def __init__(self, client, port_s, spi, alg, ealg):
        self.client, self.port_c, self.port_s = client, client.getsockname()[1], port_s
        self.spi_c, self.spi_s = spi, spi + 1
        self.header = (
            f"ipsec-3gpp;alg={alg};ealg={ealg};spi-c={self.spi_c};spi-s={self.spi_s};"
            f"port-c={self.port_c};port-s={port_s}"
        )


class IpsecUe:
    """`clear` speaks to the SS's open port. `wire` holds the ESP packets of both directions."""

    def __init__(self, given, host=None):
        """With `host`, it is a client on the SS's own PC, at that address."""
        self._side = lambda: nullcontext(host) if host else on_the_phone(given.ss_host)
        self.ss_host, self.algorithms = given.ss_host, ("hmac-sha-1-96", "aes-cbc")
        self._resources = resources = ExitStack()
        with self._side() as self.host:
            self._tun = TunDevice(self.host)
            resources.callback(self._tun.close)
            self._esp = resources.enter_context(socket.socket(self._tun.family, socket.SOCK_RAW, 50))
        self._esp.bind((self.host, 0))
        self.clear = self.unprotected(given.sip_port)
        self.server = self._bind(socket.SOCK_DGRAM, 0)
        self.listener = self._bind(socket.SOCK_STREAM, self.server.getsockname()[1])
        self.listener.listen()
        self.sets, self.wire, self._spi, self._faults = [], [], 2**31, queue.SimpleQueue()
        stop, self._stopper = map(resources.enter_context, socket.socketpair())
        self._thread = threading.Thread(target=self._carry, args=(stop,), daemon=True)
        self._thread.start()

    def close(self):
        self._stopper.send(b".")
        self._thread.join(PATIENCE_S)
        self._resources.close()
        assert self._faults.empty(), self._faults.get()

    def unprotected(self, port, transport="udp"):
        with self._side():
            return self._kept(RawUe(self.ss_host, port, transport, source=self.host))

    def offer(self, client=None):
        self._spi += 2
        port_s = self.server.getsockname()[1]
        return Offer(client or self._bind(socket.SOCK_DGRAM, 0), port_s, self._spi, *self.algorithms)

    def challenged(self, by=None, offer=None, **changes):
        """Sends a REGISTER with a new offer, in the clear or by a protected UE, and installs its set."""
        offer, by = offer or self.offer(), by or self.clear
        changes = {"Authorization": 'Digest username="anna",nonce="",response=""'} | changes
        challenge = by.ask(by.register(Security_Client=offer.header, **REQUIRED | changes))
        self.sets.append(Associations(offer, challenge))
        return self.sets[-1]

    def answer(self, associations, ue, **changes):
        """The REGISTER that answers the challenge of a set."""
        headers = {
            "Authorization": authorization(associations.nonce, associations.res),
            "Security_Client": associations.offer.header,
            "Security_Verify": associations.verify,
        }
        return ue.register(**REQUIRED | headers | changes)

    def register(self, transport="udp"):
        """Returns the set, and a UE that is registered under it."""
        ue = self.protected(associations := self.challenged(), transport)
        assert ue.ask(self.answer(associations, ue)).status == 200
        return associations, ue

    def protected(self, associations, transport="udp"):
        """A UE that sends from the client port. Over UDP it reads at the server port."""
        offer, peer = associations.offer, (self.ss_host, associations.port_s)
        sock = offer.client if transport == "udp" else self._bind(socket.SOCK_STREAM, offer.port_c)
        sock.connect(peer)
        return self._kept(RawUe.on(sock, offer.port_s, reading=self.server if transport == "udp" else None))

    def accept(self):
        """A UE on the next connection that the SS opens."""
        sock, _ = self.listener.accept()
        return self._kept(RawUe.on(sock, self.server.getsockname()[1]))

    def seal(self, associations, segment, by=None):
        """The ESP packet for a segment, under the association of its ports or of the ports `by`."""
        inner = self._header(self.host, self.ss_host, segment.protocol) / Raw(segment.data)
        return bytes(associations.outbound[by or segment.ports].encrypt(type(inner)(bytes(inner))).payload)

    def inject(self, packet):
        self.wire.append(self._header(self.host, self.ss_host, 50) / Raw(packet))
        self._esp.sendto(packet, (self.ss_host, 0))

    def _header(self, source, target, protocol):
        if ":" in source:
            return IPv6(src=source, dst=target, nh=protocol)
        return IP(src=source, dst=target, proto=protocol)

    def _kept(self, ue):
        self._resources.callback(ue.close)
        return ue

    def _bind(self, kind, port):
        with self._side():
            sock = self._resources.enter_context(self._tun.bind(kind, port))
        sock.settimeout(PATIENCE_S)
        return sock

    def _carry(self, stop):
        while stop not in (ready := select.select([stop, self._esp, self._tun.descriptor], [], [])[0]):
            try:
                self._inwards() if self._esp in ready else self._outwards()
            except Exception as fault:
                self._faults.put(repr(fault))

    def _outwards(self):
        segment = self._tun.read()
        if owners := [one for one in self.sets if segment and segment.ports in one.outbound]:
            self.inject(self.seal(owners[-1], segment))

    def _inwards(self):
        packet = self._esp.recv(65536)
        packet = packet if ":" in self.host else packet[4 * (packet[0] & 15) :]
        outer = self._header(self.ss_host, self.host, 50) / Raw(packet)
        spi = int.from_bytes(packet[:4])
        if self.host == self.ss_host and spi < 2**31:
            return  # its own
        self.wire.append(outer)
        ports, association = next(one.inbound[spi] for one in self.sets if spi in one.inbound)
        inner = association.decrypt(type(outer)(bytes(outer)))  # raises if the ICV is wrong
        segment = TransportPayload(
            self.ss_host, inner.nh if ":" in self.host else inner.proto, bytes(inner.payload)
        )
        assert segment.ports == ports, "the SS used the SPI of another pair of ports"
        self._tun.write(segment)
