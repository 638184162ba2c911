import io

from rich.console import Console

from harness.reports.console import LiveView
from tests.support.journals import Script, words


def refused():
    script = Script().begin(phase="preamble")
    script.add("stages", stages=["sign-in", "token", "SIP registration", "user profile"])
    script.add("refusal", stage="sign-in", text="the password is wrong")
    script.add("stage", stage="sign-in")
    script.add("stage", stage="token", note="from an earlier case")
    script.add("refusal", stage="SIP registration", text="the AKA response is wrong", setting="usim.k")
    return script


def test_each_stage_is_reached_awaited_or_refused_and_the_postamble_changes_none():
    script = refused()
    script.add("phase", phase="postamble")
    script.add("stage", stage="user profile")
    (attempt,) = script.result.as_json()["cases"][0]["attempts"]
    assert [tuple(stage.values()) for stage in attempt["stages"]] == [
        ("sign-in", "reached", "", ""),
        ("token", "reached", "from an earlier case", ""),
        ("SIP registration", "refused", "the AKA response is wrong", "usim.k"),
        ("user profile", "awaited", "", ""),
    ]


def test_the_failure_card_has_the_checklist_with_cause_and_setting(tmp_path):
    (cause,) = refused().conclude("inconc", "Preamble: stalled").end().page(tmp_path).find_class("cause")
    assert [words(item) for item in cause.iter("li")][2:] == [
        "✕ refused SIP registration the AKA response is wrong (setting: usim.k)",
        "… awaited user profile",
    ]


def test_a_log_gets_each_stage_as_it_happens_and_the_whole_list_when_the_preamble_stalls():
    console, script = Console(file=io.StringIO(), width=200), refused()
    view = LiveView(console)
    list(map(view, script.records))
    assert console.file.getvalue().splitlines()[-2:] == [
        "  reached token: from an earlier case",
        "  refused SIP registration: the AKA response is wrong (setting: usim.k)",
    ]
    view(script.conclude("inconc", "Preamble: stalled").records[-1])
    assert console.file.getvalue().splitlines()[-1] == "  awaited user profile"


def test_a_terminal_shows_the_awaited_stages_while_the_preamble_goes_on():
    console = Console(file=io.StringIO(), width=200, force_terminal=True, color_system=None, _environ={})
    view = LiveView(console)
    list(map(view, refused().records))
    view.close()
    assert "awaited user profile" in console.file.getvalue()
