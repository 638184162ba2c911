"""The layout of a MIKEY-SAKKE I_MESSAGE (RFC 3830 6, RFC 6043 6 and RFC 6509 4)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from harness.security.eccsi import SIGNATURE_LENGTH
from harness.security.octets import counted, from_base64

SIGN_HEADER = (2 << 12 | SIGNATURE_LENGTH).to_bytes(2)  # Type 2 is ECCSI.

_START = bytes([1, 26])  # Version 1, SAKKE message.


class MikeyError(ValueError):
    """An I_MESSAGE cannot be opened. The text names the cause."""


class MikeyPayload(IntEnum):
    SIGN = 4
    T = 5
    ID = 6
    CERT = 7
    SP = 10
    RAND = 11
    IDR = 14
    EXTENSION = 21
    SAKKE = 26


class Role(IntEnum):
    INITIATOR = 1
    RESPONDER = 2
    INITIATOR_KMS = 6
    RESPONDER_KMS = 7
    INITIATOR_UID = 8
    RESPONDER_UID = 9


@dataclass
class MikeyMessage:
    csb_id: bytes
    timestamp: bytes = b""
    rand: bytes = b""
    sakke: bytes = b""
    identities: dict[int, bytes] = field(default_factory=dict)
    extensions: dict[int, bytes] = field(default_factory=dict)
    #: Everything before the SIGN payload.
    signed: bytes = b""
    signature: bytes = b""


def assemble(csb_id: bytes, session_map: bytes, payloads: Sequence[tuple[MikeyPayload, bytes]]) -> bytes:
    """Builds the message up to its SIGN payload. `session_map` starts at the #CS field."""
    kinds = [*(kind for kind, _ in payloads), MikeyPayload.SIGN]
    header = _START + bytes([kinds[0], 1]) + csb_id + session_map  # PRF 1 is HMAC-SHA-256.
    return header + b"".join(
        bytes([after]) + data for after, (_, data) in zip(kinds[1:], payloads, strict=True)
    )


def identity(role: Role, value: bytes) -> tuple[MikeyPayload, bytes]:
    return MikeyPayload.IDR, bytes([role, 1]) + counted(value)


class Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.place = data, 0

    def take(self, count: int) -> bytes:
        self.place += count
        if self.place > len(self.data):
            raise MikeyError("the MIKEY message is cut short")
        return self.data[self.place - count : self.place]

    def octet(self) -> int:
        return self.take(1)[0]

    def counted(self, width: int = 2) -> bytes:
        return self.take(int.from_bytes(self.take(width)))


def parse(data: bytes) -> MikeyMessage:
    """Takes the octets, or their base64."""
    reader = Reader(data if data.startswith(_START[:1]) else _from_text(data))
    if (start := reader.take(2)) != _START:
        raise MikeyError(
            f"not a MIKEY-SAKKE message: version {start[0]}, data type {start[1]}; expected 1, 26"
        )
    kind, _ = reader.take(2)
    message = MikeyMessage(reader.take(4))
    _skip_session_map(reader)
    while kind != MikeyPayload.SIGN:
        if kind == 0:
            raise MikeyError("the MIKEY message has no signature")
        following = reader.octet()
        _read_payload(kind, reader, message)
        kind = following
    message.signed = reader.data[: reader.place]
    if reader.take(2) != SIGN_HEADER:
        raise MikeyError(f"the MIKEY signature is not ECCSI of {SIGNATURE_LENGTH} octets")
    message.signature = reader.take(SIGNATURE_LENGTH)
    if reader.data[reader.place :].strip(b"\r\n"):
        raise MikeyError("the MIKEY message goes on after its signature")
    for name, value in (("T", message.timestamp), ("SAKKE", message.sakke)):
        if not value:
            raise MikeyError(f"the MIKEY message has no {name} payload")
    return message


def _from_text(data: bytes) -> bytes:
    try:
        return from_base64(data.decode("ascii").strip().removeprefix("mikey "))
    except ValueError:
        raise MikeyError("neither a MIKEY message nor the base64 of one") from None


def _skip_session_map(reader: Reader) -> None:
    sessions, map_type = reader.take(2)
    if map_type > 2:
        raise MikeyError(f"unknown MIKEY CS ID map type {map_type}")
    for _ in range(sessions):
        if map_type == 0:
            reader.take(9)
        elif map_type == 2:
            reader.take(reader.take(3)[2] & 0x7F)
            reader.counted()
            reader.counted(1)


def _read_payload(kind: int, reader: Reader, message: MikeyMessage) -> None:
    match kind:
        case MikeyPayload.T:
            if (time_type := reader.octet()) not in (0, 1, 3):
                raise MikeyError(f"the MIKEY timestamp has type {time_type}, which is no NTP time")
            message.timestamp = reader.take(4 if time_type == 3 else 8)
        case MikeyPayload.RAND:
            message.rand = reader.counted(1)
        case MikeyPayload.IDR:
            role, _ = reader.take(2)
            message.identities[role] = reader.counted()
        case MikeyPayload.SAKKE:
            if (parameter_set := reader.take(2)[0]) != 1:
                raise MikeyError(f"SAKKE parameter set {parameter_set}, expected 1")
            message.sakke = reader.counted()
        case MikeyPayload.EXTENSION:
            extension_type = reader.octet()
            message.extensions[extension_type] = reader.counted()
        case MikeyPayload.SP | MikeyPayload.ID | MikeyPayload.CERT:
            reader.take(2 if kind == MikeyPayload.SP else 1)
            reader.counted()
        case _:
            raise MikeyError(f"unknown MIKEY payload type {kind}")
