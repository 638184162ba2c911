"""Writes small journals by hand, for the tests of what reads them."""

import base64
import json

import lxml.html

from harness.reports.folder import write_reports
from harness.reports.results import summarise

PUBLISH = (
    b"PUBLISH sip:psi@mcptt.example SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:5062;branch=z9hG4bK1\r\n"
    b"From: <sip:a@ims.example>;tag=1\r\nTo: <sip:psi@mcptt.example>\r\nCall-ID: entry-1\r\n"
    b"CSeq: 1 PUBLISH\r\nExpires: 3600\r\nContent-Length: 0\r\n\r\n"
)


def finding(result="fail", **fields):
    return {
        "check": "expires",
        "result": result,
        "text": "Expires is 3600, expected 0",
        "subject": "Expires",
        "expected": "0",
        "received": "3600",
        "clause": "TS 24.379 9A.2.1.2",
        "mark": "Expires:",
        **fields,
    }


class Script:
    """Each case has the steps 1 and 2, which are its test purposes 1 and 2."""

    def __init__(self, *cases, start=1.7e9, **header):
        self.records, self.place, self.start = [], {}, start
        steps = [{"id": str(tp), "tp": tp, "text": f"Row {tp} of the table"} for tp in (1, 2)]
        outline = {"title": "A case", "purposes": {"1": "First", "2": "Second"}, "steps": steps}
        usual = {
            **dict.fromkeys(("id", "text", "plan", "station", "device"), "x"),
            "format": 1,
            "version": "1.0",
            "test_model": "ipcan",
            "repeat": 1,
            "to_run": 1,
            "faults": [],
            "files": {},
            "settings": {"station": {"ss": {"sip_port": 5060}}},
        }
        self.add("run", cases=[{"id": id, **outline} for id in cases or ["5.8"]], **usual | header)

    def add(self, kind, data=None, **fields):
        if data is not None:
            fields["base64"] = base64.b64encode(data).decode()
        number = len(self.records) + 1
        self.records.append({"n": number, "time": self.start + number, "kind": kind, **self.place, **fields})
        return number

    def sip(self, data=PUBLISH, **fields):
        ends = {"local": ["127.0.0.1", 5060], "remote": ["127.0.0.1", 5062]}
        return self.add("sip", data, **{"direction": "rx", "transport": "udp", "note": "", **ends, **fields})

    def begin(self, case="5.8", phase="body"):
        earlier = sum(record["kind"] == "case" and record["case"] == case for record in self.records)
        self.place = {"case": case, "attempt": earlier + 1}
        self.add("case", title="A case")
        self.add("phase", phase=phase)
        return self

    def step(self, number, verdict="pass", reason="", messages=(), findings=()):
        self.place["step"] = str(number)
        self.add("step", tp=number, text=f"Row {number} of the table")
        if findings:
            self.add("check", summary="PUBLISH", message=next(iter(messages), None), findings=list(findings))
        self.add("step_end", tp=number, verdict=verdict, reason=reason, messages=list(messages))
        return self

    def conclude(self, verdict, reason="", purposes=("not_run", "not_run"), interrupted=False, **more):
        self.place.pop("step", None)
        states = dict(zip("12", purposes, strict=True))
        self.add(
            "verdict", verdict=verdict, reason=reason, test_purposes=states, interrupted=interrupted, **more
        )
        self.place = {}
        return self

    def attempt(self, *verdicts, case="5.8"):
        """A whole attempt whose steps have these verdicts. A step without one is not reached."""
        self.begin(case)
        for number, verdict in enumerate(verdicts, 1):
            self.step(number, verdict, "" if verdict == "pass" else f"it is {verdict}")
        bad = [(one, f"Step {n}: it is {one}") for n, one in enumerate(verdicts, 1) if one != "pass"]
        return self.conclude(*next(iter(bad), ("pass", "")), (*verdicts, "not_run")[:2])

    def end(self, reason=""):
        self.add("end", reason=reason)
        return self

    @property
    def result(self):
        return summarise(self.records)

    def save(self, folder):
        folder.mkdir(exist_ok=True)
        lines = "".join(json.dumps(record) + "\n" for record in self.records)
        (folder / "journal.jsonl").write_text(lines, encoding="utf-8")
        return folder

    def page(self, folder):
        write_reports(self.save(folder))
        return read_page(folder)


def read_page(folder):
    return lxml.html.fromstring((folder / "report.html").read_text(encoding="utf-8"))


def words(element):
    return " ".join(" ".join(element.itertext()).split())


def of_every_kind(text="text"):
    """A run with each kind of record, and `text` wherever a device or a file has a say."""
    script = Script(
        device=text,
        plan=text,
        meta={"build": text, text: text},
        settings={"device": {text: [text]}},
        files={"device": text},
    )
    script.add("deviation", text=text)
    script.begin(phase="preamble")
    script.add("identity", role="modem", driver="at", identity={"model": text})
    script.add("wire", role="modem", direction="rx", text=text)
    script.add("ss", host="::1", sip_port=5060, tls_port=None)
    script.add("stages", stages=["token", text])
    script.add("refusal", stage=text, text=text, setting=text)
    script.add("stage", stage="token", note=text)
    ends = {"local": ["::1", 443], "remote": ["::1", 5]}
    script.add("http", direction="rx", server="identity", summary=text, text=text, **ends)
    script.add("route", points=[[1, 2], [1, 2.001]], area=[[1, 2], [1.001, 2], [1, 2.001]], stand_in=True)
    script.add("phase", phase="body")
    script.place["step"] = "1"
    script.add("row", row="1a", text=text)
    message = script.sip(None, text=f"{text} x\r\nExpires: {text}\r\n\r\n<a><b>{text}</b></a>", note=text)
    script.add("decrypted", message=message, parts=[{"content_type": text, "text": text}])
    script.add("position", message=message, point=[1, 2])
    script.add("wait", mandated=2, seconds=0.1)
    script.add("attachment", name=text, text=text)
    for kind in ("note", "warning", "prompt", "answer", "intervention", "bug"):
        script.add(kind, text=text)
    said = dict.fromkeys(("text", "subject", "received"), text)
    script.step(1, "fail", text, [message], [finding(**said), finding("warning", mark=text, **said)])
    script.conclude("fail", f"Step 1: {text}", ("fail", "not_run"))
    script.add("resume", text=text, to_run=0)
    script.add("unsafe", text=text)
    return script.end(text)
