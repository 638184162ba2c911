import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.mmi.console.echo import EchoMask
from drivers.mmi.console.output import answer
from drivers.mmi.console.terminal import plain
from drivers.mmi.text import find_whole, one_line, pattern, phrase, readable, search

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


@settings(max_examples=40, derandomize=True, deadline=None)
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


@pytest.mark.parametrize(
    ("template", "text", "found"),
    [
        ("{user}님이 {group}에 가입됨", "sip:a@x님이 sip:d@x에 가입됨", True),
        ("{user}님이 {group}에 가입됨", unicodedata.normalize("NFD", "sip:a@x님이 sip:d@x에 가입됨"), True),
        ("{user}님이 {group}에 가입됨", "sip:a@x님이 sip:d@x2에 가입됨", False),
        ("{group}", "已加入sip:d@x群组", True),
        ("{group}", "เข้าร่วมsip:d@xแล้ว", True),
        ("{group}", "הצטרף ל-sip:d@x", True),
        ("{group}", "sip:d@x.한국", False),
        ("{group}", "sip:d@xя", False),
        ("已加入", "sip:a@x已加入sip:d@x", True),
        ("加入{group}", "未加入sip:d@x", False),
        ("가입됨", "미가입됨", False),
        ("जुड़ा", "अनजुड़ा", False),
        ("قناة {group}", "قنـاة \u2066sip:d@x\u2069", True),
        ("affilié à {group}", "affilie\u0301\u00a0a\u0300  sip:d@x", True),
        ("affilie\u0301 {group}", "affilié sip:d@x", True),
        ("l'alias {group}", "l\u2019alias sip:\u200bd@x", True),
        ("\uff08{group}\uff09", "(sip:d@x)", True),
        ("{group}", "\uff53\uff49\uff50:d@x", True),
        ("{group}", "sip:d@x\u200b2", False),
        ("{group}", "sip:d@x\uff12", False),
        ("{group}", "sip:d@x\u0336", False),
        ("affiliated", "de\u2011affiliated", False),
        ("affiliated", "un\u00adaffiliated", False),
        ("{user} {group}", "sip:a@x\nsip:d@x", False),
    ],
)
def test_words_are_found_as_a_person_reads_them_on_a_screen_and_on_a_console(template, text, found):
    assert bool(phrase(template, VALUES).search(readable(text))) == found
    assert bool(answer(pattern(template, VALUES), f"{text}\n", [], complete=False)) == found


@pytest.mark.parametrize(
    ("value", "longer"),
    [("소방", "소방대"), ("消防", "消防2"), ("消防1", "消防1班"), ("टीम", "टीमें"), ("दस्ता", "दस्ताना")],
)
def test_a_name_in_any_script_is_not_found_within_a_longer_one(value, longer):
    assert find_whole(value, f"({value})") and not find_whole(value, longer)


@pytest.mark.parametrize(
    ("value", "text", "found"),
    [
        ("sip:消防@x", "已加入sip:消防@x群组", True),
        ("sip:소방@x", "sip:소방@x에 가입됨", True),
        ("sip:소방", "sip:소방대", False),
        ("team", "team한국@x", False),
        ("sip:d@x", "sip:d@x한국.kr", False),
        ("sip:d@x", "sip:d@x에.sip:e@x", True),
        ("sip:d@x", "sip:d@x\ua7b5", False),
        ("葛 sip:d@x", "葛\U000e0100 sip:d@x\u3164", True),
        ('"d"', "\u201ed\u201c", True),
    ],
)
def test_an_identity_that_mixes_scripts_is_found_only_as_a_whole(value, text, found):
    assert bool(find_whole(value, text)) == found


def test_texts_that_read_differently_stay_different():
    assert len({one_line(text) for text in ("g2", "g\u00b2", "g\u2461", "G2", "\u202eg2", "ģ2")}) == 6


@pytest.mark.parametrize(
    ("template", "text"),
    [
        (r"a\tb", "a\tb"),
        ("a {3}b", "a   b"),
        (r"a\u00a0b", "a\u00a0b"),
        ("a[\uff08]", "a\uff08"),
        ("a\u200e?b", "ab"),
    ],
)
def test_an_expression_may_spell_out_what_is_really_there(template, text):
    assert search(pattern(template, {}), text)


def test_an_echo_in_another_unicode_form_is_still_an_echo():
    assert answer(pattern("join é", {}), "got join e\u0301\n", ["join é"], complete=True) is None


@pytest.mark.parametrize(
    ("output", "read"),
    [
        ("JOINED\x1b[1Cg", "JOINED g"),
        ("JOINED\x1b[9Gg", "JOINED  g"),
        ("g\x1b[2;1H2", "g\n2"),
        ("waiting\b\b\b\b\b\b\bdone\x1b[K", "done"),
        ("JOINED g\x1b[8D\n", "JOINED g\n"),
    ],
)
def test_the_cursor_is_followed(output, read):
    assert plain(output) == read


@pytest.mark.parametrize("title", ["\x1b]0;%s\x07", "\x9d0;%s\x9c", "\x1bk%s\x1b\\", "\x1bX%s\x1b\\"])
def test_a_window_title_is_no_output(title):
    assert plain(f"a{title % 'JOINED'}b") == "ab"


def test_terminal_codes_are_removed():
    assert plain("\x1b[?2004h\x1b(Bax\x08b\x07\r\r\nc\rd\x1b[3") == "ab\nc\nd"


@pytest.mark.parametrize("form", ["key '{letter}' pressed", "> {so_far} <", "{letter}"])
def test_no_letter_of_an_echoed_password_is_left(form):
    mask, password = EchoMask(), "Z7 QX9"
    mask.learn({"password": password})
    mask.expect_echo(password)
    lines = [form.format(letter=letter, so_far=password[: end + 1]) for end, letter in enumerate(password)]
    assert not set(password.replace(" ", "")) & set(mask.hide_echo("\n".join(lines)))
