"""Whatever a UE says stays text in every output."""

import io
import json
from xml.etree.ElementTree import parse

import pytest
from rich.console import Console

from harness.reports.compare import compare
from harness.reports.console import LiveView, print_comparison, print_summary, print_unsafe
from harness.reports.text import printable
from tests.support.journals import Script, of_every_kind

SAID_AND_SHOWN = [
    ("</pre></title></text><script>alert(1)</script>", None),
    ('"><img src=x onerror=alert(1) x="', None),
    ("[bold red]x[/nothing] :smile:", None),
    ("]]><!-- &amp; {{ 7*7 }}", None),
    ("Zoë 東京", None),
    ("a\x00\x07\x08\r\x7f\x85b", r"a\x00\x07\x08\r\x7f\x85b"),
    ("\x1b[2J\x1b]0;x\x07\x9b1m", r"\x1b[2J\x1b]0;x\x07\x9b1m"),
    ("a\ud800b\udfff\uffff", r"a\ud800b\udfff\uffff"),
    ("a\u202eb\u2066c\u2028", r"a\u202eb\u2066c\u2028"),
]
pytestmark = pytest.mark.parametrize(
    ("said", "shown"), [(said, shown or said) for said, shown in SAID_AND_SHOWN], ids=range(9)
)


def test_in_the_page_the_xml_and_the_json(tmp_path, said, shown):
    def skeleton(page):
        return {(element.tag, *element.attrib) for element in page.iter()}

    page = of_every_kind(said).page(tmp_path)
    assert skeleton(page) == skeleton(of_every_kind().page(tmp_path / "tame"))
    assert page.findtext(".//h1") == page.find_class("reason")[0].text == shown
    assert f"Expires: {shown}" in [mark.text for mark in page.iter("mark")]
    source = (tmp_path / "report.html").read_bytes().decode()
    assert "\r" not in source and printable(source) == source
    assert parse(tmp_path / "junit.xml").find(".//failure").text == f"Step 1: {shown}"
    assert json.loads((tmp_path / "result.json").read_bytes())["device"] == said


def test_on_the_terminal(tmp_path, said, shown):
    script = of_every_kind(said)
    passed = Script().attempt("pass", "pass").result
    for show in (
        lambda console: list(map(LiveView(console), script.records)),
        lambda console: print_summary(console, script.result, tmp_path),
        lambda console: print_unsafe(console, [said]),
        lambda console: print_comparison(console, compare(passed, script.result)),
    ):
        console = Console(file=io.StringIO(), width=200, force_terminal=False)
        show(console)
        output = console.file.getvalue()
        assert shown in output
        assert printable(output) == output
