import pytest

from harness.engine.journal import FORMAT, Journal, NotAJournal, payload, read_journal, repair_journal


@pytest.fixture
def journal(tmp_path):
    journal = Journal(tmp_path, ["p&ss wörd", "pass"])
    journal.record("run", format=FORMAT)
    yield journal
    journal.close()


def last(journal):
    return read_journal(journal.folder)[-1]


@pytest.mark.parametrize("data", [b"a\r\nb\n", "é\u2028".encode(), bytes(range(256))])
def test_bytes_come_back_as_they_were(journal, data):
    journal.record("sip", data=data)
    assert payload(last(journal)) == data


@pytest.mark.parametrize("form", ["p&ss wörd", "p%26ss+w%C3%B6rd", "p%26ss%20w%C3%B6rd", "p&amp;ss wörd"])
@pytest.mark.parametrize("prefix", [b"", b"\xff"])
def test_a_secret_is_masked_in_each_spelling_and_keeps_its_length(journal, form, prefix):
    journal.record("http", data=prefix + f"<{form}>".encode())
    assert payload(last(journal)) == prefix + b"<" + b"*" * len(form.encode()) + b">"


def test_a_secret_cannot_alter_a_verdict(journal):
    journal.record("check", verdict="pass", findings=[{"result": "pass", "text": "typed pass"}])
    assert (last(journal)["verdict"], last(journal)["findings"]) == (
        "pass",
        [{"result": "pass", "text": "typed ****"}],
    )


@pytest.mark.parametrize("tail", [b'{"n":2,"ti', b"\0" * 40, b'{"n":2,"time":1,"kind":"whole but unended"}'])
def test_a_torn_last_line_is_dropped_and_written_over(journal, tail):
    journal.close()
    with journal.path.open("ab") as file:
        file.write(tail)
    again = Journal(journal.folder, after=repair_journal(journal.folder)["n"])
    again.record("resume")
    again.close()
    assert [(record["n"], record["kind"]) for record in read_journal(journal.folder)] == [
        (1, "run"),
        (2, "resume"),
    ]


def test_a_power_cut_may_tear_a_last_line_that_has_its_line_end(journal):
    journal.close()
    with journal.path.open("ab") as file:
        file.write(b'\0\0\0\0"kind":"step"}\n')
    again = Journal(journal.folder, after=repair_journal(journal.folder)["n"])
    again.record("resume")
    again.close()
    assert [record["kind"] for record in read_journal(journal.folder)] == ["run", "resume"]


def test_damage_before_the_last_line_is_refused(journal):
    with journal.path.open("ab") as file:
        file.write(b'nonsense\n{"n":3,"time":1,"kind":"end"}\n')
    with pytest.raises(NotAJournal, match="line 2: the record is damaged"):
        read_journal(journal.folder)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "journal.jsonl").write_bytes(b'{"n":1,"time":1,"kind":"run","format":2}\r\n')
    with pytest.raises(NotAJournal, match="has format 2; this mcxbench reads format 1"):
        read_journal(tmp_path)


def with_damage(journal, script):
    """`c` begins a case, `s` is a step, `v` a verdict, `p` the postamble and `e` the end. `0` is NULs."""
    kinds = {"c": "case", "s": "step", "v": "verdict", "p": "phase", "e": "end", "r": "resume"}
    for letter in script:
        if letter == "0":
            journal._write(b'{"n":' + b"\0" * 4096 + b'"kind":"step"}\n')
            continue
        if letter in "cC":
            journal.place = {"case": "5.8", "attempt": journal.place.get("attempt", 0) + 1}
        if letter != "C":  # That one was swallowed by the damage.
            place, journal.place = journal.place, {} if letter in "er" else journal.place
            journal.record(kinds[letter], **({"phase": "postamble"} if letter == "p" else {}))
            journal.place = place
    journal.close()
    return journal.path.read_bytes()


@pytest.mark.parametrize("script", ["cs0ss", "cs0s0s", "cs0v", "csvp0cs", "csv0pCs", "csvp0e", "csrcs0s"])
def test_damage_in_the_unsynced_tail_is_set_aside_and_nothing_is_lost(journal, script):
    before = with_damage(journal, script)
    assert len(read_journal(journal.folder)) == 1 + script.index("0")
    last = repair_journal(journal.folder)
    assert repair_journal(journal.folder) == last == read_journal(journal.folder)[-1]
    (aside,) = journal.folder.glob("journal-damaged-*")
    assert journal.path.read_bytes() + aside.read_bytes() == before


@pytest.mark.parametrize("script", ["cs0vp", "cs0p", "cs0cs", "cs0Cs", "cs0e", "cs0rc", "csv0csvp", "csv0Cp"])
def test_damage_that_may_hide_a_verdict_is_refused(journal, script):
    before = with_damage(journal, script)
    with pytest.raises(NotAJournal, match=r"line \d+: the record is damaged"):
        repair_journal(journal.folder)
    assert journal.path.read_bytes() == before
