"""A TLS server end over any byte stream. It nests for CONNECT, and a failed handshake says why."""

import asyncio
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, TypeVar

T = TypeVar("T")

_CHUNK = 65536


def explain_handshake(error: OSError) -> tuple[str, str, bool]:
    """Returns why a handshake failed, the setting to look at, and whether it will fail again."""
    reason = str(getattr(error, "reason", None) or "")
    if reason in ("HTTP_REQUEST", "HTTPS_PROXY_REQUEST", "WRONG_VERSION_NUMBER"):
        return "the UE spoke without TLS. Give it an https address, for the proxy too", "", True
    if "CERTIFICATE" in reason or "UNKNOWN_CA" in reason:
        remedy = "Check that it trusts the exported ca.pem, that ss.names has the name it uses, and its clock"
        return f"the UE does not accept the SS's certificate. {remedy}", "ss.certificate", True
    if "NO_SHARED" in reason:
        return (
            "the UE offers none of the SS's ciphers. Check security.tls_ciphers",
            "security.tls_ciphers",
            True,
        )
    if reason in ("UNSUPPORTED_PROTOCOL", "VERSION_TOO_LOW"):
        return "the UE offers neither TLS 1.2 nor TLS 1.3", "", True
    what = reason.lower().replace("_", " ") or "the UE broke it off"
    return f"{what}. Check that the UE trusts the exported ca.pem", "", False


class ByteStream(Protocol):
    async def read(self) -> bytes:
        """Returns the next octets, or none at the end."""

    async def write(self, data: bytes) -> None: ...


class TcpStream:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    async def read(self) -> bytes:
        return await self._reader.read(_CHUNK)

    async def write(self, data: bytes) -> None:
        self._writer.write(data)
        await self._writer.drain()

    async def finish(self) -> None:
        """Waits for the peer to close. Closing on unread input could lose it our last answer."""
        self._writer.write_eof()
        while await self.read():
            pass


class TlsStream:
    def __init__(self, lower: ByteStream, context: ssl.SSLContext, early: bytes = b"") -> None:
        self._lower = lower
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._incoming.write(early)
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=True)

    async def handshake(self) -> None:
        await self._run(self._tls.do_handshake)

    async def read(self) -> bytes:
        try:
            return await self._run(lambda: self._tls.read(_CHUNK))
        except (ssl.SSLEOFError, ssl.SSLZeroReturnError):
            return b""

    async def write(self, data: bytes) -> None:
        await self._run(lambda: self._tls.write(data))

    async def close(self) -> None:
        """Sends close_notify, without waiting for the peer's."""
        with suppress(ssl.SSLError):
            self._tls.unwrap()
        await self._flush()

    async def _run(self, operation: Callable[[], T]) -> T:
        while True:
            try:
                return operation()
            except ssl.SSLWantReadError:
                pass
            finally:
                await self._flush()
            if data := await self._lower.read():
                self._incoming.write(data)
            else:
                self._incoming.write_eof()

    async def _flush(self) -> None:
        if self._outgoing.pending:
            await self._lower.write(self._outgoing.read())
