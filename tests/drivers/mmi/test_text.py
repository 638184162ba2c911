import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.mmi.console.output import answer, plain
from drivers.mmi.text import find_whole, pattern, search

VALUES = {"user": "sip:a@x", "group": "sip:d@x"}


@pytest.mark.parametrize(
    ("part", "text", "found"),
    [
        ("affiliated", "now affiliated.", True),
        ("affiliated", "notaffiliated", False),
        ("affiliated", "de-affiliated", False),
        ("affiliated", "not_affiliated", False),
        ("group-d", "group-d2", False),
        ("group-d", "group-d-2", False),
        ("group-d", "sub.group-d", False),
        ("group-d", "group-d2, group-d", True),
        ("sip:d@x", "sip:d@x.org", False),
        ("sip:d@x", "sip:d@x:5060", False),
        ("sip:d@x", "<sip:d@x>", True),
        ("sip:d@x", "groupID:sip:d@x:affiliated", True),
        ("tel:+123", "tel:+1234", False),
    ],
)
def test_a_part_of_a_longer_word_or_identity_is_not_found(part, text, found):
    assert bool(find_whole(part, text)) == found


@pytest.mark.parametrize(
    ("template", "text", "found"),
    [
        ("(?i)joined {group}$", "JOINED sip:d@x\nmore", True),
        ("JOINED {group}", "UNJOINED sip:d@x", False),
        ("JOINED {group}", "JOINED sip:d@x2", False),
        ("JOINED {group}:?", "JOINED sip:d@x2", False),
        ("{group}:1", "sip:d@x:1", True),
        ("{user}_{group}_OK", "sip:a@x_sip:d@x_OK", True),
        (r"{group} \d{2,3}", "sip:d@x 200", True),
    ],
)
def test_a_placeholder_in_a_regular_expression_is_its_whole_value(template, text, found):
    assert bool(search(pattern(template, VALUES), text)) == found


@given(st.text(min_size=1))
def test_any_value_matches_itself_and_is_never_syntax(value):
    expression = pattern(r"\A\(\[{group}\]\)\Z", {"group": value})
    assert search(expression, f"([{value}])")
    assert not search(expression, f"([{value}x{value}])")


@pytest.mark.parametrize(
    ("sent", "expect", "output", "line"),
    [
        ("join g now", "join g", "join g now\n", None),
        ("join g now", "join g", "you said 'join  g now'\n", None),
        ("join g now", "join g", "you said join g n", None),
        ("join g now", "join g", "> j\r> join g\r> join g n\r> join g now\r\n", None),
        ("join g", "joined.*g", "[joined]> join g\n", None),
        ("join g", ".+join g", "input: join g\n", None),
        ("join g", "join.* g", "> join g\njoined g\n", "joined g"),
        ("join g", "join g: OK", "> join g\n> join g: OK\n", "> join g: OK"),
        ("join g", "OK join g", "join g\nOK join g\n", "OK join g"),
        ("g", "JOINED g", "g\nJOINED g\n", "JOINED g"),
        ("1", "JOINED g#1", "1\nJOINED g#1\n", "JOINED g#1"),
        ("join g", r"state\n.*g\n", "state\n of g\nnext\n", "state\n of g"),
    ],
)
def test_an_answer_is_told_from_an_echo(sent, expect, output, line):
    assert answer(pattern(expect, {}), plain(output), [sent], complete=False) == line


def test_terminal_codes_are_removed():
    assert plain("\x1b[?2004h\x1b(Bax\x08b\x07\r\r\nc\rd\x1b[3") == "ab\nc\nd"
