"""Records the findings of the running step, and decides whom a failure is due to."""

from collections.abc import Sequence

from drivers.errors import DriverError
from harness.engine.bench import Bench
from harness.engine.score import CaseOver, Score, StepScore
from harness.mcptt import conduct
from harness.mcptt.checks import Finding, Outcome
from harness.mcptt.names import INFO, Topic
from harness.sip.salvage import Malformed
from harness.ss.exchange import Arrival, Exchange, Sent


class Judge:
    step: StepScore

    def __init__(self, bench: Bench, score: Score) -> None:
        self._bench = bench
        self._score = score

    def record(self, subject: str, findings: Sequence[Finding], message: int | None = None) -> None:
        rows = [finding.stored() for finding in findings]
        self._bench.journal.record("check", summary=subject, message=message, findings=rows)
        self.claim(message)
        failures = [finding.text for finding in findings if finding.result == "fail"]
        warnings = [f"warning: {finding.text}" for finding in findings if finding.result == "warning"]
        self.step.story += [
            f"{subject}: {len(findings) - len(failures)} of {len(findings)} checks hold",
            *warnings,
        ]
        for text in failures:
            if self._score.off_script:
                self.step.lower("inconc", f"{text}, but {self._score.off_script}")
            else:
                self.step.lower("fail", text)

    def blame(self, subject: str, finding: Finding, message: int | None = None) -> None:
        """For a failure that a faulty bench could have caused as well: the bench is examined first."""
        self._bench.check()
        self.record(subject, [finding], message)

    def claim(self, message: int | None) -> None:
        if message and message not in self.step.messages:
            self.step.messages.append(message)

    def offences(self) -> None:
        """Fails the step for what the UE sent unasked. After such a PUBLISH the table no longer applies."""
        ss = self._bench.ss
        derailed = False
        while arrival := ss.next_offence():
            subject = f"Unasked-for {arrival.method or 'message'}"
            if arrival.malformed:
                self._malformed(arrival.malformed)
                # It may be the awaited request with its method garbled, and that must not end as a time-out.
                derailed |= ss.status.armed and not arrival.malformed.is_response
            elif arrival.received and (damage := arrival.received.content.damage):
                sentence = f"The UE sent a {arrival.method} whose body cannot be read: {damage.cause}"
                finding = conduct.broken(
                    conduct.UNASKED, sentence, expected="a readable body", mark=damage.mark
                )
                self.record(subject, [finding], arrival.record)
            else:
                self.blame(subject, _unasked(arrival), arrival.record)
                derailed |= arrival.method == "PUBLISH"
        if derailed:
            raise CaseOver

    def leftovers(self) -> None:
        """At the end of the body: what the UE sent, but the SS could not judge."""
        bench, ss = self._bench, self._bench.ss
        if begun := tuple(one.raw for one in ss.fragments() if not one.is_response):
            bench.clock.sleep(bench.timeouts.message)  # It may just be on its way.
            for fragment in ss.fragments():
                if fragment.raw.startswith(begun):
                    bench.check()
                    self._malformed(fragment)
            self.offences()
        if ss.status.limit:
            bench.deviate(f"The SS dropped traffic, which no check has seen: {ss.status.limit}")

    def order(self, exchange: Exchange) -> None:
        own, effect, cause = exchange.arrival, exchange.effect, exchange.cause
        if effect and effect.arrival and (own is None or effect.arrival.record < own.record):
            sentence = f"The {effect.table.method} with the result came before the {exchange.table.method}"
            finding = conduct.broken(
                conduct.ORDER, sentence, expected=exchange.table.summary, received=effect.table.method
            )
            self.record("Order of requests", [finding], effect.arrival.record)
        if own and cause and cause.sent and (notified := cause.sent[-1].record):
            ok = own.record > notified
            outcome = Outcome(
                ok, f"The {own.method}", f"{'after' if ok else 'before'} the last NOTIFY", "after it"
            )
            self.record("Order of requests", [conduct.AWAITS_NOTIFY.finding(outcome)])

    def request(self, exchange: Exchange) -> None:
        table, arrival = exchange.table, exchange.arrival
        if arrival and arrival.malformed:
            self._malformed(arrival.malformed)
            raise CaseOver
        findings = table.judge(arrival.received) if arrival and arrival.received else []
        if arrival is None or (exchange.nearest and all(finding.result != "fail" for finding in findings)):
            self.blame(table.summary, self._silence(exchange), arrival.record if arrival else None)
            self._bench.keep_screen()
            raise CaseOver
        if exchange.nearest:
            self._bench.check()
        else:
            self._earlier_tries(exchange)
        self.record(table.summary, findings, arrival.record)
        if arrival.status != 200 and self.step.verdict == "pass":
            raise DriverError(
                "the SS", f"answered {arrival.status} to a right {table.method}", "See the journal"
            )
        subscribed = (arrival.topic, arrival.ending) == (table.topic, False) or table.ending
        if arrival.status != 200 or (table.method == "SUBSCRIBE" and not subscribed):
            raise CaseOver

    def response(self, sent: Sent) -> None:
        subject = f"Answer to the {sent.method}"
        if sent.response:
            self.record(
                subject,
                conduct.judge_response(sent.method, sent.headers, sent.response),
                sent.response_record,
            )
            return
        ss = self._bench.ss
        if malformed := sent.malformed or next(iter(ss.fragments()), None):
            self._malformed(malformed)
            return
        sentence = f"The UE did not answer the {sent.method}: {sent.failure or 'no final response in time'}"
        self.blame(subject, conduct.broken(conduct.RESPONSE_IN_TIME, sentence, expected="200"), sent.record)

    def unlisted(self, sent: Sent, step: str) -> None:
        status = str(sent.response.status) if sent.response else "malformed" if sent.malformed else None
        subject = "The answer to the NOTIFY after the SUBSCRIBE"
        finding = conduct.UNLISTED_NOTIFY.finding(Outcome(status == "200", subject, status, "200", "SIP/2.0"))
        message = sent.response_record or sent.record
        self._bench.journal.record(
            "check", summary=subject, message=message, findings=[finding.stored()], step=step
        )

    def _earlier_tries(self, exchange: Exchange) -> None:
        """They may be background traffic that happened to come just then, so they only warn."""
        table = exchange.table
        for earlier in exchange.near_misses:
            if not (seen := earlier.received) or earlier.topic != table.topic or not seen.content.has(INFO):
                continue
            refresh = seen.dialog is not None or seen.request.header("SIP-If-Match") is not None
            wrong = [finding.text for finding in table.judge(seen) if finding.result == "fail"]
            if wrong and not refresh:
                sentence = f"Another {table.method} came first: {wrong[0]}"
                finding = conduct.broken(
                    conduct.FIRST_TRY, sentence, expected=table.summary, received=wrong[0]
                )
                self.record(f"Earlier {table.method}", [finding], earlier.record)

    def _malformed(self, malformed: Malformed) -> None:
        what = "response" if malformed.is_response else malformed.method or "message"
        finding = conduct.malformed(what, str(malformed.error), malformed.error.line)
        self.record(f"Malformed {what}", [finding], malformed.record)

    def _silence(self, exchange: Exchange) -> Finding:
        table, status = exchange.table, self._bench.ss.status
        own = Topic("affiliation", self._bench.settings.pixit.user_a)
        sentence = f"No {table.summary} came within {self._bench.timeouts.message:g} s"
        if exchange.arrival:
            sentence += f", only a {table.method} that changes nothing"
        elif not status.registered:
            sentence += ": the UE has ended its registration"
        elif status.subscribed_by_itself and table.topic == own and table.method == "SUBSCRIBE":
            sentence += "; if this UE always subscribes unprompted, set subscribes_by_itself"
        return conduct.broken(conduct.IN_TIME, sentence, expected=table.summary)


def _unasked(arrival: Arrival) -> Finding:
    what = f"a {arrival.method}"
    if arrival.topic and arrival.wanted is not None:
        what += f" that sets {arrival.topic} to {', '.join(sorted(arrival.wanted)) or 'none'}"
    sentence = f"The UE sent {what}, which no step had asked for"
    return conduct.broken(
        conduct.UNASKED, sentence, expected="no request", received=what, mark=f"{arrival.method} "
    )
