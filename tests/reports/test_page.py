import base64
import hashlib

import lxml.html

from harness.reports.ladder import Ladder
from harness.reports.page import render_attempt_ladder
from tests.support.journals import Script, finding, of_every_kind, words


def render_ladder(records):
    return render_attempt_ladder(lambda: [record for record in records if "case" in record])


def causes(page):
    return [words(cause) for cause in page.find_class("cause")]


def test_a_failure_leads_with_its_cause_and_a_link_to_the_marked_line(tmp_path):
    script = Script().begin()
    script.step(1, "fail", "wrong", [script.sip()], [finding("pass"), finding()])
    page = script.conclude("fail", "Step 1: wrong", ("fail", "not_run")).end().page(tmp_path)
    cause = page.find(".//main")[0]
    assert "5.8 step 1, TP 1 First" in words(cause)
    assert [words(cell) for cell in cause.iter("td")][2:] == ["0", "3600", "TS 24.379 9A.2.1.2"]
    (link,) = cause.xpath(".//a[.='Marked line']/@href")
    line = page.get_element_by_id(link[1:])
    assert (line.tag, line.text) == ("mark", "Expires: 3600")
    assert all("open" in fold.attrib for fold in line.iterancestors("details"))
    assert words(page.find_class("steps")[0].xpath("tr")[-1]) == "2 Row 2 of the table 2 \N{EN DASH} not run"


def test_a_pass_has_no_cause_and_says_its_verdicts_in_words(tmp_path):
    page = Script().attempt("pass", "pass").end().page(tmp_path)
    assert causes(page) == []
    assert words(page.find_class("matrix")[0]).endswith("5.8 A case TS 36.579-2 ✓ pass pass pass")
    assert "ss.sip_port 5060" in words(page.find_class("settings")[0])


def test_causes_are_in_order_of_gravity_and_say_whose_fault_it_is(tmp_path):
    script = Script("a", "b", "c", "d").begin("a", "preamble").conclude("inconc", "Preamble: no REGISTER")
    script.attempt("error", case="b").attempt("fail", case="c").add("unsafe", text="RF may be on")
    page = script.end("Ctrl-C").page(tmp_path)
    unsafe, aborted, fail, error, inconc = causes(page)
    assert "not confirmed safe RF may be on" in unsafe
    assert "aborted: Ctrl-C Still to run: d." in aborted
    assert "c step 1, TP 1" in fail
    assert "it is error The bench is at fault" in error
    assert "Preamble: no REGISTER" in inconc
    assert "open" in page.find_class("fold")[0].attrib


def test_a_journal_without_an_end_says_that_rf_may_be_on(tmp_path):
    (cause,) = causes(Script().attempt("pass", "pass").page(tmp_path))
    assert "may have left RF on" in cause


def test_a_run_of_skipped_cases_says_why(tmp_path):
    (cause,) = causes(Script().begin().conclude("skipped", "no GNSS").end().page(tmp_path))
    assert "no GNSS" in cause


def test_every_attempt_shows_and_the_one_that_gives_the_verdict_is_open(tmp_path):
    script = Script(repeat=2).begin().step(1).attempt("pass", "pass").attempt("fail").end()
    page = script.page(tmp_path)
    attempts = page.find_class("attempt")
    assert ["open" in attempt.attrib for attempt in attempts] == [False, False, True]
    assert "interrupted" in words(attempts[0][0])
    assert "attempt 3, flaky" in causes(page)[0]


def test_what_the_operator_and_the_bench_said_is_in_the_ladder(tmp_path):
    page = of_every_kind("so").page(tmp_path)
    ladders = " ".join(map(words, page.find_class("ladder")))
    for tag in ("Note", "Prompt", "Answer", "Intervention", "Deviation", "Resumed", "Not confirmed safe"):
        assert f"{tag} so" in ladders
    assert "warning Step 1: so" in words(page.find_class("case")[0])


def test_the_page_needs_nothing_outside_itself_and_every_link_lands(tmp_path):
    page = of_every_kind().page(tmp_path)
    ids = page.xpath("//@id")
    assert len(ids) == len(set(ids))
    assert {link[1:] for link in page.xpath("//@href | //@src") if not link.startswith("data:")} <= set(ids)
    assert page.xpath("//script | //@style") == []
    digest = base64.b64encode(hashlib.sha256(page.findtext(".//style").encode()).digest()).decode()
    assert page.xpath("//meta[@http-equiv]/@content")[0].startswith(
        f"default-src 'none'; style-src 'sha256-{digest}';"
    )


