import csv
import hashlib
import io
import itertools
import json
import subprocess
import tracemalloc

import lxml.html
import pytest

from harness.cases.catalogue import all_cases
from harness.engine.requirements import not_applicable
from harness.reports import run_folders
from harness.reports.folder import write_reports
from harness.reports.matrix import Matrix, Source
from harness.reports.run_folders import add_folders
from harness.reports.sign_off import render_sheet
from harness.reports.summary import render_csv
from tests.support.journals import Script, words
from tests.support.outside import program
from tests.support.runs import mcxbench

PASS, FAIL = ("pass", "pass"), ("pass", "fail")


def run(day, *attempts, case="5.8", build="7.1", **header):
    header = {"meta": {"build": build}, "repeat": len(attempts) or 1, "device": "phone"} | header
    script = Script(case, start=1.7e9 + day * 86400, **header)
    for verdicts in attempts:
        script.attempt(*verdicts, case=case)
    return script


def matrix_of(*scripts, cases=()):
    matrix = Matrix(cases)
    for script in scripts:
        day = round((script.records[0]["time"] - 1.7e9) / 86400)
        matrix.add(script.result.as_json(), Source(f"day {day}", digest=lambda: "0" * 64))
    return matrix


def cell_of(*scripts):
    ((cell,),) = (row.cells for row in matrix_of(*scripts).rows)
    return cell


def read(*folders):
    matrix = Matrix()
    add_folders(matrix, list(folders))
    return matrix


def lines(matrix):
    return list(csv.DictReader(io.StringIO(b"".join(render_csv(matrix)).decode(), newline="")))


def test_the_latest_verdict_counts_in_whatever_order_the_runs_come():
    for runs in itertools.permutations([run(1, PASS), run(2, FAIL), run(3, PASS)]):
        cell = cell_of(*runs)
        assert (cell.verdict, cell.run.source.name, cell.marks) == ("pass", "day 3", ["after a fail"])
        assert (cell.failed_in.name, cell.failed_purposes, cell.open) == ("day 2", {"2"}, False)
    cell = cell_of(run(2, FAIL), run(1, PASS))
    assert (cell.verdict, cell.marks, cell.open) == ("fail", [], True)


def test_a_case_that_was_resumed_later_is_later():
    resumed = run(1)
    resumed.start += 5 * 86400
    assert cell_of(resumed.attempt(*FAIL), run(3, PASS)).verdict == "fail"


def test_at_the_same_instant_the_worse_verdict_counts():
    assert {cell_of(*runs).verdict for runs in itertools.permutations([run(1, PASS), run(1, FAIL)])} == {
        "fail"
    }


@pytest.mark.parametrize(
    "later",
    [
        run(2).begin().conclude("skipped", "no GNSS"),
        run(2).end("Ctrl-C"),
        run(2, preamble_only=True).begin(phase="preamble").conclude("pass"),
    ],
    ids=["skipped", "not run", "preamble only"],
)
def test_a_run_that_did_not_try_a_case_hides_no_verdict(later):
    assert cell_of(run(1, FAIL), later).verdict == "fail"


def test_a_pass_with_repeats_left_is_open():
    assert cell_of(run(1, PASS, repeat=2)).verdict == "inconc"


def test_builds_devices_and_virtual_runs_each_have_their_own_row():
    virtual = run(4, PASS, test_model="virtual")
    rows = matrix_of(run(1, FAIL), run(2, PASS, build="7.2"), run(3, PASS, device="other"), virtual).rows
    assert [(row.device, row.build, row.label, row.cells[0].marks) for row in rows] == [
        ("other", "7.1", "PASS", []),
        ("phone", "7.2", "PASS", []),
        ("phone", "7.1", "FAIL", []),
        ("phone", "7.1", "PASS (virtual)", ["virtual"]),
    ]


def test_a_phone_that_is_flashed_during_a_run_has_each_verdict_under_its_own_build():
    script = Script("5.8", "5.9")
    for case, version in (("5.8", "1"), ("5.9", "2")):
        script.add("identity", role="mmi", driver="android", identity={"app_version": version})
        script.attempt(*PASS, case=case)
    assert {row.build: row.open_cases for row in matrix_of(script).rows} == {"1": ["5.9"], "2": ["5.8"]}


def test_a_case_that_never_ran_is_open():
    (row,) = matrix_of(run(1, PASS), cases=all_cases().values()).rows
    assert (row.label, row.open_cases) == ("OPEN", [id for id in all_cases() if id != "5.8"])
    assert row.headline.startswith("1 of 6 cases passed")


def test_partial_and_flaky_results_are_marked():
    partial = run(2).begin().conclude("pass", "", ("pass", "skipped"), partial=True)
    (row,) = matrix_of(run(1, FAIL), partial).rows
    assert (row.label, row.cells[0].marks) == ("PASS (partial)", ["partial", "after a fail"])
    assert row.headline == "0 of 1 cases passed, and 1 in part (1 of 2 test purposes)"
    assert cell_of(run(1, PASS, FAIL)).marks == ["flaky"]


