"""What the app keeps on the phone, over a log-off and a force-stop."""

from dataclasses import dataclass, field

from harness.security.keys import KeySet, KmsCertificate


@dataclass(frozen=True)
class TokenSet:
    mcptt_id: str
    access: str = field(repr=False)
    refresh: str = field(repr=False)
    #: When the access token ends, by `time.time`.
    expires: float


@dataclass
class Storage:
    tokens: TokenSet | None = None
    keys: tuple[KmsCertificate, KeySet] | None = None
    #: Each document's ETag and content, by its path.
    documents: dict[str, tuple[str, bytes]] = field(default_factory=dict)
