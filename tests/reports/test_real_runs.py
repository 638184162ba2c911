"""The evidence of runs on the virtual bench."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from harness.engine.journal import payload
from harness.reports.folder import FILES
from tests.support.journals import read_page, words
from tests.support.outside import program
from tests.support.runs import PLAIN, mcxbench, run_cases


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    return run_cases(tmp_path_factory.mktemp("full"), "5.9", "5.8", faults=["alias-deactivation-expires"])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    faults = ["settings-header-without-colon"]
    return run_cases(tmp_path_factory.mktemp("plain"), "6.1.4.1", "5.5", device=PLAIN, faults=faults)


@pytest.mark.parametrize("preamble", ["full", "plain"])
def test_tshark_decodes_every_message_and_no_byte_is_lost(request, tshark, preamble):
    run = request.getfixturevalue(preamble)
    messages = [
        record for record in run.records("sip") if not record["note"].startswith(("keep", "not sent"))
    ]
    capture = (run.folder / "capture.pcapng").read_bytes()
    frames = tshark(run.folder, "sip.CSeq", "frame.comment")
    assert len(messages) > 10
    for message, (cseq, comment, malformed) in zip(messages, frames, strict=True):
        assert payload(message) in capture
        assert f"CSeq: {cseq}\r\n".encode() in payload(message)
        assert comment.startswith(message["case"])
        assert not malformed or message["note"].startswith("malformed")
    wanted = "decoded up to its MIKEY body" if preamble == "full" else "5.5 step 2"
    assert any(wanted in comment for _, comment, _ in frames)


def test_report_makes_the_same_bytes_from_the_journal_alone(full, tmp_path):
    shutil.copy(full.folder / "journal.jsonl", tmp_path)
    assert mcxbench("report", tmp_path, cwd=tmp_path).returncode == 0
    for name in FILES:
        assert (tmp_path / name).read_bytes() == (full.folder / name).read_bytes(), name


def test_a_protected_message_stands_beside_its_clear_text(full):
    page = read_page(full.folder)
    sent, clear = map(words, page.xpath("//details[@class='row sip fail']//*[@class='panes']/div"))
    assert "CipherValue" in sent and "sip:user-a@" not in sent
    assert "<mcpttURI>sip:user-a@mcptt.example</mcpttURI>" in clear
    preamble = page.find_class("fold")[0]
    assert "open" not in preamble.attrib
    assert "HTTP POST /idms/token" in words(preamble) and "bytes, binary]" in words(preamble)


def test_the_plot_has_the_route_the_area_and_each_publish(full):
    (plot,) = read_page(full.folder).find_class("plot")

    def eastings(shape):
        return [float(point.split(",")[0]) for point in plot.find(f".//{shape}").get("points").split()]

    (start, seven, eight), area = eastings("polyline"), eastings("polygon")
    entering, leaving = (float(mark.get("d")[1:].split()[0]) for mark in plot.find_class("publish"))
    assert start < min(area) < seven < max(area) < eight
    assert start < entering <= seven < leaving <= eight
    assert [link.text for link in plot.iter("a")] == ["step 5", "step 11"]


def test_a_malformed_line_is_marked(plain):
    assert {mark.text for mark in read_page(plain.folder).iter("mark")} == {
        "Accept application/poc-settings+xml"
    }


def test_in_a_browser_the_cause_is_on_the_first_screen_and_an_arrow_opens_its_message(full):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    chromium = program("chromium")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=quiet) as browser,
    ):
        page = browser.new_page(
            viewport={"width": 1280, "height": 640}, java_script_enabled=False, offline=True
        )
        complaints = []
        page.on("console", lambda message: complaints.append(message.text))
        page.goto((full.folder / "report.html").as_uri())

        def on_screen(selector):
            box = page.locator(selector).first.bounding_box()
            return 0 <= box["y"] <= 640 - box["height"]

        assert "5.8 step 3B, TP 3" in page.inner_text(".cause")
        assert on_screen(".cause") and not on_screen(".ladder mark")
        page.click(".cause >> text=Marked line")
        assert on_screen("mark:target")
        arrow = page.locator(".ladder > .row.sip").first
        assert "Call-ID" not in arrow.inner_text()
        arrow.locator("summary").first.click()
        assert "Call-ID" in arrow.inner_text()
        assert complaints == []
