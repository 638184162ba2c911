"""The page stays small however long the journal is, and keeps what each verdict rests on."""

import tracemalloc

from harness.reports import page as pages
from harness.reports.excerpt import excerpt
from harness.reports.folder import write_reports
from tests.support.journals import PUBLISH, Script, finding, read_page, words
from tests.support.runs import mcxbench

NOISE = PUBLISH.replace(b"PUBLISH", b"OPTIONS") + b"x" * 20_000


def flooded(messages):
    script = Script().begin()
    script.place["step"] = "1"
    for _ in range(messages):
        script.add("check", summary="", message=script.sip(NOISE), findings=[finding("warning")])
    script.step(1, "fail", "wrong", [script.sip()], [finding()]).step(2)
    script.sip(b"BYE sip:late SIP/2.0\r\n\r\n")
    return script.conclude("fail", "Step 1: wrong", ("fail", "pass")).end()


def test_a_flooded_case_keeps_the_failed_message_and_says_what_it_leaves_out(tmp_path):
    page = flooded(600).page(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < (tmp_path / "journal.jsonl").stat().st_size / 5
    assert "Expires: 3600" in [mark.text for mark in page.find_class("cause")[0].iter("mark")]
    ladder = words(page.find_class("ladder")[0])
    assert "This page leaves out" in ladder and "BYE" in ladder
    assert (tmp_path / "capture.pcapng").read_bytes().count(b"OPTIONS sip:") == 600
    ids = set(page.xpath("//@id"))
    assert {link[1:] for link in page.xpath("//a/@href")} <= ids


def test_memory_does_not_follow_the_length_of_a_flood(tmp_path):
    peaks = []
    for messages in (200, 800):
        folder = flooded(messages).save(tmp_path / str(messages))
        tracemalloc.start()
        write_reports(folder)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_an_attempt_that_fits_loses_nothing():
    records = flooded(3).records
    assert excerpt(lambda: records) == records


def test_of_many_repeats_each_outcome_opens_and_any_other_can_be_asked_for(tmp_path):
    script = Script(repeat=300)
    for number in range(1, 301):
        script.attempt(*{250: ["fail"], 290: ["pass", "error"]}.get(number, ["pass", "pass"]))

    def opening(page):
        return [int(words(fold[0]).split()[1]) for fold in page.xpath("//details[@class='attempt'][@id]")]

    page = script.end().page(tmp_path)
    assert len(opening(page)) == pages.MOST_IN_FULL and {250, 290} <= set(opening(page))
    assert len(page.find_class("attempt")) == pages.MOST_LISTED
    assert "300 attempts: 1 error, 1 fail, 298 pass." in words(page.find_class("case")[0])
    assert mcxbench("report", tmp_path, "--attempt", "5.8:299", cwd=tmp_path).returncode == 0
    assert 299 in opening(read_page(tmp_path))
    assert "no attempt '5.8:301'" in mcxbench("report", tmp_path, "--attempt", "5.8:301", cwd=tmp_path).stderr
