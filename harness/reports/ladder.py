"""The rows of a ladder diagram, made from the records of one attempt, finished or not."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from harness.records.kinds import (
    AttachmentRecord,
    CheckRecord,
    HttpRecord,
    Record,
    SipRecord,
    StoredFinding,
    WireRecord,
)
from harness.records.xml_layout import indented
from harness.reports.listing import Listing, Pane, Spot, body_lines
from harness.reports.text import one_line
from harness.reports.timeline import Owners, content

#: The name of a lane, its title, and where it stands in per cent of the width.
Lanes = tuple[tuple[str, str, int], ...]

# AT commands reach the UE from the user's side, as taps do.
_WIRES = {"mmi": ("MMI", "UE"), "modem": ("MMI", "UE"), "cell": ("SS", "Cell"), "gnss": ("SS", "GNSS")}
_REMARKS = {
    "note": "Note",
    "warning": "Warning",
    "deviation": "Deviation",
    "prompt": "Prompt",
    "answer": "Answer",
    "intervention": "Intervention",
    "resume": "Resumed",
    "unsafe": "Not confirmed safe",
}
_PICTURES = {b"\xff\xd8\xff": "image/jpeg", b"\x89PNG": "image/png"}
_CIPHER_TEXT = re.compile(rb"CipherValue>|;key-id=")  # of an element, or of a URI attribute
_REMARK_RESULTS = {"unsafe": "error", "warning": "warning"}
_CSEQ = re.compile(rb"\ncseq[ \t]*:[ \t]*([^\r\n]{1,40})", re.IGNORECASE)
_LABEL_LENGTH = 46


@dataclass
class Finding:
    """A finding of a `check` record, with where the ladder shows it."""

    fields: StoredFinding
    step: str
    row: "Row"
    spot: Spot | None = None


@dataclass
class Row:
    record: Record
    label: str
    step: str
    #: From which lane to which. A remark has none.
    arrow: tuple[str, str] | None = None
    #: Whether the step claimed it, rather than merely being under way.
    claimed: bool = False
    tag: str = ""
    #: "fail", "warning" or a verdict, when the row shows a trouble.
    result: str = ""
    about: str = ""
    panes: list[Pane] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    picture: str = ""
    #: Where the record can be looked up, if not in a journal.
    origin: str = ""

    @property
    def anchor(self) -> str:
        return f"r{self.record['n']}"

    @property
    def message_name(self) -> str:
        """Names a SIP message by its first line and its CSeq. It is empty for any other row."""
        if self.record["kind"] != "sip":
            return ""
        raw = content(self.record)
        start = one_line(_start_line(raw).removeprefix("SIP/2.0 ").removesuffix(" SIP/2.0"), 100)
        cseq = _CSEQ.search(raw)
        return f"{start}, CSeq {cseq[1].decode(errors='backslashreplace')}" if cseq else start


@dataclass
class Phase:
    name: str
    rows: list[Row] = field(default_factory=list)

    @property
    def troubled(self) -> bool:
        return any(row.result not in ("", "warning") for row in self.rows)


class Ladder:
    """The rows of one attempt, in the order of time. Each row keeps its anchor as the journal grows."""

    lanes: Lanes = (
        ("MMI", "MMI", 3),
        ("UE", "UE", 31),
        ("SS", "SS", 62),
        ("Cell", "Cell", 82),
        ("GNSS", "GNSS", 96),
    )
    place_title = "Step"

    def __init__(self, records: Sequence[Record]) -> None:
        self.records = records
        self.began: float = records[0]["time"] if records else 0
        self.phases = [Phase("body")]
        #: By the number of the record that began each.
        self.rows: dict[int, Row] = {}
        #: The findings that did not pass, by step.
        self.troubles: dict[str, list[Finding]] = defaultdict(list)
        self._owners = Owners(records)
        self._clear = {r["message"]: r["parts"] for r in records if r["kind"] == "decrypted"}
        self._listings: dict[int, Listing] = {}
        self._runs: dict[str, list[WireRecord]] = {}
        for record in records:
            self._take(record)
        self._end_runs()
        self.phases = [phase for phase in self.phases if phase.rows]

    def _take(self, record: Record) -> None:
        if record["kind"] == "wire":
            self._wire(record)
        elif record["kind"] == "step":
            self._end_runs()
        elif record["kind"] == "phase":
            self._end_runs()
            self.phases.append(Phase(record["phase"]))
        elif record["kind"] == "sip" or record["kind"] == "http":
            self._message(record)
        elif record["kind"] == "check":
            self._check(record)
        elif record["kind"] == "attachment":
            self._attachment(record)
        elif record["kind"] == "stage":
            self._remark(record, "Reached", ": ".join(filter(None, [record["stage"], record.get("note")])))
        elif record["kind"] == "refusal":
            self._remark(record, "Refused", f"{record['stage']}: {record['text']}", "warning")
        elif record["kind"] == "wait":
            self._remark(record, "Wait", f"{record['mandated']:g} s ordered, {record['seconds']:g} s spent")
        elif record["kind"] == "bug":
            row = self._remark(record, "Bug", "mcxbench raised an exception", "error")
            row.panes = [Pane(row.anchor, "Traceback", record["text"].split("\n"))]
        elif record["kind"] == "step_end" or record["kind"] == "verdict":
            if record["verdict"] != "pass":
                tag = "Step" if record["kind"] == "step_end" else "Case"
                self._remark(record, tag, record["reason"], record["verdict"])
        elif tag := _REMARKS.get(record["kind"], ""):
            self._remark(record, tag, str(record.get("text")), _REMARK_RESULTS.get(record["kind"], ""))

    def _add(self, record: Record, label: str) -> Row:
        owner = self._owners.of(record["n"])
        row = self.rows[record["n"]] = Row(
            record, label, owner or record.get("step", ""), claimed=bool(owner)
        )
        self.phases[-1].rows.append(row)
        return row

    def _remark(self, record: Record, tag: str, text: str, result: str = "") -> Row:
        self._end_runs()
        row = self._add(record, text)
        row.tag, row.result = tag, result
        return row

    def _message(self, record: SipRecord | HttpRecord) -> None:
        self._end_runs()
        raw = content(record)
        if record["kind"] == "sip":
            label = _sip_label(raw, record["note"])
            way = [record["transport"].upper() + ", IPsec" * record.get("ipsec", False), record["note"]]
        else:
            label, way = f"HTTP {_without_host(record['summary'])}", [f"{record['server']} server"]
        row = self._add(record, one_line(label, _LABEL_LENGTH))
        inward = 1 if record["direction"] == "rx" else -1
        row.arrow = ("UE", "SS") if inward == 1 else ("SS", "UE")
        ends = " → ".join([_address(record["remote"]), _address(record["local"])][::inward])
        row.about = " · ".join(filter(None, [ends, f"{len(raw)} bytes", *way]))
        listing = self._listings[record["n"]] = Listing(row.anchor, raw, self._clear.get(record["n"], ()))
        row.panes = listing.panes
        row.tag = "encrypted" if record["n"] in self._clear and _CIPHER_TEXT.search(raw) else ""

    def _check(self, record: CheckRecord) -> None:
        message, step = record.get("message") or 0, record.get("step", "")
        listing = self._listings.get(message)
        row = self.rows[message] if listing else self._remark(record, "Check", record["summary"])
        for fields in record["findings"]:
            finding = Finding(fields, step, row)
            row.findings.append(finding)
            if fields["result"] != "pass":
                finding.spot = listing.mark(fields) if listing else None
                row.result = "fail" if row.result == "fail" else fields["result"]
                self.troubles[step].append(finding)

    def _attachment(self, record: AttachmentRecord) -> None:
        row, raw = self._remark(record, "File", record["name"]), content(record)
        media = next((media for magic, media in _PICTURES.items() if raw.startswith(magic)), None)
        if media and "base64" in record:
            row.tag, row.picture = "Screen", f"data:{media};base64,{record['base64']}"
        else:
            lines = body_lines(raw)
            lines = indented("\n".join(lines)) if raw.startswith(b"<") else lines
            row.panes = [Pane(row.anchor, record["name"], lines)]

    def _wire(self, record: WireRecord) -> None:
        """Adds a line to the arrow of its instrument, which takes all lines until something else happens."""
        role = record["role"]
        run = self._runs.get(role)
        if run and role == "mmi" and run[0]["direction"] != record["direction"]:
            self._end_runs()
        if role not in self._runs:
            self._add(record, "")
        self._runs.setdefault(role, []).append(record)

    def _end_runs(self) -> None:
        for role, run in self._runs.items():
            row = self.rows[run[0]["n"]]
            sent = [record["text"] for record in run if record["direction"] == "tx"]
            orders = [text for text in sent if "?" not in text]
            # The last tap is the one that acts; an instrument's first order says what the rest is for.
            label = run[-1]["text"] if role == "mmi" else (orders or sent or [run[0]["text"]])[0]
            near, far = _WIRES.get(role, ("SS", "Cell"))
            row.arrow = (near, far) if sent else (far, near)
            row.label, row.about = one_line(label, _LABEL_LENGTH - 6), role
            row.tag = f"+{len(run) - 1}" if len(run) > 1 else ""
            lines = [
                f"{r['time'] - self.began:8.3f} {'→' if r['direction'] == 'tx' else '←'} {r['text']}"
                for r in run
            ]
            row.panes = [Pane(row.anchor, "Sent (→) and received (←) by the bench", lines)]
        self._runs.clear()


def _start_line(raw: bytes) -> str:
    return raw.lstrip()[:200].partition(b"\n")[0].strip().decode(errors="backslashreplace")


def _sip_label(raw: bytes, note: str) -> str:
    start = _start_line(raw)
    name = start[8:] if start.startswith("SIP/2.0 ") else start.partition(" ")[0]
    return f"{name[:28]} ({note.partition(':')[0]})".strip() if note else name


def _without_host(summary: str) -> str:
    method, absolute, rest = summary.partition(" https://")
    return f"{method} /{rest.partition('/')[2]}" if absolute else summary


def _address(end: Sequence[object]) -> str:
    return f"[{end[0]}]:{end[1]}" if ":" in str(end[0]) else f"{end[0]}:{end[1]}"
