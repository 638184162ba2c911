"""Steps through a case by hand: pauses between steps, and does what the engineer asks."""

import re
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from drivers.errors import DriverError
from drivers.mmi.vocabulary import wording
from harness.engine.bench import Bench
from harness.engine.journal import payload
from harness.engine.operator import Answer, Choice, Prompt
from harness.engine.score import Score, StepScore
from harness.engine.user import NotDone
from harness.records.kinds import Record
from harness.records.xml_layout import indented
from harness.settings.errors import suggest

_XML_PART = re.compile(r"^<.*?(?=\n--|\Z)", re.MULTILINE | re.DOTALL)
_OFF_SCRIPT = "From then on, a failure of this case is inconclusive."
_GOING = (Choice("c", "continue"), Choice("g", "run to", "step"))
_LOOKING = (Choice("m", "last message"), Choice("b", "bench state"))
_BY_HAND = Choice("h", "do the MMI part by hand")
_REPEAT = Choice("r", "repeat the last MMI action")
_SKIP = Choice("s", "skip")
_COMMANDS = {
    "modem": Choice("at", "send to the modem", "command"),
    "cell": Choice("cell", "send to the cell simulator", "command"),
    "gnss": Choice("gnss", "send to the GNSS simulator", "command"),
}


@dataclass(frozen=True)
class Stepping:
    """Where a run pauses."""

    every_step: bool = False
    #: Pairs of case and step.
    breakpoints: frozenset[tuple[str, str]] = frozenset()
    on_fail: bool = False

    def __bool__(self) -> bool:
        return self.every_step or bool(self.breakpoints) or self.on_fail


