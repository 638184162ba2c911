from concurrent.futures import ThreadPoolExecutor

import pytest
from pydantic import ValidationError

from drivers.errors import LinkError, Refused
from drivers.scpi import ScpiLink, ScpiOptions, fields, quote
from harness.virtual.instruments.scpi import ScpiEmulator
from harness.virtual.instruments.scpi_syntax import Block, Integer, ScpiError, Text, Word
from harness.virtual.world import World
from tests.support.driver_context import Recorder


@pytest.fixture
def box():
    box = ScpiEmulator(World(), "Acme,Box1,7,1.0")
    box.setting("level", "[SOURce<hw>]:POWer[:LEVel]", 0, Integer(-9, 9))
    box.setting("name", "SYSTem:NAME", "", Text())
    box.setting("file", "MMEMory:DATA", ("", b""), Text(), Block())
    box.command("ECHO?", lambda word: word, Word())
    box.start()
    yield box
    box.close()


@pytest.fixture
def seen():
    return Recorder()


@pytest.fixture
def connect(box, seen):
    links = []

    def connect(timeout=5):
        links.append(ScpiLink("box", box.options()["address"], seen.context, timeout, model="Box"))
        return links[-1]

    yield connect
    for link in links:
        link.close()


@pytest.fixture
def link(connect):
    link = connect()
    link.open()
    return link


def test_a_setting_is_written_read_back_and_traced(link, seen):
    link.write("POW 3")
    assert link.query_as(int, "POW?") == 3
    assert link.identity == {"maker": "Acme", "model": "Box1", "serial": "7", "firmware": "1.0"}
    assert seen.lines[2:] == [("tx", "POW 3"), ("tx", "POW?"), ("rx", "3")]


@pytest.mark.parametrize("wait", [True, False])
def test_a_refusal_names_the_command_the_error_and_the_option(link, wait):
    with pytest.raises(Refused, match=r'box \(TCPIP.*refused POW 10: -222 "Data out of range') as refusal:
        link.write("POW 10", setting="level", wait=wait)
    assert refusal.value.setting == "level"
    link.check()


def test_an_unknown_query_is_refused_and_not_taken_for_a_dead_link(connect):
    with pytest.raises(Refused, match=r"refused NOPE\?: -113"):
        connect(0.5).query("NOPE?")


def test_a_reply_that_is_senseless_once_is_asked_for_again(box, link, seen):
    replies = iter(["\x00?", "2.5"])
    box.command("VOLT?", lambda: next(replies))
    assert link.query_as(float, "VOLT?") == 2.5
    assert "makes no sense" in seen.notes[0]


def test_a_refusal_that_passes_is_repeated_and_noted_unless_that_is_unsafe(box, link, seen):
    box.faults.inject("error", "POW 3", times=3)
    link.write("POW 3")
    assert box.state["level"] == 3
    assert ["Hardware error" in note for note in seen.notes] == [True]
    box.faults.inject("error", "POW 4")
    with pytest.raises(Refused, match="Hardware error"):
        link.write("POW 4", repeatable=False)


def test_a_refusal_that_cannot_pass_is_not_repeated(box, link):
    with pytest.raises(Refused):
        link.write("POW 10")
    assert box.received.count("POW 10") == 1


def test_a_fault_that_has_lasted_is_not_sat_out_again(box, connect):
    link = connect(0.4)
    box.faults.inject("error", "POW", times=None)
    for command in ("POW 1", "POW 2"):
        with pytest.raises(Refused, match="Hardware error"):
            link.write(command)
    assert box.received.count("POW 2") == 2


def test_a_senseless_reply_is_a_driver_error(connect):
    with pytest.raises(Refused, match="'NAV', which makes no sense"):
        connect(0.4).query_as(float, "ECHO? NAV")


def test_errors_from_before_the_run_are_noted_and_later_ones_raised(box, connect, seen):
    box.queue_error(ScpiError(-221))
    link = connect()
    link.write("POW 1")
    assert "-221" in seen.notes[0]
    box.queue_error(ScpiError(-240))
    with pytest.raises(Refused, match="-240"):
        link.check()


def test_a_late_reply_never_answers_the_next_query(box, connect, seen):
    link = connect(0.5)
    box.faults.inject("late", "ECHO", delay=0.7)
    assert [link.query(f"ECHO? {word}") for word in "abc"] == list("abc")
    assert "ECHO? a (no answer in 0.5 s)" in seen.notes[0]


def test_a_command_that_must_not_run_twice_is_not_repeated(box, link):
    box.faults.inject("cut", "POW 2")
    with pytest.raises(LinkError, match="POW 2"):
        link.write("POW 2", repeatable=False)
    assert box.received.count("POW 2") == 1
    assert link.query("POW?") == "2"


def test_another_model_is_sent_nothing_but_the_question(box, connect):
    box.idn = "Acme,Toaster,1,1"
    with pytest.raises(LinkError, match="Toaster"):
        connect().write("POW 1")
    assert list(box.received) == ["*IDN?"]


def test_a_block_arrives_whole(box, link):
    data = bytes(range(256)) * 400
    link.upload(f"MMEM:DATA {quote('a;b.txt')},", data)
    assert box.state["file"] == ("a;b.txt", data)


@pytest.mark.parametrize("text", ["a';:POW 5;:SYST:NAME 'b", 'say "x", #15', "';*RST"])
def test_quoted_text_stays_text(box, link, text):
    link.write(f"SYST:NAME {quote(text)}")
    assert (box.state["name"], box.state["level"]) == (text, 0)
    assert fields(link.query("SYST:NAME?")) == [text]


@pytest.mark.parametrize("command", ["POW 1;*RST", "SYST:NAME 'a\n*RST'", "SYST:NAME 'a", "POW #19", "é", ""])
def test_what_is_not_one_command_is_not_sent(box, link, command):
    before = list(box.received)
    with pytest.raises(Refused, match="not one command"):
        link.command(command)
    assert list(box.received) == before


def test_a_key_shows_in_no_trace_note_or_error(box, link, seen):
    box.faults.inject("close", "KEY")
    with pytest.raises(Refused) as refusal:
        link.write("KEY #H00C0FFEE")
    assert "KEY #H***" in str(refusal.value)
    assert "C0FFEE" not in f"{refusal.value} {seen.lines} {seen.notes}"


def test_streams_and_unchanged_polls_stay_out_of_the_trace(link, seen):
    for level in (1, 1, 1, 2):
        link.write(f"POW {level}", quiet=True)
        link.poll("POW?")
    assert seen.lines[2:] == [("tx", "POW?"), ("rx", "1"), ("tx", "POW?"), ("rx", "2")]


def test_threads_each_get_their_own_reply(link):
    words = [f"w{number}" for number in range(200)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda word: link.query(f"ECHO? {word}"), words)) == words


def test_an_address_that_is_not_visa_is_rejected_in_the_settings():
    with pytest.raises(ValidationError, match="must be a VISA address"):
        ScpiOptions(address="127.0.0.1:5025")


def test_an_address_may_be_typed_in_lower_case():
    assert ScpiOptions(address="tcpip::127.0.0.1::5025::socket").address == "tcpip::127.0.0.1::5025::SOCKET"
