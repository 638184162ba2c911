"""The stored journal and files of a job, with the test in the worker's place."""

import json
import random
import tracemalloc
import zlib

import pytest

from harness.lab import tables
from harness.lab.errors import Unreachable
from harness.lab.evidence import PIECE_BYTES
from harness.lab.job_folder import JobFolder
from harness.lab.journal_sync import JournalSync
from harness.lab.worker_store import JobOutcome
from tests.support.lab import on_both

PASSED = JobOutcome("done", "", "pass", 0)


class Claimed:
    """Job 1, on a station that writes whatever the test says."""

    def __init__(self, site, **options):
        self.store = site.store("virtual")
        self.store.claim(int(site.lab.submit("virtual-phone", **options)))
        self.job, self.count = self.store.look()[1], 0
        self.sync = JournalSync(site.db, self.job, site.folder / "journal.jsonl")
        self.sync.checked = True
        self.path = site.folder / "journal.jsonl"

    def write(self, *records):
        with self.path.open("a", encoding="ascii") as file:
            for record in records:
                self.count += 1
                print(json.dumps({"n": self.count, "time": 0, **record}, separators=(",", ":")), file=file)


def verdict(case, verdict, **more):
    return {"kind": "verdict", "case": case, "verdict": verdict, "interrupted": False, **more}


@pytest.mark.parametrize("verdicts", ["fail pass pass", "pass fail pass", "pass inconc fail"])
def test_the_worst_of_a_jobs_repeats_counts(site, verdicts):
    claimed, (first, *later) = Claimed(site, repeat=3), verdicts.split()
    claimed.write(verdict("5.8", first))
    claimed.sync.sync()
    claimed.write(*(verdict("5.8", one) for one in later))
    claimed.write(verdict("5.5", "fail", interrupted=True), verdict("5.3", "pass", partial=True))
    claimed.sync.sync()
    job = site.lab.job("1")
    assert (job.verdicts, job.partial) == ({"5.8": "fail", "5.3": "pass"}, ["5.3"])


@on_both
def test_any_page_of_a_journal_can_be_read_and_a_torn_line_is_not_stored(site):
    claimed = Claimed(site)
    for size in range(1, 21):
        claimed.write(*[{"kind": "note"}] * size)
        claimed.sync.sync()
    whole = claimed.path.read_bytes()
    claimed.path.write_bytes(whole + b'{"n":211,')
    claimed.sync.sync()
    assert site.lab.read("1", "journal.jsonl") == whole
    for start, limit in [(1, None), (0, 2), (5, 0), (6, 1), (7, 180), (210, 5), (211, 5), (1 << 70, 1)]:
        expected = list(range(1, 211))[max(0, start - 1) :][:limit]
        assert [record["n"] for record in site.lab.journal("1", start, limit)] == expected


@on_both
def test_a_file_of_any_size_comes_back_whole_in_bounded_pieces(site):
    claimed, block = Claimed(site), random.Random(1).randbytes(1000)
    sizes = (0, 1, PIECE_BYTES, 2 * PIECE_BYTES + 1)
    files = {f"file-{size}": (block * (size // 1000 + 1))[:size] for size in sizes}
    for name, content in files.items():
        (site.folder / name).write_bytes(content)
    claimed.store.hand_in(claimed.job, PASSED, [site.folder / name for name in files])
    content = files["as-format-1-stored-it"] = block * 3000
    row = {"name": "as-format-1-stored-it", "size": len(content), "data": zlib.compress(content)}
    site.execute(tables.files.insert().values(job=1, part=0, **row))

    assert site.lab.evidence("1") == {name: len(content) for name, content in files.items()}
    for name, content in files.items():
        pieces = list(site.lab.stream("1", name))
        assert b"".join(pieces) == content
        assert max(map(len, pieces)) <= PIECE_BYTES


def test_a_long_run_is_stored_restored_and_fetched_in_little_memory(site):
    claimed, size = Claimed(site), 40 << 20
    claimed.write({"kind": "run", "format": 1}, *[{"kind": "note", "text": "x" * (size // 400)}] * 400)
    (site.folder / "report.html").write_bytes(bytes(size))
    tracemalloc.start()
    try:
        folder = JobFolder(site.db, claimed.sync.sync())
        assert folder.restore() == ""
        claimed.store.hand_in(claimed.job, PASSED, [site.folder / "report.html"])
        site.lab.fetch("1", site.folder / "out")
        assert sum(1 for _ in site.lab.records("1")) == 401
        assert tracemalloc.get_traced_memory()[1] < size / 3
    finally:
        tracemalloc.stop()
    assert folder.journal.read_bytes() == (site.folder / "out/journal.jsonl").read_bytes()
    assert folder.journal.stat().st_size > size == (site.folder / "out/report.html").stat().st_size
    folder.remove()


def test_a_fetch_that_is_cut_off_leaves_no_part_of_the_run(site, monkeypatch):
    def cut_off(*_):
        yield b"<html>"
        raise Unreachable("gone")

    claimed = Claimed(site)
    claimed.write({"kind": "note"})
    claimed.sync.sync()
    (site.folder / "report.html").write_bytes(b"<html></html>")
    claimed.store.hand_in(claimed.job, PASSED, [site.folder / "report.html"])
    monkeypatch.setattr("harness.lab.evidence.file_pieces", cut_off)
    with pytest.raises(Unreachable):
        site.lab.fetch("1", site.folder / "out")
    assert not list((site.folder / "out").iterdir())
