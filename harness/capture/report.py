"""Prints the findings of a capture, and writes them as `result.json`, `junit.xml` and `report.html`."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from rich.console import Console
from rich.text import Text

from harness import __version__
from harness.capture.check import CheckResult
from harness.capture.findings import ClientFindings
from harness.records.kinds import Record
from harness.reports.console import styled
from harness.reports.folder import as_json_file, replace_file
from harness.reports.junit import render_suite
from harness.reports.ladder import Ladder
from harness.reports.results import FORMAT
from harness.reports.templating import stream_template
from harness.reports.text import printable

#: What a run checks and no capture can show.
NEVER_CHECKED = (
    "Whether the client sent what the user asked for, and nothing else",
    "What the client showed to the user",
    "Where the device was when its alias changed",
    "Whether signatures are valid, and what encrypted values say",
)
TITLES = {
    "public_identity": "Public identity",
    "address": "Address",
    "mcptt_id": "MCPTT ID",
    "client_id": "Client ID",
    "psi": "PSI",
}
_MOST_CLIENTS_IN_PAGE = 200


class CaptureLadder(Ladder):
    """A ladder of two lanes, whose second column has frame numbers in place of steps."""

    lanes = (("UE", "Client", 12), ("SS", "Network", 88))
    place_title = "Frame"

    def __init__(self, client: ClientFindings) -> None:
        super().__init__(list(_records(client)))
        for row in self.rows.values():
            row.origin = f"Frame {row.step}"


def _records(client: ClientFindings) -> Iterator[Record]:
    for number, shown in sorted(client.ladder.items()):
        message, frame = shown.message, str(shown.message.frame)
        remote, local = (message.source, message.target)[:: 1 if shown.direction == "rx" else -1]
        yield {
            "kind": "sip",
            "n": number,
            "time": message.time,
            "step": frame,
            "direction": shown.direction,
            "transport": message.transport,
            "local": local,
            "remote": remote,
            "note": "cut short" if message.cut else "",
            "base64": base64.b64encode(message.raw).decode(),
        }
        if findings := [finding.stored() for finding in shown.findings]:
            yield {
                "kind": "check",
                "n": 0,
                "time": message.time,
                "step": frame,
                "summary": "",
                "message": number,
                "findings": findings,
            }


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def headline(result: CheckResult) -> tuple[str, str]:
    """Gives the outcome in a word or two, and a sentence. Neither may read as the verdict of a test case."""
    read = _counted(result.messages, "SIP message")
    if not result.clients:
        return "NOTHING TO JUDGE", f"The capture has {read}, and no procedure of an MCPTT client"
    found = f"{_counted(result.count('fail'), 'failure')} and {_counted(result.count('warning'), 'warning')}"
    label = "FAILURES FOUND" if result.count("fail") else "NO FAILURE FOUND"
    return label, f"{found} for {_counted(len(result.clients), 'client')}, in {read}"


def remarks(client: ClientFindings) -> list[str]:
    """Says what the capture lacks of a client's traffic, and which checks could not be made."""
    lines = ["The capture starts after the client's log-in"] * client.starts_in_mid_session
    lines += [f"The capture has a gap near {client.gaps}"] * bool(client.gaps.count)
    for why, (checks, frames) in client.not_checked.items():
        lines.append(f"Not checked, since {why}: {', '.join(sorted(checks)) or 'the body'} ({frames})")
    return lines


def print_findings(console: Console, result: CheckResult) -> None:
    def say(*parts: str | Text) -> None:
        console.print(
            Text.assemble(*(printable(p) if isinstance(p, str) else p for p in parts)), soft_wrap=True
        )

    for client in result.clients:
        say(Text(printable(f"Client {client.name}"), "bold"))
        known = (
            f"{title} {', '.join(values)}"
            for key, title in list(TITLES.items())[2:]
            if (values := client.identities.get(key))
        )
        say("  ", "; ".join(known) or "Its MCPTT identities are not in the capture")
        judged = sum(frames.count for frames in client.procedures.values())
        say(f"  {_counted(judged, 'message')} judged, in which {_counted(client.checks_held, 'check')} held")
        for one in client.findings:
            word = styled(
                "fail" if one.finding.result == "fail" else "inconc", f"{one.finding.result.upper():8}"
            )
            others = " and others" * (len(one.procedures) > 1)
            say("  ", word, f"{one.frames}, {one.procedures[0]}{others}:\n          {one.finding.text}")
        for line in remarks(client):
            say(Text(printable(f"  {line}"), "dim"))
        say()
    for note in result.notes:
        say(f"Note: {note}")
    label, sentence = headline(result)
    say(styled(("pass", "fail", "", "inconc")[result.exit_status], label), f": {sentence}")
    if result.clients:
        say("These are findings, not verdicts: a capture cannot show what the user asked for or was shown.")


def as_json(result: CheckResult) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": __version__,
        "capture": result.capture,
        "messages": result.messages,
        "copies": result.copies,
        "failures": result.count("fail"),
        "warnings": result.count("warning"),
        "notes": result.notes,
        "not_checked": list(NEVER_CHECKED),
        "clients": [client.as_json() for client in result.clients],
    }


def _render_junit(result: CheckResult) -> bytes:
    """Gives a test case element for each procedure of each client."""
    suite = Element("testsuite", name=printable(f"mcxbench check {Path(result.capture).name}"))
    for client in result.clients:
        for procedure, frames in client.procedures.items():
            element = SubElement(
                suite, "testcase", classname=printable(client.name), name=printable(procedure)
            )
            lines = {
                kind: [
                    f"{one.finding.text} [{one.frames}]"
                    for one in client.of(kind)
                    if procedure in one.procedures
                ]
                for kind in ("fail", "warning")
            }
            if lines["fail"]:
                failure = SubElement(element, "failure", type="fail", message=printable(lines["fail"][0]))
                failure.text = printable("\n".join(lines["fail"]))
            said = [f"Judged in {frames}", *(f"Warning: {line}" for line in lines["warning"])]
            SubElement(element, "system-out").text = printable("\n".join(said))
    if not result.clients:
        element = SubElement(
            suite, "testcase", classname="mcxbench", name="The capture has something to judge"
        )
        SubElement(element, "error", type="error", message=headline(result)[1])
    return render_suite(suite)


def write_findings(result: CheckResult, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    replace_file(folder / "result.json", as_json_file(as_json(result)))
    replace_file(folder / "junit.xml", [_render_junit(result)])
    worst_first = sorted(result.clients, key=lambda client: not client.of("fail"))
    page = stream_template(
        "capture.html",
        result=result,
        name=Path(result.capture).name,
        headline=headline(result),
        clients=worst_first[:_MOST_CLIENTS_IN_PAGE],
        ladder_of=CaptureLadder,
        remarks=remarks,
        titles=TITLES,
        never_checked=NEVER_CHECKED,
        version=__version__,
    )
    replace_file(folder / "report.html", page)
