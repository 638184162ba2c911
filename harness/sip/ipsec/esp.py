"""Seals and opens ESP packets in transport mode (RFC 4303), with the keys of TS 33.203 annex I."""

import hmac
import secrets
from enum import StrEnum

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

_ICV_OCTETS = 12
_AES_BLOCK = 16
_WINDOW = 64


class DropCause(StrEnum):
    """Why a packet was dropped, in the words of the journal."""

    REPLAYED = "replayed"
    ALTERED = "altered or under another key"
    CLEAR = "in the clear on a protected port"
    UNKNOWN_SPI = "with an unknown SPI"
    MISDIRECTED = "with the wrong address or ports for the SPI"


class Dropped(Exception):
    def __init__(self, cause: DropCause) -> None:
        super().__init__(cause)
        self.cause = cause


class SecurityAssociation:
    """One direction between two ports. It either seals or opens, since it keeps one sequence number."""

    def __init__(self, spi: int, alg: str, ealg: str, ck: bytes, ik: bytes) -> None:
        self.spi = spi
        self._hash, self._integrity_key = ("md5", ik) if alg == "hmac-md5-96" else ("sha1", ik + bytes(4))
        self._aes = algorithms.AES(ck) if ealg == "aes-cbc" else None
        self._sequence = 0  # the highest that was sent, or accepted
        self._seen = 1  # bit n is set if the number n below that was accepted; zero is never sent

    def seal(self, protocol: int, segment: bytes) -> bytes:
        self._sequence += 1
        padding = -(len(segment) + 2) % (_AES_BLOCK if self._aes else 4)
        payload = segment + bytes([*range(1, padding + 1), padding, protocol])
        if self._aes:
            iv = secrets.token_bytes(_AES_BLOCK)
            payload = iv + Cipher(self._aes, modes.CBC(iv)).encryptor().update(payload)
        packet = self.spi.to_bytes(4) + self._sequence.to_bytes(4) + payload
        return packet + self._icv(packet)

    def open(self, packet: bytes) -> tuple[int, bytes]:
        """Returns the protocol and the segment, or raises `Dropped`."""
        covered, icv = packet[:-_ICV_OCTETS], packet[-_ICV_OCTETS:]
        if len(covered) < 10 or not hmac.compare_digest(icv, self._icv(covered)):
            raise Dropped(DropCause.ALTERED)
        self._count(int.from_bytes(covered[4:8]))
        payload = covered[8:]
        if self._aes:
            if len(payload) % _AES_BLOCK or len(payload) < 2 * _AES_BLOCK:
                raise Dropped(DropCause.ALTERED)
            iv, payload = payload[:_AES_BLOCK], payload[_AES_BLOCK:]
            payload = Cipher(self._aes, modes.CBC(iv)).decryptor().update(payload)
        padding, protocol = payload[-2:]
        if not payload[:-2].endswith(bytes(range(1, padding + 1))):
            raise Dropped(DropCause.ALTERED)
        return protocol, payload[: -2 - padding]

    def _icv(self, covered: bytes) -> bytes:
        return hmac.digest(self._integrity_key, covered, self._hash)[:_ICV_OCTETS]

    def _count(self, sequence: int) -> None:
        """Moves the anti-replay window (RFC 4303 3.4.3)."""
        age = self._sequence - sequence
        if age < 0:
            self._seen = (self._seen << min(-age, _WINDOW) | 1) % (1 << _WINDOW)
            self._sequence = sequence
        elif age >= _WINDOW or self._seen >> age & 1:
            raise Dropped(DropCause.REPLAYED)
        else:
            self._seen |= 1 << age