def test_only_a_real_picture_is_shown_as_one(tmp_path):
    script = Script().begin()
    script.add("attachment", b"\xff\xd8\xff\xe0", name="screen.jpg")
    script.add("attachment", b"<svg onload='x'/>", name="screen.png")
    page = script.page(tmp_path)
    assert set(page.xpath("//img/@src")) == {"data:image/jpeg;base64,/9j/4A=="}
    assert "<svg onload='x'/>" in words(page)


def test_a_message_belongs_to_the_step_that_claims_it():
    script = Script().begin().step(1)
    claimed, background = script.sip(direction="tx"), script.sip()
    rows = Ladder(script.step(2, messages=[claimed]).records).rows
    assert [(rows[n].step, rows[n].claimed, rows[n].arrow) for n in (claimed, background)] == [
        ("2", True, ("SS", "UE")),
        ("1", False, ("UE", "SS")),
    ]


def test_polling_folds_into_one_arrow_for_each_instrument_and_loses_no_line():
    script = Script().begin()
    for _ in range(50):
        for role, question in (("cell", "STAT?"), ("gnss", "OUTP?")):
            script.add("wire", role=role, direction="tx", text=question)
            script.add("wire", role=role, direction="rx", text="0")
    script.sip()
    script.add("wire", role="mmi", direction="tx", text="tap")
    script.add("wire", role="mmi", direction="rx", text="seen")
    rows = list(Ladder(script.records).rows.values())
    assert [(row.label, *row.arrow) for row in rows] == [
        ("STAT?", "SS", "Cell"),
        ("OUTP?", "SS", "GNSS"),
        ("PUBLISH", "UE", "SS"),
        ("tap", "MMI", "UE"),
        ("seen", "UE", "MMI"),
    ]
    assert (rows[0].tag, len(rows[0].panes[0].lines)) == ("+99", 100)


def test_a_live_ladder_grows_and_keeps_its_rows():
    records, earlier = of_every_kind().records, []
    for length in range(3, len(records) + 1):
        rows = [
            row.get("id") for row in lxml.html.fromstring(render_ladder(records[:length])).find_class("row")
        ]
        assert rows[: len(earlier)] == earlier
        earlier = rows
    assert len(earlier) > 10
    assert "GNSS" in render_ladder([])


def test_a_message_in_the_clear_is_not_called_encrypted():
    script = Script().begin()
    for body in (b"<a>clear</a>", b"<CipherValue>x</CipherValue>"):
        script.add("decrypted", message=script.sip(b"X\r\n\r\n" + body), parts=[])
    assert [row.tag for row in Ladder(script.records).rows.values()] == ["", "encrypted"]


def test_the_failure_card_names_the_message_and_links_the_logcat(tmp_path):
    script = Script().begin()
    script.step(1, "fail", "wrong", [script.sip()], [finding()])
    script.add("attachment", name="logcat.txt", text="E/app: crashed")
    page = script.conclude("fail", "Step 1: wrong", ("fail", "not_run")).end().page(tmp_path)
    assert "In the UE's PUBLISH sip:psi@mcptt.example, CSeq 1 PUBLISH" in causes(page)[0]
    (link,) = page.find_class("cause")[0].xpath(".//a[.='logcat.txt']/@href")
    assert "E/app: crashed" in words(page.get_element_by_id(link[1:]))


def test_the_page_has_the_labels_the_software_the_release_and_each_look(tmp_path):
    script = Script(meta={"operator": "Zoë"})
    script.records[0]["cases"][0] |= {"specification": "TS 37.579-2", "release": 15}
    script.add("identity", role="modem", driver="at", identity={"firmware": "M1"})
    script.begin().step(1)
    for name in ("screen.jpg", "pause-screen.jpg"):
        script.add("attachment", b"\xff\xd8\xff\xe0", name=name)
    page = script.page(tmp_path)
    assert words(page.find_class("labels")[0]) == "Operator Zoë Modem firmware M1"
    assert "TS 37.579-2, Release 15" in words(page.find_class("matrix")[0])
    assert [words(figure) for figure in page.find_class("screen")] == ["✓ pass Step 1 Row 1 of the table"]
