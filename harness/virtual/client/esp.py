"""The phone's ESP in transport mode (RFC 4303). It shares none of its packet code with the SS."""

import asyncio
import os
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass, field

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import constant_time, hashes
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.hmac import HMAC

from harness.linux.tun import TransportPayload, TunDevice

_HEADER = struct.Struct("!II")
_TRUNCATED_TO = 12


@dataclass(frozen=True)
class EspKeys:
    alg: str
    ealg: str
    ck: bytes = field(repr=False)
    ik: bytes = field(repr=False)

    def check_value(self, data: bytes) -> bytes:
        """Returns the ICV. For SHA-1 the key is IK with 32 zero bits after it (TS 33.203 annex I)."""
        sha1 = self.alg == "hmac-sha-1-96"
        mac = HMAC(self.ik.ljust(20, b"\0"), hashes.SHA1()) if sha1 else HMAC(self.ik, hashes.MD5())
        mac.update(data)
        return mac.finalize()[:_TRUNCATED_TO]

    def encrypt(self, data: bytes, next_header: int) -> bytes:
        unit = 16 if self.ealg == "aes-cbc" else 4
        filler = b""
        while (len(data) + len(filler) + 2) % unit:
            filler += bytes([len(filler) + 1])
        plain = data + filler + struct.pack("BB", len(filler), next_header)
        if self.ealg == "null":
            return plain
        encryptor = Cipher(algorithms.AES(self.ck), modes.CBC(iv := os.urandom(16))).encryptor()
        return iv + encryptor.update(plain) + encryptor.finalize()

    def decrypt(self, payload: bytes) -> tuple[int, bytes]:
        if self.ealg != "null":
            decryptor = Cipher(algorithms.AES(self.ck), modes.CBC(payload[:16])).decryptor()
            payload = decryptor.update(payload[16:]) + decryptor.finalize()
        return payload[-1], payload[: len(payload) - 2 - payload[-2]]


@dataclass
class Channel:
    """The two associations between one port of the phone and one of the P-CSCF."""

    keys: EspKeys
    own_port: int
    own_spi: int
    peer_port: int
    peer_spi: int
    sent: int = 0
    received: set[int] = field(default_factory=set)

    def wrap(self, segment: TransportPayload) -> bytes:
        self.sent += 1
        data = _HEADER.pack(self.peer_spi, self.sent) + self.keys.encrypt(segment.data, segment.protocol)
        return data + self.keys.check_value(data)

    def unwrap(self, packet: bytes) -> tuple[int, bytes]:
        data, number = packet[:-_TRUNCATED_TO], _HEADER.unpack_from(packet)[1]
        genuine = constant_time.bytes_eq(self.keys.check_value(data), packet[-_TRUNCATED_TO:])
        if not genuine or number in self.received:
            raise InvalidSignature
        self.received.add(number)
        return self.keys.decrypt(data[_HEADER.size :])


class Esp:
    """Protects what passes between the sockets of `device` and the P-CSCF, as a phone's kernel does."""

    def __init__(self, host: str, peer: str) -> None:
        self.channels: list[Channel] = []
        self.device = TunDevice(host)
        self._peer = peer
        self._wire = socket.socket(self.device.family, socket.SOCK_RAW, socket.IPPROTO_ESP)
        self._wire.setblocking(False)
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self.device.descriptor, self._outwards)
        self._loop.add_reader(self._wire, self._inwards)

    def close(self) -> None:
        self._loop.remove_reader(self.device.descriptor)
        self._loop.remove_reader(self._wire)
        self._wire.close()
        self.device.close()

    def _outwards(self) -> None:
        segment = self.device.read()
        for channel in reversed(self.channels):
            if segment and segment.ports == (channel.own_port, channel.peer_port):
                with suppress(OSError):
                    self._wire.sendto(channel.wrap(segment), (self._peer, 0))
                return

    def _inwards(self) -> None:
        with suppress(OSError, ValueError, InvalidSignature, struct.error):
            packet = self._wire.recv(65536)
            if self.device.family == socket.AF_INET:
                packet = packet[(packet[0] & 0x0F) << 2 :]
            for channel in self.channels:
                if channel.own_spi == _HEADER.unpack_from(packet)[0]:
                    segment = TransportPayload(self._peer, *channel.unwrap(packet))
                    if segment.ports == (channel.peer_port, channel.own_port):
                        self.device.write(segment)
