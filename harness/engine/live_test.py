"""A test case's actions on the real bench. `Test` says what each one means."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from drivers.errors import ClientExited, DriverError, RouteOverrun, Unsupported
from drivers.mmi.vocabulary import wording
from harness.engine.bench import Bench
from harness.engine.holds import Holds
from harness.engine.judge import Judge
from harness.engine.preamble import PreambleIncomplete, start_route
from harness.engine.score import CaseOver, Score, StepScore
from harness.engine.stepper import Stepper
from harness.engine.test import Test
from harness.engine.user import NotDone
from harness.mcptt import conduct
from harness.mcptt.checks import Outcome, Table
from harness.mcptt.messages import SsMessage
from harness.ss.exchange import NO_SUBSCRIPTION, Change, Exchange, Sent

_UNLISTED_GRACE_S = 1
_FIX_POLLS = 10
_NO_FIX = (
    "The phone showed no GNSS fix after the reset. If the UE then sends nothing, "
    "check the GNSS cable and gnss.level, and that the app asks for positions"
)


class LiveTest(Test):
    """Does a case's actions on the bench. In a step that is skipped or left out, they do nothing."""

    def __init__(self, bench: Bench, score: Score, stepper: Stepper) -> None:
        super().__init__(bench.settings.pixit)
        self._bench = bench
        self._score = score
        self._stepper = stepper
        self._judge = Judge(bench, score)
        self._last_step = list(score.outline)[-1]
        self._running = False
        self._armed_in: StepScore | None = None
        self._set_up_due = False
        self._given_up: set[Exchange] = set()
        self._holds = Holds(bench, score.outline, self._judge, self._await)

    def starts_with_groups(self, *groups: str) -> None:
        if (held := self._bench.ss.own_groups()) != set(groups):
            problem = f"it published the groups {', '.join(sorted(held))}, expected {', '.join(groups)} alone"
            raise PreambleIncomplete(f"the UE left the initial state by itself: {problem}")

    @contextmanager
    def step(self, number: str, text: str, *, tp: int | None = None) -> Iterator[None]:
        journal = self._bench.journal
        if self._running:
            journal.record("row", row=number, text=text)
            yield
            return
        self._bench.clock.raise_if_aborted()
        journal.place = {**journal.place, "step": number}
        if plan := self._score.left_out.get(number):
            self._judge.step, self._running = StepScore(plan, skipped=True), True
            yield
            self._running = False
            reason = "It needs a test purpose that does not apply to the device"
            journal.record("step_end", tp=plan.owner, verdict="skipped", reason=reason, messages=[])
            return
        step = self._judge.step = StepScore(self._score.outline[number])
        self._stepper.before(step, self._score)
        journal.record("step", tp=tp, text=text)
        self._running, over = True, True
        try:
            self._judge.offences()
            if step.plan.drives:
                self._judge.background.check_printed()
            yield
            self._bench.check_ss()
            self._judge.offences()
            if number == self._last_step:
                self._judge.leftovers()
            over = False
        except CaseOver:
            pass
        except (DriverError, NotDone) as error:
            self._stumble(step, error)
        self._running = False
        self._judge.warnings(last=over or number == self._last_step)
        self._score.finished[number] = step
        verdict = "skipped" if step.skipped and step.verdict == "inconc" else step.verdict
        purpose = tp if step.verdict == "pass" else step.plan.owner
        journal.record("step_end", tp=purpose, verdict=verdict, reason=step.reason, messages=step.messages)
        self._stepper.after(step, self._score)
        if over:
            raise CaseOver

    def finish(self) -> None:
        """Checks, after the last step, the answers to the NOTIFYs that no step has judged."""
        self._judge.background.finish(self._last_step)

    def expect(self, table: Table, *script: Change | SsMessage) -> Exchange:
        exchange, cell, step = Exchange(table, script), self._bench.cell, self._judge.step
        if step.plan.left_out:
            return exchange
        first_of_step, self._armed_in = self._armed_in is not step, step
        self._set_up_due = self._set_up_due or bool(cell and not cell.rrc_connected())
        self._holds.plan(exchange)
        self._judge.background.expecting(exchange)
        # What a skipped step left armed must not take a later request.
        self._bench.ss.arm(exchange, alone=first_of_step)
        return exchange

    def user(self, action: str, **values: str) -> None:
        if not self._skipped:
            self._stepper.last_action = (action, values)
            self._bench.user.perform(action, values, by_hand=self._judge.step.by_hand)
            self._judge.step.story.append(f"MMI: {wording(action, values)}")

    def user_subscribes(self, exchange: Exchange, action: str, **values: str) -> None:
        if self._judge.step.plan.left_out:
            return
        if not (
            self._bench.settings.device.subscribes_by_itself and self._bench.ss.status.subscribed_by_itself
        ):
            self.user(action, **values)
            return
        self._bench.deviate("The UE subscribes to its own affiliations by itself: that SUBSCRIBE is judged")
        self._bench.ss.adopt_own_subscription(exchange)
        self._set_up_due = False

    def hesitate(self) -> None:
        if not self._skipped:
            self._watch(self._bench.timeouts.hesitate)

    def look(self, indication: str, **values: str) -> None:
        if self._skipped:
            return
        bench, judge, wanted = self._bench, self._judge, wording(indication, values)
        self._holds.before_look()
        sighting = bench.user.shows(indication, values, bench.timeouts.indication, by_hand=judge.step.by_hand)
        sentence = f"The MMI does not show {wanted}" + (f": {sighting.detail}" if sighting.detail else "")
        if not bench.mmi.runs_by_itself and indication in bench.user.repertoire:
            sentence += ". Output counts only from the SS's message that reports it"
        finding = conduct.INDICATION.finding(
            Outcome(sighting.seen, "The MMI", sighting.detail, wanted, "", sentence)
        )
        if sighting.seen:
            judge.record(f"The MMI shows {wanted}", [finding])
            judge.background.shown(indication, values)
            self._keep_screenshot()
        else:
            bench.keep_screen()
            judge.blame(f"The MMI shows {wanted}", finding)

    def set_up(self, exchange: Exchange | None = None) -> None:
        cell = self._bench.cell
        if self._skipped or cell is None:
            return
        if exchange is None:
            self._set_up_due = not cell.rrc_connected()
            if self._set_up_due and cell.page():
                self._activate_bearer()
        elif self._set_up_due:
            self._await_request(exchange)
            if exchange.arrival:
                self._activate_bearer()

    def receive(self, exchange: Exchange) -> None:
        if not self._skipped:
            self._await_request(exchange)
            self._judge.order(exchange)
            self._judge.request(exchange)

    def accepted(self, exchange: Exchange) -> None:
        if not self._skipped:
            self._require(exchange)
            self._judge.claim(exchange.arrival.answer_record if exchange.arrival else None)
            self._judge.step.story.append(f"SS: 200 to the {exchange.table.method}")

    def follow_up(self, exchange: Exchange, index: int) -> Sent:
        def started() -> bool:
            return index < len(exchange.sent) and bool(
                exchange.sent[index].record or exchange.sent[index].done
            )

        if not self._skipped:
            self._require(exchange)
            self._holds.watch(exchange, index)
        # Each request ahead of it in its dialog may take a whole time limit.
        held = sum(hold.limit for hold in exchange.holds.values())
        if not (exchange.arrival and self._await(started, 4 * self._bench.timeouts.message + held)):
            if self._skipped:
                return Sent("NOTIFY", done=True, failure="the step that sends it was skipped")
            sentence = "The UE leaves earlier requests of the SS unanswered, so the next cannot be sent"
            self._judge.blame(
                "Earlier requests", conduct.broken(conduct.RESPONSE_IN_TIME, sentence, expected="200")
            )
            raise CaseOver
        sent = exchange.sent[index]
        if sent.failure == NO_SUBSCRIPTION:
            sentence = (
                "The UE has ended its subscription or let it lapse, so the SS has no dialog for the NOTIFY"
            )
            finding = conduct.broken(conduct.SUBSCRIPTION_KEPT, sentence, expected="an active subscription")
            self._judge.blame(exchange.follow_ups[index], finding)
            raise CaseOver
        self._judge.claim(sent.record)
        self._judge.step.story.append(f"SS: {exchange.follow_ups[index]}")
        return sent

    def unlisted(self, exchange: Exchange, index: int) -> None:
        if not self._skipped and index < len(exchange.sent):
            sent = exchange.sent[index]
            self._await(lambda: sent.record or sent.done, _UNLISTED_GRACE_S)
            if not exchange.table.ending:  # The UE may need what it says for the user's next action.
                self._await(lambda: sent.done, self._bench.timeouts.message)
            self._judge.claim(sent.record)

    def send(self, message: SsMessage) -> Sent:
        if self._skipped:
            return Sent("MESSAGE", done=True, failure="the step that sends it was skipped")
        bench, cell = self._bench, self._bench.cell
        bench.mmi.forget_shown()
        sent = bench.ss.send(message)
        self._await(lambda: sent.record, bench.timeouts.message)
        self._judge.claim(sent.record)
        self._judge.step.story.append(f"SS: {message.summary}")
        # Where the cell cannot page, this packet has done it.
        if cell and self._set_up_due and bench.clock.poll(cell.rrc_connected, bench.timeouts.message):
            self._activate_bearer()
        return sent

    def answered(self, sent: Sent) -> None:
        if not self._skipped:
            # The SS's transaction gives up first, and says why.
            self._await(lambda: sent.done, 2 * self._bench.timeouts.message)
            self._judge.response(sent)

    def wait(self, seconds: float) -> None:
        if not self._skipped:
            scaled = seconds * self._bench.clock.time_scale
            self._watch(scaled)
            self._bench.journal.record("wait", mandated=seconds, seconds=scaled)

    def release(self) -> None:
        if not self._skipped and (cell := self._bench.cell):
            cell.deactivate_bearer()
            cell.release()
            self._set_up_due = False
            self._judge.step.story.append("Cell: bearer deactivated, RRC released")

    def reset_time_and_location(self) -> None:
        if self._skipped:
            return
        bench = self._bench
        if self._judge.step.by_hand or not self._reset_by_modem():
            self.user("reset_time_and_location")
        if not bench.gnss.over_the_air:
            start_route(bench)
        fix = bench.timeouts.fix
        self._await_fix(fix if fix is not None else 60 if bench.gnss.over_the_air else 2)

    def move(self, leg: int, table: Table, *script: Change | SsMessage) -> Exchange:
        if self._skipped:
            return self.expect(table, *script)
        self._bench.gnss.await_leg(leg)
        exchange = self.expect(table, *script)
        self._judge.offences()
        self._bench.gnss.begin_leg(leg)
        self._judge.step.story.append(f"GNSS: leg {leg + 1} begun")
        return exchange

    def arrive(self, leg: int) -> None:
        if not self._skipped and not self._score.off_script:
            self._bench.gnss.finish_leg(leg)

    def crossed_edge(self, exchange: Exchange, *, inwards: bool) -> None:
        if not self._skipped and exchange.arrival:
            self._judge.position(exchange.arrival, inwards=inwards)

    @property
    def _skipped(self) -> bool:
        return self._judge.step.skipped

    def _stumble(self, step: StepScore, error: DriverError | NotDone) -> None:
        if isinstance(error, ClientExited):
            finding = conduct.broken(
                conduct.CLIENT_RUNNING, "", expected="a running client", received=error.problem
            )
            self._judge.record("The client", [finding._replace(text=str(error))])
        elif isinstance(error, NotDone | RouteOverrun):
            step.lower("inconc", str(error))
        elif unseen := self._unseen_before(step):
            step.lower("inconc", f"the user cannot act on what step {unseen} did not find: {error}")
            self._bench.distrust()
        else:
            step.lower("error", self._bench.explain(error))
            self._bench.distrust()
        if step.plan.mmi or isinstance(error, ClientExited):
            self._bench.keep_screen()

    def _unseen_before(self, step: StepScore) -> str | None:
        """Finds the failed look that an action answers. With nothing shown there may be nothing to tap."""
        for last in list(self._score.finished.values())[-1:]:
            answers = step.plan.mmi and last.plan.owner == step.plan.owner
            if answers and last.verdict == "fail" and conduct.INDICATION in last.plan.rules:
                return last.plan.id
        return None

    def _await(self, condition: Callable[[], object], timeout: float) -> bool:
        """Waits for a condition. An unasked-for PUBLISH ends the wait, and the case."""

        def over() -> object:
            self._judge.offences()
            return condition()

        return self._bench.await_ue(over, timeout)

    def _watch(self, seconds: float) -> None:
        self._await(lambda: False, seconds)

    def _await_fix(self, limit: float) -> None:
        """Gives the UE time to fix its position, and ends early if the phone shows that it has."""
        deadline, fixed = time.monotonic() + limit, None
        while (left := deadline - time.monotonic()) > 0:
            if fixed := self._bench.mmi.has_fix():
                return
            self._watch(left if fixed is None else min(left, limit / _FIX_POLLS, 1))
        if fixed is False:
            self._bench.note(_NO_FIX)

    def _keep_screenshot(self) -> None:
        """Keeps a picture of a look that passed. A fault in taking it must not spoil the verdict."""
        try:
            if picture := self._bench.mmi.screenshot():
                self._bench.journal.attach("screen.jpg", picture)
        except DriverError as error:
            self._bench.note(f"Could not take a screenshot: {error}")

    def _await_request(self, exchange: Exchange) -> None:
        """Waits for a request. The UE gets the time limit once, however many rows wait for it."""
        if exchange in self._given_up or self._await(lambda: exchange.arrival, self._bench.timeouts.message):
            return
        self._given_up.add(exchange)
        self._bench.ss.give_up(exchange)

    def _require(self, exchange: Exchange) -> None:
        """Ends the case unless the request was accepted. Its own step may have been skipped."""
        self._await_request(exchange)
        if exchange.arrival is None or exchange.arrival.status != 200:
            self._judge.step.lower(
                "inconc", f"the {exchange.table.method} of a skipped step was not accepted"
            )
            raise CaseOver

    def _activate_bearer(self) -> None:
        if cell := self._bench.cell:
            self._set_up_due = False
            cell.activate_bearer()
            self._judge.step.story.append("Cell: dedicated bearer activated")

    def _reset_by_modem(self) -> bool:
        bench = self._bench
        if bench.modem is None or bench.settings.device.reset_time_and_location != "modem":
            return False
        try:
            bench.modem.reset_time_and_location()
        except Unsupported as error:
            bench.note(f"{error.device} {error.problem}, so the MMI resets the time and location")
            return False
        self._judge.step.story.append("Modem: time and location reset")
        return True
