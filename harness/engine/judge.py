"""Records the findings of the running step, and decides whom a failure is due to."""

from collections.abc import Sequence
from typing import NoReturn

from drivers.errors import DriverError
from harness.engine.background import BackgroundChecks, malformed_finding
from harness.engine.bench import Bench
from harness.engine.score import CaseOver, Score, StepScore
from harness.mcptt import conduct
from harness.mcptt.checks import Finding, Outcome
from harness.mcptt.names import Topic
from harness.sip.salvage import Malformed
from harness.ss.exchange import Arrival, Exchange, Sent

# A receiver's error, a coded corner's rounding and a report's delay together stay well below this.
_EDGE_MARGIN_M = 25
_BEHIND_PROXY = (
    "A proxy stands between the UE and the SS, so the UE's messages are judged as it forwards them"
)


class Judge:
    step: StepScore

    def __init__(self, bench: Bench, score: Score) -> None:
        self._bench = bench
        self._score = score
        self.background = BackgroundChecks(bench)

    def record(
        self, subject: str, findings: Sequence[Finding], message: int | None = None, *, doubt: str = ""
    ) -> None:
        """Journals findings. A failure is only `inconc` where there is a `doubt` that it is the UE's."""
        doubt = doubt or self._score.off_script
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
            if doubt:
                self.step.lower("inconc", f"{text}, but {doubt}")
            else:
                self.step.lower("fail", text)

    def blame(self, subject: str, finding: Finding, message: int | None = None) -> None:
        """Records a failure that a faulty bench could have caused as well, once the bench is found sound."""
        self._bench.check()
        self.record(subject, [finding], message)

    def claim(self, message: int | None) -> None:
        if message and message not in self.step.messages:
            self.step.messages.append(message)

    def offences(self) -> None:
        """Fails the step for what the UE sent unasked. After such a PUBLISH the table no longer applies."""
        self.background.collect(self.step.plan.id)
        derailed = False
        while arrival := self._bench.ss.next_offence():
            self.blame(f"Unasked-for {arrival.method}", _unasked(arrival), arrival.record)
            derailed |= arrival.method == "PUBLISH"
        if derailed:
            raise CaseOver

    def warnings(self, *, last: bool) -> None:
        """Reports the background's warnings, unless a waiting step may still judge one of their requests."""
        if last or not self._bench.ss.status.armed:
            self.step.story += [f"warning: {text}" for text in self.background.report(self.step.plan.id)]

    def leftovers(self) -> None:
        """Reports, at the end of the body, what the UE sent and the SS could not judge."""
        bench, ss = self._bench, self._bench.ss
        if begun := tuple(one.raw for one in ss.fragments() if not one.is_response):

            def unfinished() -> list[Malformed]:
                return [one for one in ss.fragments() if one.raw.startswith(begun)]

            bench.clock.poll(lambda: not unfinished(), bench.timeouts.message)  # It may be on its way.
            for fragment in unfinished():
                subject, finding = malformed_finding(fragment)
                self.record(subject, [conduct.as_warning(finding)], fragment.record)
            self.offences()
        if ss.status.limit:
            bench.deviate(f"The SS dropped traffic, which no check has seen: {ss.status.limit}")

    def order(self, exchange: Exchange) -> None:
        own, effect = exchange.arrival, exchange.effect
        if effect and effect.arrival and (own is None or effect.arrival.record < own.record):
            sentence = f"The {effect.table.method} with the result came before the {exchange.table.method}"
            finding = conduct.broken(
                conduct.ORDER, sentence, expected=exchange.table.summary, received=effect.table.method
            )
            self.record("Order of requests", [finding], effect.arrival.record)

    def request(self, exchange: Exchange) -> None:
        """Judges the request that a step has waited for, or its absence."""
        table, arrival = exchange.table, exchange.arrival
        if arrival and arrival.malformed:
            self._malformed(arrival.malformed)
            raise CaseOver
        if arrival is None or arrival.received is None:
            self._missing(exchange, [])
        seen = arrival.received
        findings = table.judge(seen)
        wrong = [finding for finding in findings if finding.result == "fail"]
        if exchange.nearest and arrival.status == 200 and (seen.refresh or not wrong):
            self._missing(exchange, wrong)
        if exchange.nearest:
            self._bench.check()
        if seen.proxied:
            self._bench.deviate(_BEHIND_PROXY)
        self.record(table.summary, findings, arrival.record)
        if arrival.status != 200 and not wrong:
            problem = f"answered {arrival.status} to a right {table.method}, because {arrival.refusal}"
            raise DriverError("the SS", problem, "See the journal")
        subscribed = table.ending or (seen.topic == table.topic and seen.request.expires != 0)
        if arrival.status != 200 or (table.method == "SUBSCRIBE" and not subscribed):
            raise CaseOver

    def response(self, sent: Sent) -> None:
        subject, sent.judged = f"Answer to the {sent.method}", True
        if sent.request and sent.response:
            self.record(subject, conduct.judge_response(sent.request, sent.response), sent.response_record)
        elif malformed := sent.malformed or next(iter(self._bench.ss.fragments()), None):
            self._malformed(malformed)
        else:
            sentence = (
                f"The UE did not answer the {sent.method}: {sent.failure or 'no final response in time'}"
            )
            self.blame(
                subject, conduct.broken(conduct.RESPONSE_IN_TIME, sentence, expected="200"), sent.record
            )

    def position(self, arrival: Arrival, *, inwards: bool) -> None:
        """Judges where the simulated position was when an alias changed."""
        if arrival.position is None:
            return
        depth = self._bench.settings.scenario.metres_inside(arrival.position)
        short = -depth if inwards else depth
        where = f"{abs(depth):.0f} m {'inside' if depth > 0 else 'outside'} the alias area"
        outcome = Outcome(
            short < _EDGE_MARGIN_M, "The position", where, "inside it" if inwards else "outside it"
        )
        if not outcome.ok:
            self._bench.check()
        doubt = "over the air the UE's own fix may be that far off" if self._bench.gnss.over_the_air else ""
        self.record("Position at the PUBLISH", [conduct.IN_AREA.finding(outcome)], doubt=doubt)

    def _malformed(self, malformed: Malformed) -> None:
        subject, finding = malformed_finding(malformed)
        self.record(subject, [finding], malformed.record)

    def _missing(self, exchange: Exchange, mismatches: Sequence[Finding]) -> NoReturn:
        """Fails a step whose request did not come. `mismatches` tell how a refresh differs from it."""
        self._bench.check()
        message = exchange.arrival.record if exchange.arrival else None
        self.record(exchange.table.summary, [self._silence(exchange), *mismatches], message)
        self._bench.keep_screen()
        raise CaseOver

    def _silence(self, exchange: Exchange) -> Finding:
        table, status = exchange.table, self._bench.ss.status
        own = Topic("affiliation", self._bench.settings.pixit.user_a)
        limit = f"within {self._bench.timeouts.message:g} s"
        sentence = f"No {table.summary} came {limit}"
        if exchange.passed_over:
            sentence = f"The SS accepted no {table.summary} {limit}: {exchange.passed_over}"
        elif exchange.arrival:
            sentence += f", only a {table.method} that changes nothing"
        elif not status.registered:
            sentence += ": the UE has ended its registration"
        elif status.subscribed_by_itself and table.topic == own and table.method == "SUBSCRIBE":
            sentence += "; if this UE always subscribes unprompted, set subscribes_by_itself"
        return conduct.broken(conduct.IN_TIME, sentence, expected=table.summary)


def _unasked(arrival: Arrival) -> Finding:
    what, seen = f"a {arrival.method}", arrival.received
    if seen and seen.wanted is not None:
        what += f" that sets {seen.topic} to {', '.join(sorted(seen.wanted)) or 'none'}"
    elif seen and seen.role == "log-in":
        what += " that logs off from MCPTT"
    sentence = f"The UE sent {what}, which no step had asked for"
    return conduct.broken(
        conduct.UNASKED, sentence, expected="no request", received=what, mark=f"{arrival.method} "
    )
