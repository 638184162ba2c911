"""Keeps what was found about each client of a capture, in bounded memory."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

from harness.capture.messages import Captured
from harness.mcptt.checks import Finding

MOST_FRAMES = 100
_MOST_TEXTS = 20  # of one check, for one client
_MOST_PROCEDURES = 50
_MOST_WITH_HELD_CHECKS = 500  # Later messages show only the checks that did not hold.
_ROW_BYTES = 1000

Direction = Literal["rx", "tx"]


@dataclass
class Frames:
    """The first frames in which something happened, and how often it happened in all."""

    numbers: list[int] = field(default_factory=list)
    count: int = 0
    last: int = 0

    def add(self, frame: int) -> None:
        self.count += 1
        if frame > self.last:
            self.last = frame
        if len(self.numbers) < MOST_FRAMES:
            self.numbers.append(frame)

    def __str__(self) -> str:
        shown = sorted(set(self.numbers))[:8]
        more = f" and {self.count - len(shown)} more" if len(set(self.numbers)) > len(shown) else ""
        return f"frame{'s' * (len(shown) > 1)} {', '.join(map(str, shown))}{more}"

    def as_json(self) -> dict[str, Any]:
        return {"frames": sorted(set(self.numbers)), "count": self.count}


@dataclass(slots=True)
class Shown:
    """A message that the ladder shows. `direction` is `rx` from the client, as in a journal."""

    number: int
    message: Captured
    direction: Direction
    findings: list[Finding] = field(default_factory=list)


@dataclass
class Repeated:
    """A finding, with every frame in which it was made."""

    finding: Finding
    first: Shown | None
    procedures: list[str] = field(default_factory=list)
    frames: Frames = field(default_factory=Frames)

    def as_json(self) -> dict[str, Any]:
        fields = {key: value for key, value in self.finding._asdict().items() if key != "mark"}
        return {
            **fields,
            "procedures": self.procedures,
            "frame": self.frames.numbers[0],
            **self.frames.as_json(),
        }


class LadderBudget:
    """Bounds the messages in all the ladders of a report. Those with a finding have their own share."""

    def __init__(self) -> None:
        self.messages = 0
        self._left = {False: 3_000_000, True: 5_000_000}

    def spend(self, message: Captured, *, for_finding: bool) -> bool:
        self._left[for_finding] -= len(message.raw) + _ROW_BYTES
        return self._left[for_finding] >= 0


class ClientFindings:
    MOST_SHOWN = 1000

    def __init__(self, address: str, public_identity: str, budget: LadderBudget) -> None:
        #: Each value that was seen, under its name in `result.json`.
        self.identities: dict[str, list[str]] = {"public_identity": [public_identity], "address": [address]}
        self.is_mcptt = False
        self.messages = 0
        self.checks_held = 0
        self.procedures: defaultdict[str, Frames] = defaultdict(Frames)
        #: By reason: the names of the checks that were not made, and where.
        self.not_checked: dict[str, tuple[set[str], Frames]] = {}
        self.gaps = Frames()
        self.starts_in_mid_session = False
        self.ladder: dict[int, Shown] = {}
        self._repeated: dict[tuple[str, str, str], Repeated] = {}
        self._texts: Counter[str] = Counter()
        self._budget = budget

    @property
    def name(self) -> str:
        return f"{self.identities['public_identity'][0]} at {self.identities['address'][0]}"

    @property
    def findings(self) -> list[Repeated]:
        """The failures and then the warnings, each in the order of their first frames."""
        return sorted(self._repeated.values(), key=lambda one: (one.finding.result, one.frames.numbers[0]))

    def of(self, result: str) -> list[Repeated]:
        return [one for one in self.findings if one.finding.result == result]

    def identify(self, key: str, value: str) -> None:
        if value and value not in (values := self.identities.setdefault(key, [])) and len(values) < 8:
            values.append(value)

    def show(self, message: Captured, direction: Direction) -> Shown:
        self.messages += 1
        self._budget.messages += 1
        shown = Shown(self._budget.messages, message, direction)
        if len(self.ladder) < self.MOST_SHOWN and self._budget.spend(message, for_finding=False):
            self.ladder[shown.number] = shown
        return shown

    @property
    def shows_held_checks(self) -> bool:
        return self._budget.messages < _MOST_WITH_HELD_CHECKS

    def judged(self, shown: Shown, procedure: str, findings: list[Finding]) -> None:
        self.is_mcptt = True
        self.procedures[self._listed(procedure)].add(shown.message.frame)
        self.add(shown, procedure, findings)

    def add(self, shown: Shown, procedure: str, findings: list[Finding]) -> None:
        procedure, troubles = self._listed(procedure), [one for one in findings if one.result != "pass"]
        self.checks_held += len(findings) - len(troubles)
        for finding in troubles:
            repeated = self._repeat(shown, finding)
            repeated.frames.add(shown.message.frame)
            repeated.procedures += [procedure] * (procedure not in repeated.procedures)
        if shown.number in self.ladder:
            shown.findings += findings if self.shows_held_checks else troubles

    def skip(self, shown: Shown, checks: Iterable[str], why: str) -> None:
        names, frames = self.not_checked.setdefault(why, (set(), Frames()))
        names.update(checks)
        frames.add(shown.message.frame)

    def _listed(self, procedure: str) -> str:
        fits = procedure in self.procedures or len(self.procedures) < _MOST_PROCEDURES
        return procedure if fits else "Further procedures"

    def _repeat(self, shown: Shown, finding: Finding) -> Repeated:
        key = (finding.check, finding.result, finding.text)
        if key not in self._repeated and self._texts[finding.check] >= _MOST_TEXTS:
            finding = finding._replace(text=f"The check {finding.check} finds more of the same kind")
            key = (finding.check, finding.result, "")
        if key not in self._repeated:
            self._texts[finding.check] += 1
            if shown.number not in self.ladder and self._budget.spend(shown.message, for_finding=True):
                self.ladder[shown.number] = shown
            self._repeated[key] = Repeated(finding, self.ladder.get(shown.number))
        return self._repeated[key]

    def as_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "identities": self.identities,
            "messages": self.messages,
            "checks_held": self.checks_held,
            "procedures": [
                {"procedure": name, **frames.as_json()} for name, frames in self.procedures.items()
            ],
            "findings": [one.as_json() for one in self.findings],
            "not_checked": [
                {"reason": why, "checks": sorted(names), **frames.as_json()}
                for why, (names, frames) in self.not_checked.items()
            ],
            "starts_in_mid_session": self.starts_in_mid_session,
            "gaps": self.gaps.as_json(),
        }
