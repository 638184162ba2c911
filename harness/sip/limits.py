"""Sets the bounds that keep memory and time finite, all far above what an MCPTT client needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

MAX_MESSAGE_OCTETS = 1024 * 1024  # also bounds a body once it is decompressed
MAX_HEAD_OCTETS = 64 * 1024
MAX_HEADERS = 256
MAX_MIME_DEPTH = 8
MAX_MIME_PARTS = 64
MAX_CONNECTIONS = 256
MAX_MESSAGES_PER_SECOND = 1000  # well below what the SS can serve and journal, or it would never trip
MAX_BURST = 10_000  # messages that may come faster than that
MAX_UNSENT_OCTETS = 2 * 1024 * 1024  # queued for a peer that does not read
MAX_TRANSACTIONS = 8192  # in each table; the oldest gives way
MAX_TRANSACTION_OCTETS = 32 * 1024 * 1024
MAX_LIMIT_REPORTS = 10  # of each kind between resets, and at most one a second
CONNECT_SECONDS = 10.0  # for a TLS handshake, or a connection that the SS opens
PROBE_SECONDS = 2.0  # for a connection that the SS can do without, since UDP will serve

_CACHED_TEXTS = 1024
_CACHED_LENGTH = 512

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Limits:
    message_octets: int = MAX_MESSAGE_OCTETS
    head_octets: int = MAX_HEAD_OCTETS
    headers: int = MAX_HEADERS
    mime_depth: int = MAX_MIME_DEPTH
    mime_parts: int = MAX_MIME_PARTS
    connections: int = MAX_CONNECTIONS
    messages_per_second: int = MAX_MESSAGES_PER_SECOND
    burst: int = MAX_BURST
    unsent_octets: int = MAX_UNSENT_OCTETS
    transactions: int = MAX_TRANSACTIONS
    transaction_octets: int = MAX_TRANSACTION_OCTETS
    limit_reports: int = MAX_LIMIT_REPORTS
    connect_seconds: float = CONNECT_SECONDS
    probe_seconds: float = PROBE_SECONDS


DEFAULT_LIMITS = Limits()


def cache_short_texts(function: Callable[[str], T]) -> Callable[[str], T]:
    """Caches a function's results for short texts, since a client repeats most of its lines and URIs."""

    class Cache(dict[str, T]):  # A hit runs no Python, as it would in a wrapper that looked at the length.
        def __missing__(self, text: str) -> T:
            result = function(text)
            if len(text) <= _CACHED_LENGTH:
                if len(self) >= _CACHED_TEXTS:
                    self.clear()
                self[text] = result
            return result

    return Cache().__getitem__
