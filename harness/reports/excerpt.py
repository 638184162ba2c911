"""Cuts the records of a flooded attempt down to what a page can show, and keeps what its verdict rests on."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from harness.records.kinds import Record, TextRecord

#: Roughly how many bytes of a page one attempt may take. A usual attempt takes a tenth of this.
ALLOWANCE = 6_000_000

# The table of a case bounds the number of these.
_FRAME = ("run", "resume", "end", "case", "phase", "step", "step_end", "verdict", "route", "stages", "bug")
_EVIDENCE = ("attachment", "row", "stage", "refusal", "position", "intervention", "unsafe", "deviation")
_MOST_PER_STEP = 40
_ROW_BYTES, _LINE_BYTES, _FINDING_BYTES = 1200, 60, 400


def excerpt(read: Callable[[], Iterable[Record]], allowance: int = ALLOWANCE) -> list[Record]:
    """Gives all of an attempt's records if they fit the allowance. If not, it calls `read` a second time."""
    records, spent = [], 0
    wanted: set[int] = set()
    failures: Counter[str | None] = Counter()
    for record in filter(_belongs, read()):
        if (spent := spent + _cost(record)) <= allowance:
            records.append(record)
        if record["kind"] == "step_end":
            wanted.update(record["messages"][:_MOST_PER_STEP], record["messages"][-1:])
        elif record["kind"] == "check" and any(one["result"] == "fail" for one in record["findings"]):
            failures[record.get("step")] += 1
            if failures[record.get("step")] <= _MOST_PER_STEP:
                wanted.update((record["n"], record.get("message") or 0))
    return records if spent <= allowance else list(_thinned(filter(_belongs, read()), wanted, allowance))


def _belongs(record: Record) -> bool:
    """Leaves out the pictures that only serve the web console's live panel."""
    return record["kind"] != "attachment" or record["name"] != "pause-screen.jpg"


def _thinned(records: Iterable[Record], wanted: set[int], allowance: int) -> Iterator[Record]:
    """Verdicts, other evidence and the background each have a share, so that one cannot crowd out another."""
    left = {"verdict": allowance, "evidence": allowance // 2, "background": allowance // 2}
    reserve, dropped = 0, 0
    note: TextRecord | None = None
    for record in records:
        if record["kind"] in _FRAME:
            # A step may take a third of what is left, so that later steps have their background too.
            reserve, dropped, note = left["background"] * 2 // 3, 0, None
            yield record
            continue
        judges = record["kind"] in ("check", "decrypted") and record.get("message") in wanted
        share = "evidence" if record["kind"] in _EVIDENCE else "background"
        share = "verdict" if judges or record["n"] in wanted else share
        cost = _cost(record)
        if left[share] - cost >= (reserve if share == "background" else 0):
            left[share] -= cost
            yield record
            continue
        if note is None:
            note = {"kind": "note", "n": record["n"], "time": record["time"], "text": ""}
            yield note
        dropped += 1
        note["text"] = (
            f"This page leaves out {dropped:,} of the records from {note['n']} to {record['n']}. "
            "The journal has them all, and capture.pcapng has every SIP message"
        )


def _cost(record: Record) -> int:
    if record["kind"] == "wire":
        return _LINE_BYTES + len(record["text"])
    if record["kind"] == "check":
        return sum(_FINDING_BYTES + len(one["text"]) + len(one["received"]) for one in record["findings"])
    if record["kind"] == "decrypted":
        return _LINE_BYTES + sum(len(part["text"]) for part in record["parts"])
    # A message stands beside its indented XML, and a picture stands both in the ladder and above it.
    return _ROW_BYTES + 2 * len(str(record.get("base64") or record.get("text", "")))