@pytest.mark.parametrize(("listed", "release"), [(["5.9"], 99), ([], 1)])
def test_a_case_that_does_not_apply_is_not_open_but_one_that_the_station_skipped_is(listed, release):
    class Device:
        name, not_applicable, left_out = "phone", listed, lambda _, case: set()

    Device.release = release
    reason = not_applicable(all_cases()["5.9"], type("Settings", (), {"device": Device()}))
    assert not cell_of(run(1).begin().conclude("skipped", reason)).open
    assert cell_of(run(1).begin().conclude("skipped", "station 'x' has no GNSS driver")).open


def test_a_result_of_the_first_release_is_taken():
    script = Script("5.5", "5.8", "5.9", repeat=2)
    script.add("identity", role="mmi", driver="android", identity={"app_version": "1.0"})
    script.attempt(*PASS, case="5.5").attempt(*PASS, case="5.5").attempt(*PASS)
    document = script.result.as_json()
    new = ("meta", "preamble_only", "partial", "build", "specification", "release", "began")
    for part in (document, *document["cases"], *(a for case in document["cases"] for a in case["attempts"])):
        for key in new if part is document else (*new, "complete"):
            part.pop(key, None)
    matrix = Matrix()
    matrix.add(document, Source("job 1"))
    (row,) = matrix.rows
    assert (row.build, [cell.verdict for cell in row.cells]) == ("1.0", ["pass", "inconc", "not_run"])


def test_the_journal_counts_and_not_an_edited_result(tmp_path):
    write_reports(run(1, FAIL).end().save(tmp_path))
    stored = tmp_path / "result.json"
    stored.write_text(stored.read_text().replace('"fail"', '"pass"'))
    assert read(tmp_path).rows[0].verdict == "fail"


def test_a_result_from_before_a_resume_is_not_used(tmp_path):
    script = run(1, PASS, repeat=2).end("Ctrl-C")
    write_reports(script.save(tmp_path / "resumed"))
    write_reports(run(2, PASS).end().save(tmp_path / "between"))
    script.start += 2 * 86400
    script.add("resume", text="Resuming")
    script.attempt(*FAIL).end().save(tmp_path / "resumed")
    assert read(tmp_path).rows[0].verdict == "fail"


def test_only_the_journals_that_the_matrix_rests_on_are_read_through(tmp_path, monkeypatch):
    for day in range(5):
        write_reports(run(day, PASS).end().save(tmp_path / str(day)))
    skim, skimmed = run_folders._skim, []
    monkeypatch.setattr(run_folders, "_skim", lambda folder: skimmed.append(folder.name) or skim(folder))
    assert (read(tmp_path).runs, skimmed) == (5, ["4"])


def test_a_failure_before_an_interruption_is_seen_in_a_skimmed_journal(tmp_path):
    run(1).begin().step(1, "fail", "wrong").attempt(*PASS).end().save(tmp_path)
    assert read(tmp_path).rows[0].cells[0].marks == ["flaky"]


def test_folders_are_searched_once_and_each_that_cannot_be_read_is_named(tmp_path):
    (tmp_path / "may").mkdir()
    for name in ("may/a", "torn", "damaged", "lost"):
        write_reports(run(1, PASS).end().save(tmp_path / name))
    for name, tail in (("torn", b'{"n":'), ("damaged", b"[1]\n{}\n")):
        with (tmp_path / name / "journal.jsonl").open("ab") as journal:
            journal.write(tail)
    (tmp_path / "lost" / "journal.jsonl").unlink()
    matrix = read(tmp_path, tmp_path / "may" / "a")
    assert matrix.runs == 2
    assert [name in why for name, why in zip(("damaged", "lost"), matrix.unread, strict=True)] == [True, True]
    assert b"2 of the folders could not be read" in b"".join(render_sheet(matrix))


def test_a_hole_in_a_journal_cannot_swallow_a_failure(tmp_path):
    journal = run(1, PASS, FAIL, PASS, repeat=2).end().save(tmp_path) / "journal.jsonl"
    whole = journal.read_bytes()
    start, end = whole.index(b"Row 1", whole.index(b'"attempt": 2')), whole.rindex(b"Row 1")
    journal.write_bytes(whole[:start] + bytes(end - start) + whole[end:])
    assert "pass" not in [row.verdict for row in read(tmp_path).rows]


def test_memory_does_not_follow_the_number_of_runs():
    document, peaks = json.dumps(run(1, PASS).result.as_json()), []
    for count in (10, 1000):
        matrix = Matrix()
        tracemalloc.start()
        for number in range(count):
            matrix.add(json.loads(document.replace("1700086", f"17{number:05}")), Source(str(number)))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 100_000


