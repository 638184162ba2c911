"""Holds the failures that a capture cannot be sure of until it has shown what came next."""

from dataclasses import dataclass

from harness.capture.findings import ClientFindings, Shown
from harness.mcptt import conduct
from harness.mcptt.checks import Finding
from harness.mcptt.content import Content
from harness.mcptt.names import Topic
from harness.sip.uri import same_uri

#: The Call-ID and the notifier's tag.
Subscription = tuple[str, str | None]


@dataclass
class Doubt:
    shown: Shown
    procedure: str
    finding: Finding
    #: Whether a PUBLISH of this client could be lost with no trace, as a datagram can.
    over_udp: bool

    def fail(self, findings: ClientFindings) -> None:
        findings.add(self.shown, self.procedure, [self.finding])

    def warn(self, findings: ClientFindings, caveat: str = "") -> None:
        finding = self.finding._replace(text=self.finding.text + caveat)
        findings.add(self.shown, self.procedure, [conduct.as_warning(finding)])


@dataclass
class EarlyResult(Doubt):
    """The result of a group selection that seems too early, unless the capture has lost what it awaited."""

    #: Whether the PUBLISH had come. If so, only a later NOTIFY shows that the result did not wait for it.
    published: bool
    #: The subscriptions of that time, in whose CSeq a lost NOTIFY will show.
    subscriptions: frozenset[Subscription]

    def is_proven_by(self, notify: Content, subscription: Subscription, user: str) -> bool:
        """Takes a NOTIFY that has no gap before it."""
        if self.published:
            return any(status == "affiliated" for _, status in notify.statuses("affiliation"))
        own = same_uri(notify.entity or "", user)
        return own and notify.presence_kind == "affiliation" and subscription in self.subscriptions


@dataclass
class RefusedTag(Doubt):
    """A PUBLISH that drew 412. It is no failure if the client starts afresh (RFC 3903 section 5)."""

    topic: Topic | None
