import copy
import json

import pytest

from harness.engine.journal import JournalError, NotAJournal, read_journal
from harness.reports.capture import render_capture
from harness.reports.folder import FILES, read_result, write_reports
from harness.reports.junit import render_junit
from harness.reports.page import stream_page
from harness.reports.records import RecordChecker, shapes
from harness.reports.results import summarise
from harness.reports.timeline import Owners, attempt_of
from tests.support.journals import Script, of_every_kind
from tests.support.outside import ROOT
from tests.support.runs import mcxbench


def checked(records):
    return list(filter(RecordChecker().known, records))


def render_page(records, result):
    return b"".join(stream_page(lambda key: (one for one in records if attempt_of(one) == key), result))


def reports(folder):
    write_reports(folder)
    return [(folder / name).read_bytes() for name in FILES[1:]]


def test_a_torn_last_line_is_left_out(tmp_path):
    whole = reports(Script().attempt("pass", "pass").save(tmp_path))
    with (tmp_path / "journal.jsonl").open("ab") as journal:
        journal.write(b'{"n":99,"time":1,"kind":"sip","text":"\xc3')
    assert reports(tmp_path) == whole


def test_records_of_unknown_kinds_are_ignored(tmp_path):
    script = of_every_kind()
    known = reports(script.save(tmp_path))
    script.records.insert(9, {"n": 900, "time": "soon", "kind": "later", "case": [], "attempt": 1})
    assert reports(script.save(tmp_path)) == known


@pytest.mark.parametrize("line", [b"{", b"[1]", b'{"n":2}', b'{"n":2,"time":1,"kind":[]}', b"\xff{"])
def test_a_damaged_line_is_named(tmp_path, line):
    journal = Script().save(tmp_path) / "journal.jsonl"
    journal.write_bytes(journal.read_bytes() + line + b"\n")
    with pytest.raises(NotAJournal, match="line 2"):
        read_result(tmp_path)


def test_the_command_names_a_missing_field_and_keeps_the_earlier_reports(tmp_path):
    script = Script().attempt("pass", "pass").end()
    earlier = reports(script.save(tmp_path))
    del script.records[4]["verdict"]
    done = mcxbench("report", script.save(tmp_path), cwd=tmp_path)
    assert done.returncode == 2
    assert (
        done.stderr
        == f"mcxbench: {tmp_path}: the journal is damaged at line 5 (step_end): verdict is missing\n"
    )
    assert [(tmp_path / name).read_bytes() for name in FILES[1:]] == earlier


def paths(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, item in items:
        yield (*path, key)
        yield from paths(item, (*path, key))


@pytest.mark.parametrize("damage", ["absent", None, "other", -1, float("nan"), [{}]], ids=repr)
def test_any_damaged_field_is_refused_or_does_no_harm(damage):
    sound, refused = of_every_kind().records, 0
    for *parents, key in filter(lambda path: len(path) > 1, paths(sound)):
        holder = records = list(sound)
        for parent in parents:
            holder[parent] = copy.copy(holder[parent])
            holder = holder[parent]
        if damage == "absent":
            del holder[key]
        else:
            holder[key] = damage
        try:
            records = checked(records)
        except NotAJournal:
            refused += 1
            continue
        result = summarise(records)
        json.dumps(result.as_json())
        assert (
            render_junit(result)
            and list(render_capture(records, Owners(records)))
            and render_page(records, result)
        )
    assert refused > 50


def test_reports_read_piecemeal_from_the_file_equal_those_of_the_records_in_memory(tmp_path):
    write_reports(of_every_kind().save(tmp_path))
    records = checked(read_journal(tmp_path))
    assert (tmp_path / "report.html").read_bytes() == render_page(records, summarise(records))
    assert (tmp_path / "capture.pcapng").read_bytes() == b"".join(render_capture(records, Owners(records)))


def test_a_report_that_cannot_be_written_is_named(tmp_path):
    (Script().save(tmp_path) / "report.html").mkdir()
    with pytest.raises(JournalError, match=r"cannot write .*report\.html"):
        write_reports(tmp_path)
    assert not list(tmp_path.glob(".*.new"))


def test_every_kind_of_record_is_tested_and_in_the_manual():
    manual = (ROOT / "docs" / "reports.md").read_text(encoding="utf-8")
    assert {record["kind"] for record in of_every_kind().records} == set(shapes())
    assert [kind for kind in shapes() if f"`{kind}`" not in manual] == []
