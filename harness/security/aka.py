"""UMTS AKA (TS 33.102 6.3) with the test algorithm XOR (TS 34.108 8.1.2) or Milenage (TS 35.206)."""

import hmac
import secrets
from dataclasses import dataclass, field

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from harness.security.octets import from_base64, to_base64, xor
from harness.settings.device import Usim

_SQN_STEP = 32  # The low five bits are the index IND (TS 33.102 C.3.2).
_SQN_RANGE = 1 << 48
_RESYNC_AMF = bytes(2)


class AkaError(ValueError):
    """The card does not accept the network's challenge."""


def _rotate(block: bytes, octets: int) -> bytes:
    return block[octets:] + block[:octets]


class Xor:
    """Computes f1 to f5* for one RAND with the test algorithm."""

    def __init__(self, k: bytes, rand: bytes, res_length: int) -> None:
        self._x = x = xor(k, rand)
        self.res, self.ck, self.ik = x[:res_length], _rotate(x, 1), _rotate(x, 2)
        self.ak = self.resync_ak = x[3:9]

    def mac(self, sqn: bytes, amf: bytes) -> bytes:
        return xor(self._x[:8], sqn + amf)

    resync_mac = mac


class Milenage:
    """Computes f1 to f5* for one RAND with Milenage."""

    def __init__(self, k: bytes, rand: bytes, opc: bytes) -> None:
        self._encrypt = Cipher(algorithms.AES(k), modes.ECB()).encryptor().update
        self._opc = opc
        self._temp = self._encrypt(xor(rand, opc))
        out2, self.ck, self.ik, out5 = (
            self._out(self._temp, rotation, constant.to_bytes(16))
            for rotation, constant in ((0, 1), (4, 2), (8, 4), (12, 8))
        )
        self.res, self.ak, self.resync_ak = out2[8:], out2[:6], out5[:6]

    def _out(self, block: bytes, rotation: int, addend: bytes) -> bytes:
        return xor(self._encrypt(xor(_rotate(xor(block, self._opc), rotation), addend)), self._opc)

    def mac(self, sqn: bytes, amf: bytes) -> bytes:
        return self._out((sqn + amf) * 2, 8, self._temp)[:8]

    def resync_mac(self, sqn: bytes, amf: bytes) -> bytes:
        return self._out((sqn + amf) * 2, 8, self._temp)[8:]


def _functions(usim: Usim, rand: bytes) -> Xor | Milenage:
    if usim.algorithm == "milenage" and usim.opc:
        return Milenage(usim.k, rand, usim.opc)
    return Xor(usim.k, rand, usim.res_length)


@dataclass(frozen=True)
class Vector:
    rand: bytes
    autn: bytes
    xres: bytes = field(repr=False)
    ck: bytes = field(repr=False)
    ik: bytes = field(repr=False)

    @property
    def nonce(self) -> str:
        """RAND and AUTN as a digest's nonce (RFC 3310 3.2)."""
        return to_base64(self.rand + self.autn)


def make_vector(usim: Usim, rand: bytes, sqn: int) -> Vector:
    f, sequence = _functions(usim, rand), sqn.to_bytes(6)
    return Vector(rand, xor(sequence, f.ak) + usim.amf + f.mac(sequence, usim.amf), f.res, f.ck, f.ik)


class AuthenticationCentre:
    """Makes the network's challenges, and keeps its sequence number."""

    def __init__(self, usim: Usim) -> None:
        self._usim = usim
        self._sqn = 0

    def challenge(self) -> Vector:
        self._sqn = (self._sqn + _SQN_STEP) % _SQN_RANGE
        while True:
            vector = make_vector(self._usim, secrets.token_bytes(16), self._sqn)
            if 0 not in vector.xres:  # Some clients take RES for a C string.
                return vector

    def resynchronise(self, vector: Vector, auts: bytes) -> bool:
        """Takes the card's sequence number. Returns False if AUTS is not its answer to the vector."""
        if len(auts) != 14:
            return False
        f = _functions(self._usim, vector.rand)
        sqn = xor(auts[:6], f.resync_ak)
        if not hmac.compare_digest(auts[6:], f.resync_mac(sqn, _RESYNC_AMF)):
            return False
        self._sqn = int.from_bytes(sqn)
        return True


@dataclass(frozen=True)
class CardAnswer:
    """A card's RES and keys, or else its AUTS. `res` is the digest's password either way (RFC 3310 3.4)."""

    res: bytes = field(default=b"", repr=False)
    auts: bytes = b""
    ck: bytes = field(default=b"", repr=False)
    ik: bytes = field(default=b"", repr=False)


class Card:
    """Answers challenges as a USIM does. It asks to resynchronise unless the SQN is above `sqn`."""

    def __init__(self, usim: Usim, sqn: int = 0) -> None:
        self._usim = usim
        self.sqn = sqn

    def authenticate(self, nonce: str) -> CardAnswer:
        try:
            challenge = from_base64(nonce)
        except ValueError:
            raise AkaError("the nonce is not base64") from None
        if len(challenge) < 32:
            raise AkaError("the nonce is too short to hold RAND and AUTN")
        f = _functions(self._usim, challenge[:16])
        sqn, amf, mac = xor(challenge[16:22], f.ak), challenge[22:24], challenge[24:32]
        if not hmac.compare_digest(mac, f.mac(sqn, amf)):
            raise AkaError("the MAC in AUTN is wrong: the network has another key or algorithm")
        if int.from_bytes(sqn) <= self.sqn:
            own = self.sqn.to_bytes(6)
            return CardAnswer(auts=xor(own, f.resync_ak) + f.resync_mac(own, _RESYNC_AMF))
        self.sqn = int.from_bytes(sqn)
        return CardAnswer(res=f.res, ck=f.ck, ik=f.ik)
