"""Writes `junit.xml`, with one test case element for each case, for a CI server."""

from collections import Counter
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from harness.reports.case_results import CaseResult
from harness.reports.results import Result
from harness.reports.text import printable

# JUnit knows no inconclusive. As an error, it cannot be taken for a pass.
_ELEMENTS = {"fail": "failure", "error": "error", "inconc": "error", "not_run": "error", "skipped": "skipped"}


def render_junit(result: Result) -> bytes:
    header = result.header
    suite = Element("testsuite", name=printable(f"mcxbench {header['plan']}"))
    suite.set("timestamp", f"{result.started:%Y-%m-%dT%H:%M:%S}")
    properties = SubElement(suite, "properties")
    named = [
        *((key, str(header.get(key))) for key in ("station", "device", "test_model", "version")),
        ("coverage", result.coverage),
        *(("partial", case.id) for case in result.cases if case.partial),
        *((f"meta.{key}", value) for key, value in result.meta.items()),
        *(("deviation", text) for text in result.deviations),
    ]
    for name, value in named:
        SubElement(properties, "property", name=printable(name), value=printable(value))
    for case in result.cases:
        _add_case(suite, case, cut_short=bool(result.remaining(case)))
    if result.unsafe:
        bench = SubElement(suite, "testcase", classname="mcxbench", name="The bench is left safe")
        SubElement(bench, "error", type="error", message=printable("; ".join(result.unsafe)))
    return render_suite(suite, result.duration_s)


def render_suite(suite: Element, seconds: float = 0) -> bytes:
    """Gives the file for a test suite element, with its totals added."""
    counts = Counter(child.tag for case in suite.iter("testcase") for child in (case, *case))
    totals = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
    root = Element("testsuites")
    root.append(suite)
    for element in (root, suite):
        element.attrib |= {name: str(counts[tag]) for name, tag in totals.items()}
        element.set("time", f"{seconds:.3f}")
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def _add_case(suite: Element, case: CaseResult, *, cut_short: bool) -> None:
    seconds = sum(attempt.duration_s for attempt in case.attempts)
    name = printable(f"{case.id} {case.title}" + " (partial)" * case.partial)
    element = SubElement(suite, "testcase", classname=printable(case.specification), name=name)
    element.set("time", f"{seconds:.3f}")
    verdict, reason = case.verdict, case.reason
    if cut_short and verdict in ("pass", "skipped"):
        verdict, reason = "inconc", "The run ended before every repeat of this case"
    if verdict != "pass":
        steps = case.headline.steps if case.headline else []
        detail = SubElement(element, _ELEMENTS[verdict], type=verdict, message=printable(reason))
        detail.text = printable("\n".join(f"Step {step.id}: {step.reason}" for step in steps if step.reason))
    lines = [f"TP {number}: {verdict}" for number, verdict in case.test_purposes.items()]
    lines += [case.partial_note] * case.partial
    lines += [f"Warning: {text}" for text in case.warnings] + ["Flaky: the attempts differ"] * case.flaky
    SubElement(element, "system-out").text = printable("\n".join(lines))