@pytest.mark.parametrize(
    ("typed", "cell"),
    [
        *((text, f"'{text}") for text in ("=1+1", "+1", "-1", "@SUM(A1)", " =1", "\tx", "\uff1d1")),
        *((f"a;{text}", f"a;'{text}") for text in ("=1+1", "= 1+1", " =1+1")),
        *((text, text) for text in ('a,"b"\n- c', "Zoë 東京", "7.1-rc1", "<script>x</script>")),
    ],
)
def test_text_from_a_user_stays_text(typed, cell):
    matrix = matrix_of(run(1, PASS, device=typed, meta=dict.fromkeys(("build", "operator", "note"), typed)))
    (line,) = lines(matrix)
    assert [line[key] for key in ("device", "build", "operator", "note")] == [cell] * 4
    page = lxml.html.fromstring(b"".join(render_sheet(matrix)).decode())
    assert page.xpath("//script") == [] and " ".join(typed.split()) in words(page.find(".//h1"))


def test_the_command_prints_the_table_and_writes_each_format(tmp_path):
    (tmp_path / "runs").mkdir()
    for name, script in {"a": run(1, FAIL), "b": run(2, PASS), "c": run(0, PASS, build="7.0")}.items():
        script.records[0]["meta"]["operator"] = "Zoë"
        script.end().save(tmp_path / "runs" / name)
    done = mcxbench(
        "summary", "runs", *(f"--out=new/s.{kind}" for kind in ("csv", "json", "html")), cwd=tmp_path
    )
    assert done.returncode == 0 and "phone, build 7.1\nOPEN: 1 of 6 cases passed" in done.stdout
    assert "(after a fail) runs/b" in done.stdout.replace("\\", "/")
    with (tmp_path / "new/s.csv").open(encoding="utf-8", newline="") as file:
        rows = {(row["device"], row["build"], row["case"]): row for row in csv.DictReader(file)}
    assert len(rows) == 12 and rows["phone", "7.1", "5.3"]["verdict"] == "not_run"
    assert [rows["phone", "7.1", "5.8"][key] for key in ("verdict", "operator", "after_fail")] == [
        "pass",
        "Zoë",
        "true",
    ]
    digest = hashlib.sha256((tmp_path / "runs/b/journal.jsonl").read_bytes()).hexdigest()
    assert (
        json.loads((tmp_path / "new/s.json").read_bytes())["rows"][0]["runs"][0]["journal_sha256"] == digest
    )
    sheet = words(lxml.html.fromstring((tmp_path / "new/s.html").read_text(encoding="utf-8")).find(".//body"))
    assert digest in sheet and "It failed earlier on this build" in sheet and "Signature" in sheet
    assert "7.1" not in mcxbench("summary", "runs", "--build", "7.0", cwd=tmp_path).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "nowhere is not a folder"),
        (["empty"], "there is no run in or below empty"),
        (["a", "--out", "s.pdf"], "ends in .html, .csv, .json"),
        (["a", "--out", "a/result.json"], "one of a run's own files"),
        (["a", "--device", "fone"], "'phone'"),
    ],
)
def test_bad_usage_is_named(tmp_path, monkeypatch, arguments, message):
    from typer.testing import CliRunner

    from harness.cli.main import app

    (tmp_path / "empty").mkdir()
    run(1, PASS).save(tmp_path / "a")
    monkeypatch.chdir(tmp_path)
    assert message in str(CliRunner().invoke(app, ["summary", *arguments]).exception)


def test_the_sheet_of_one_device_prints_on_two_pages_however_much_there_is_to_say(tmp_path):
    long, scripts = "Many words that go on and on. " * 60, []
    for day, case in enumerate(all_cases(), 100):
        labels = dict.fromkeys(("sample", "operator", "note", *"abcdefghijkl"), f"{day} {long}")
        script = run(day, case=case, device=long, station=f"{day} {long}", meta=labels | {"build": long})
        for role in ("modem", "mmi", "cell", "gnss"):
            script.add(
                "identity", role=role, driver="x", identity={"model": f"{day} {long}", "firmware": str(day)}
            )
        for number in range(8):
            script.add("deviation", text=f"{day} {number} {long}")
        scripts.append(script.begin(case).conclude("fail", long, FAIL))
    scripts += [run(day, PASS, device=long, build=f"{day} {long}") for day in range(40)]
    matrix = matrix_of(*scripts, cases=all_cases().values())
    matrix.unread.append(long)
    (tmp_path / "sheet.html").write_bytes(b"".join(render_sheet(matrix)))
    print_to_pdf(tmp_path / "sheet.html", tmp_path / "sheet.pdf")
    info, text = (
        subprocess.run(
            [program(tool), tmp_path / "sheet.pdf", *more], capture_output=True, encoding="utf-8"
        ).stdout
        for tool, more in (("pdfinfo", []), ("pdftotext", ["-"]))
    )
    assert "(A4)" in info and text.count("\f") == 2
    assert "Signature" in text and "32 more deviations" in text and "36 more" in text


def print_to_pdf(page, pdf):
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=program("chromium"), args=quiet) as browser,
    ):
        tab = browser.new_page(offline=True)
        tab.goto(page.as_uri())
        tab.pdf(path=pdf, prefer_css_page_size=True)
