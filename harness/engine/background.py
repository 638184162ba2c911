"""Checks what the UE sends and prints beside the steps. Whatever is wrong there gives a warning."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from drivers.mmi.vocabulary import wording
from harness.engine.bench import Bench
from harness.mcptt import conduct
from harness.mcptt.checks import Finding, Outcome
from harness.mcptt.names import Topic
from harness.mcptt.recognition import background_findings
from harness.sip.salvage import Malformed
from harness.ss.exchange import Arrival, Change, Exchange, Remark, Sent

_ANSWER_GRACE_S = 1
_KEPT = 256
_STATUSES = ("affiliated", "not_affiliated")


class _Warning(NamedTuple):
    subject: str
    findings: list[Finding]
    message: int | None
    #: The request, which a step may yet take as its nearest miss.
    arrival: Arrival | None = None


class BackgroundChecks:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._warnings: list[_Warning] = []
        #: Each request of the SS that is unanswered or badly answered, with the step during which it left.
        self._sent: list[tuple[Sent, str]] = []
        self._said: set[tuple[str, str]] = set()
        #: The subscriptions that the user has asked for and not ended.
        self._subscribed: dict[Topic, Exchange] = {}
        #: The status that a console client has printed for a user and a group, while that still holds.
        self._printed: dict[tuple[str, str], str] = {}

    def expecting(self, exchange: Exchange) -> None:
        """Notes what a request that is about to be expected will change."""
        table = exchange.table
        outdated = {(one.topic.user, one.uri) for one in exchange.script if isinstance(one, Change)}
        if table.topic and table.ending:
            self._subscribed.pop(table.topic, None)
            outdated |= {about for about in self._printed if about[0] == table.topic.user}
        elif table.topic and table.method == "SUBSCRIBE":
            self._subscribed[table.topic] = exchange
        self._printed = {about: status for about, status in self._printed.items() if about not in outdated}

    def shown(self, indication: str, values: Mapping[str, str]) -> None:
        """Notes a look that has passed."""
        if indication in _STATUSES and not self._bench.mmi.runs_by_itself:
            self._printed[values["user"], values["group"]] = indication

    def check_printed(self) -> None:
        """Warns if a console client has taken back a status. Call it before its output is forgotten."""
        mmi = self._bench.mmi
        for (user, group), status in self._printed.items():
            values, opposite = {"user": user, "group": group}, _STATUSES[status == _STATUSES[0]]
            if mmi.glance(opposite, values) and not mmi.glance(status, values):
                shown = wording(opposite, values)
                sentence = f"The MMI now shows {shown}, although the SS has reported no such change"
                finding = conduct.broken(
                    conduct.INDICATION_KEPT, sentence, expected="no change", received=shown
                )
                self._warnings.append(_Warning("The MMI between the looks", [finding], None))

    def collect(self, step: str) -> None:
        """Takes over what the SS has queued."""
        self._sent = [(sent, number) for sent, number in self._sent if not _settled(sent)]
        while item := self._bench.ss.next_unjudged():
            if isinstance(item, Sent):
                self._sent[_KEPT - 1 :] = [(item, step)]
            elif (warning := _check(item)).findings:
                self._warnings[_KEPT - 1 :] = [warning]

    def report(self, step: str) -> Iterator[str]:
        """Journals the warnings so far, and yields their texts."""
        self.collect(step)
        warnings, self._warnings = self._warnings, []
        for warning in warnings:
            if not (warning.arrival and warning.arrival.taken):
                yield from self._record(warning, step)

    def finish(self, step: str) -> None:
        """Reports the answers that no step has judged, and what has not lasted to the end."""
        self.check_printed()
        for topic, exchange in self._subscribed.items():
            if exchange.arrival and topic not in self._bench.ss.status.subscriptions:
                sentence = f"The UE has ended its subscription to {topic}, although the user had not"
                finding = conduct.broken(
                    conduct.SUBSCRIPTION_KEPT.lenient(), sentence, expected="a subscription"
                )
                self._warnings.append(_Warning("The subscriptions at the end", [finding], None))
        list(self.report(step))
        self._bench.clock.wait(lambda: all(sent.done for sent, _ in self._sent), _ANSWER_GRACE_S)
        for sent, number in self._sent:
            if sent.record and not sent.judged:
                warning = _Warning(
                    f"Answer to the {sent.method}", _answer(sent), sent.response_record or sent.record
                )
                list(self._record(warning, number))

    def _record(self, warning: _Warning, step: str) -> Iterator[str]:
        """Says each thing once in a step, so that a storm of refreshes does not fill the report."""
        new = [finding for finding in warning.findings if (step, finding.text) not in self._said]
        if new and len(self._said) < _KEPT:
            self._said.update((step, finding.text) for finding in new)
            rows = [finding.stored() for finding in new]
            self._bench.journal.record(
                "check", summary=warning.subject, message=warning.message, findings=rows, step=step
            )
            yield from (finding.text for finding in new)


def malformed_finding(malformed: Malformed) -> tuple[str, Finding]:
    """Returns the subject and the finding for a message that cannot be parsed."""
    what = "response" if malformed.is_response else malformed.method or "message"
    return f"Malformed {what}", conduct.malformed(what, str(malformed.error), malformed.error.line)


def _check(item: Arrival | Remark) -> _Warning:
    if isinstance(item, Remark):
        return _Warning(item.subject, [item.finding], item.record)
    if item.malformed:
        subject, finding = malformed_finding(item.malformed)
        return _Warning(subject, [conduct.as_warning(finding)], item.record)
    findings = background_findings(item.received) if item.received else []
    return _Warning(f"{item.method} in the background", findings, item.record, item)


def _settled(sent: Sent) -> bool:
    return sent.judged or (sent.done and not _answer(sent))


def _answer(sent: Sent) -> list[Finding]:
    if sent.request and sent.response:
        return conduct.judge_unlisted_response(sent.request, sent.response)
    if sent.malformed:
        return [conduct.as_warning(malformed_finding(sent.malformed)[1])]
    return [conduct.UNLISTED_NOTIFY.finding(Outcome(False, "The answer to a NOTIFY", None, "200", "NOTIFY "))]