class Stepper:
    def __init__(self, bench: Bench, stepping: Stepping) -> None:
        self._bench = bench
        self._breakpoints = stepping.breakpoints
        self._on_fail = stepping.on_fail
        self._pausing = stepping.every_step and not stepping.breakpoints
        self._target: tuple[str, str] | None = None
        self._traffic: deque[Record] = deque(maxlen=1000)
        self.begin("")
        if stepping:
            bench.journal.listeners.append(self._remember)

    def begin(self, case: str) -> None:
        self._case = case
        self._failed = False
        self._last_of_a_step: list[int] = []
        self.last_action: tuple[str, Mapping[str, str]] | None = None
        if self._target:  # The case that held it ended early.
            self._pausing, self._target = True, None

    def before(self, step: StepScore, score: Score) -> None:
        plan = step.plan
        if (self._case, plan.id) in self._breakpoints or (self._case, plan.id) == self._target:
            self._pausing, self._target = True, None
        if not self._pausing:
            return
        text = f"{self._case} step {plan.id}{f' (TP {plan.tp})' if plan.tp else ''}: {plan.text}"
        text += f"\nExpects: {'; '.join(dict.fromkeys(plan.expects)) or 'nothing'}"
        choices = (Choice("", "run it"), *([_BY_HAND] if plan.mmi or plan.gnss else []), _SKIP)
        key = self._converse(Prompt("step", text, choices), score)
        if key == _BY_HAND.key:
            step.by_hand = True
            self._intervene(f"did the MMI part of step {plan.id} by hand")
        elif key == _SKIP.key:
            step.skipped = True
            step.lower("inconc", "the operator skipped this step")
            self._intervene(f"skipped step {plan.id}")
            if plan.drives:
                score.off_script = f"the operator had skipped step {plan.id}"

    def after(self, step: StepScore, score: Score) -> None:
        first_failure = step.verdict == "fail" and not self._failed
        self._failed |= first_failure
        stop = first_failure and self._on_fail
        if not (self._pausing or stop):
            return
        outcome = "skipped" if step.skipped else step.verdict
        lines = [f"Step {step.plan.id}: {outcome}", *step.story, *([] if step.skipped else step.reasons)]
        self._bench.prompter.tell("\n  ".join(lines))
        if stop:
            self._pausing = True
            text = f"{self._case} step {step.plan.id} failed. The bench is still live."
            self._converse(Prompt("failure", text, (Choice("", "go on, step by step"),)), score)

    def _converse(self, prompt: Prompt, score: Score) -> str:
        """Serves the engineer until a choice lets the run go on. Returns that choice's key."""
        bench = self._bench
        commands = {choice.key: role for role, choice in _COMMANDS.items() if role in bench.drivers}
        others = [*_GOING, *_LOOKING, *([_REPEAT] if self.last_action else [])]
        choices = (*prompt.choices, *others, *(_COMMANDS[role] for role in commands.values()))
        while True:
            asked = Prompt(prompt.kind, prompt.text, choices)
            answer = bench.prompter.ask(asked, on_touch=lambda: self._touched(score)) or Answer("")
            if any(choice.key == answer.key for choice in prompt.choices):
                return answer.key
            if answer.key == "c" or (answer.key == "g" and self._aim(answer.argument, score)):
                self._pausing = False
                return answer.key
            try:
                if answer.key == "m":
                    bench.prompter.tell(self._last_message())
                elif answer.key == "b":
                    bench.prompter.tell(self._bench_state())
                elif answer.key == _REPEAT.key:
                    self._repeat(score)
                elif answer.key in commands:
                    self._command(commands[answer.key], answer.argument, score)
            except (DriverError, NotDone, NotImplementedError, ValueError) as error:
                bench.prompter.tell(str(error))

    def _aim(self, number: str, score: Score) -> bool:
        here = self._bench.journal.place["step"]
        ahead = {step.lower(): step for step in score.outline if step not in score.finished and step != here}
        if number.lower() in ahead:
            self._target = (self._case, ahead[number.lower()])
        else:
            self._bench.prompter.tell(f"No step {number} lies ahead. {suggest(number, ahead.values())}")
        return self._target is not None

    def _intervene(self, deed: str) -> None:
        self._bench.journal.record("intervention", text=f"The operator {deed}")
        self._bench.deviate(f"In {self._case} the operator {deed}")

    def _repeat(self, score: Score) -> None:
        if not self.last_action:
            return
        done = "repeated an action that the UE had already done"
        if self._bench.ss.status.armed or self._leave_script(score, "The UE has done this already.", done):
            self._intervene(f"repeated the action '{wording(*self.last_action)}'")
            self._bench.user.perform(*self.last_action)

    def _touched(self, score: Score) -> None:
        if not score.off_script:
            self._intervene("worked the screen at a pause")
            score.off_script = "the operator had worked the screen"

    def _leave_script(self, score: Score, why: str, deed: str) -> bool:
        """Announces that a deed may disturb the UE. Returns False if the operator then takes it back."""
        if not score.off_script:
            prompter = self._bench.prompter
            prompter.tell(f"{why} {_OFF_SCRIPT}")
            if prompter.operator.takes_back("It is about to be done."):
                return False
            score.off_script = f"the operator had {deed}"
        return True

    def _command(self, role: str, text: str, score: Score) -> None:
        if role == "modem" and not text.upper().startswith("AT"):
            text = f"AT{text}"
        driver, deed = self._bench.drivers[role], f"sent {text!r} to the {role}"
        if driver.only_reads(text) or self._leave_script(score, f"{text!r} may change the {role}.", deed):
            self._intervene(deed)
            self._bench.prompter.tell(driver.command(text) or "Done.")

    def _remember(self, record: Record) -> None:
        if record["kind"] == "decrypted" or (record["kind"] == "sip" and record["note"] != "keep-alive"):
            self._traffic.append(record)
        elif record["kind"] == "step_end" and record["messages"]:
            self._last_of_a_step = record["messages"]

    def _last_message(self) -> str:
        """Shows the messages of the last step that had any, since the SS runs ahead of a paused test."""
        traffic = self._traffic.copy()
        wanted = self._last_of_a_step or [record["n"] for record in traffic if record["kind"] == "sip"][-2:]
        lines = []
        for record in traffic:
            if record["kind"] == "sip" and record["n"] in wanted:
                lines.append("--- from the UE" if record["direction"] == "rx" else "--- to the UE")
                lines.append(_laid_out(payload(record).decode(errors="replace")))
            elif record["kind"] == "decrypted" and record["message"] in wanted:
                lines += [
                    f"--- decrypted: {part['content_type']}\n{_laid_out(part['text'])}"
                    for part in record["parts"]
                ]
        return "\n".join(lines) or "There has been no SIP message."

    def _bench_state(self) -> str:
        bench, cell, status = self._bench, self._bench.cell, self._bench.ss.status
        topics = [str(topic) for topic in status.subscriptions]
        point = bench.gnss.position() if bench.gnss_on else None
        state = {
            "RRC": "no cell" if cell is None else "connected" if cell.rrc_connected() else "idle",
            "Dedicated bearer": "no cell" if cell is None else "active" if cell.bearer_active() else "none",
            "Position": f"{point.latitude:.6f}, {point.longitude:.6f}" if point else "no scenario is playing",
            "Registered": "yes" if status.registered else "no",
            "Subscriptions": "; ".join(topics) or "none",
        }
        return "\n".join(f"{name}: {value}" for name, value in state.items())


def _laid_out(message: str) -> str:
    return _XML_PART.sub(lambda xml: "\n".join(indented(xml[0])), message.replace("\r\n", "\n").strip())
