"""Writes docs/traceability.md from the test cases, the checks and the faults. `make docs` runs it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from harness.cases.catalogue import SHIPPED
from harness.engine.case import Case
from harness.engine.test import StepPlan
from harness.mcptt import conduct
from harness.mcptt.checks import CHECKS, Rule
from harness.runs.settings import load
from harness.virtual.client.faults import CONSOLE_FAULTS, FAULTS
from harness.virtual.client.habits import WARNINGS

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "traceability.md"

_FAULTS = [*FAULTS.values(), *CONSOLE_FAULTS.values()]
_INTRODUCTION = """\
# Traceability

This page shows what each step of each test case checks, the clause that each check rests on, and the faults
of the reference client that trip it. The UE is the device under test, the SS is the System Simulator that
plays the network, the MMI is the UE's man-machine interface, and a TP is a test purpose. `make docs`
generates the page from the code and from `tools/interpretations.md`.

[Test cases](#test-cases) · [Checks](#checks) · [Preamble](#preamble) · [Requirements](#requirements) ·
[Interpretations](#interpretations) · [Mutation](#mutation-of-the-verdict-code)

You can see any check at work by giving the reference client a fault:

```
mcxbench faults                                  # what each fault does
mcxbench run --case 5.8 --fault p-id-fa-reused   # see one caught
```

A fault that cannot act with the device's settings, such as a bad signature with integrity off, is refused.
A few faults need the console client: {console_faults}.
Add `--fault NAME` to its `mmi.command` for those.

## Test cases

Only steps with checks of their own are listed. A check in *italics* gives a warning there, and any other
fails the step. The checks of the group **Throughout** hold whichever step is running. The other three groups
recur, and the steps name them:
"""


def _table(heading: str, rows: Iterable[Sequence[object]]) -> str:
    names = heading.split(", ")
    lines = [names, ["---"] * len(names), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def _code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _names(rules: Iterable[Rule]) -> list[str]:
    return list(dict.fromkeys(f"*{rule.check}*" if rule.warning else rule.check for rule in rules))


def _groups(steps: Sequence[StepPlan]) -> dict[str, list[str]]:
    """Returns the checks that all the steps of one kind share."""

    def shared(check: str) -> list[str]:
        having = [names for step in steps if check in (names := _names(step.rules))]
        return [name for name in having[0] if all(name in names for names in having)]

    request = shared(conduct.IN_TIME.check)
    publish = [name for name in shared("pidf") if name not in request]
    return {"Request": request, "PUBLISH": publish, "Answer": _names(conduct.RESPONSE_RULES)}


def _case(case: Case, outline: Mapping[str, StepPlan], groups: Mapping[str, list[str]]) -> Iterator[str]:
    def row(step: StepPlan) -> tuple[object, ...]:
        names = _names(step.rules)
        whole = [group for group, members in groups.items() if set(members) <= set(names)]
        rest = [name for name in names if not any(name in groups[group] for group in whole)]
        faults = (fault.name for fault in _FAULTS if (fault.case, fault.step) == (case.id, step.id))
        checks = ", ".join([f"**{group}**" for group in whole] + rest)
        return step.id, step.owner, step.text, checks, _code(faults)

    yield f"### {case.id} {case.title}\n"
    yield _table("TP, The UE", case.purposes.items())
    listed = (step for step in outline.values() if set(step.rules) - {conduct.UNASKED} or row(step)[-1])
    yield _table("Step, TP, What happens, Checks, Faults", map(row, listed))


def _checks(rules: Sequence[Rule]) -> Iterator[tuple[str, ...]]:
    for name, looks_at in sorted(CHECKS.items()):
        fails, warns = (
            "<br>".join(
                sorted({rule.clause for rule in rules if (rule.check, rule.warning) == (name, warning)})
            )
            for warning in (False, True)
        )
        faults = _code(fault.name for fault in _FAULTS if fault.check == name)
        habits = _code(habit for habit, checks in WARNINGS.items() if name in checks)
        yield name, looks_at, fails, warns, "<br>".join(filter(None, (faults, habits and f"Habit: {habits}")))


def render() -> str:
    pixit = load().pixit
    outlines = [case.outline(pixit) for case in SHIPPED]
    steps = [step for outline in outlines for step in outline.values()]
    groups = _groups(steps)
    rules = [*conduct.BACKGROUND_RULES, *(rule for step in steps for rule in step.rules)]
    stalling = [(f"`{f.name}`", f.description, f.check or "None") for f in _FAULTS if f.tp is None]
    listed = {"Throughout": _names(conduct.BACKGROUND_RULES), **groups}
    blocks = [
        _INTRODUCTION.format(console_faults=_code(CONSOLE_FAULTS)),
        _table("Group, Checks", ((f"**{group}**", ", ".join(names)) for group, names in listed.items())),
        *(block for case, one in zip(SHIPPED, outlines, strict=True) for block in _case(case, one, groups)),
        "## Checks\n",
        "Where a check has several clauses, a finding cites the one for its step. In a message that no test\n"
        "purpose covers, such as a refresh, a check that would fail a step gives a warning.\n",
        _table("Check, What holds, Fails by, Warns by, Tripped by", _checks(rules)),
        "## Preamble\n",
        "These faults make the case `inconc`. The reason names the stage that was awaited, and the cause.\n",
        _table("Fault, The client, Stage awaited", stalling),
        (HERE / "interpretations.md").read_text(encoding="utf-8"),
    ]
    return "\n".join(blocks)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8", newline="\n")
