"""Keeps the benchmarks working, at tiny sizes and without OpenHTF or Mobly. No timing is asserted."""

import pytest

from benchmarks import __main__ as command
from benchmarks import capture, lab, peers, publish, reports, soak, start_up, steps, web
from benchmarks.figures import Invalid, beside, table, under
from benchmarks.running import passing_run
from tests.support.outside import program
from tests.support.runs import PLAIN, run_cases


@pytest.fixture
def no_peers(monkeypatch):
    monkeypatch.setattr(peers, "install", lambda: None)
    monkeypatch.setattr(peers, "run_steps", lambda peer, *_: (1.0, {"OpenHTF": 2.0, "Mobly": 1.0}[peer]))


def test_the_table_says_which_targets_are_met():
    figures = [
        beside("a", 4, "peer", 1, "s", 4),
        beside("b", 0.8, "peer", 1, "s", 1.1, 0.9),
        beside("c", 1234, "peer", 1, "s"),
        under("d", 1, 1, "s"),
    ]
    assert table(figures).splitlines()[2:] == [
        "| a | 4 s | peer: 1 s | 4.00 | at most 4 x | met |",
        "| b | 0.8 s | peer: 1 s | 0.80 | 0.9 to 1.1 x | **missed** |",
        "| c | 1230 s | peer: 1 s | 1234.00 |  |  |",
        "| d | 1 s |  |  | under 1 s | **missed** |",
    ]


def test_a_row_that_does_not_work_has_no_figure_and_fails_the_command(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["benchmarks", "real-time"])
    monkeypatch.setattr("compileall.compile_dir", lambda *_, **__: None)
    monkeypatch.setattr("os.environ", dict(command.os.environ))
    monkeypatch.setitem(command.ROWS, "real-time", lambda folder: passing_run(folder / "out", "no-such-plan"))
    assert command.main() == 1
    printed = capsys.readouterr()
    assert "| real-time | not measured |" in printed.out
    assert "no-such-plan" in printed.err


def test_publish_is_timed_on_both_transports(tmp_path):
    program("sipp")
    figures = list(publish.measure(tmp_path, starts=1, rounds=1, requests=4))
    assert [one.what for one in figures if "median" in one.what] == [
        "PUBLISH to 200, UDP, median",
        "PUBLISH to 200, TCP, median",
    ]
    with pytest.raises(Invalid, match="the journal has 24 and 24 of 25"):
        publish._check_journal(tmp_path / "udp-0", 25)


def test_the_target_of_a_step_is_on_the_faster_peer(tmp_path, no_peers):
    figures = steps.measure(tmp_path, rounds=1, steps=3)
    assert [one.peer.partition(":")[0] for one in figures if one.target] == ["Mobly"]


def test_both_commands_are_timed(tmp_path, no_peers):
    assert [one.what for one in start_up.measure(tmp_path, 1)] == ["`mcxbench --help`", "`mcxbench list`"]


def test_a_soak_counts_its_passes(tmp_path):
    short, long = soak._side_by_side(tmp_path, (2, 3), ["6.1.4.1"])
    assert (short.runs, short.passed, long.runs, long.passed) == (2, 2, 3, 3)
    assert min(long.threads, long.descriptors, long.peak) > 0
    assert reports._write(tmp_path / "long") > 0


def test_check_and_the_export_each_hold_every_message(tmp_path):
    program("tshark")
    figures = list(capture.measure(tmp_path, 600, 2, ["6.1.4.1"], rounds=1))
    assert [one.target for one in figures] == ["at most 3 x", "at most 12 x", "under 250 MiB"]


def test_a_summary_is_measured_over_all_its_runs(tmp_path):
    plan = tmp_path / "plan.yaml"
    plan.write_text("cases: ['6.1.4.1']\n")
    figures = reports.measure_summary(tmp_path, 10, str(plan))
    assert [one.what for one in figures] == ["`summary` of 10 runs", "Memory for 10 runs"]


def test_the_console_serves_a_stored_journal_to_be_measured(tmp_path):
    run_cases(tmp_path, "6.1.4.1", device=PLAIN)
    url = f"sqlite:///{tmp_path / 'lab.sqlite'}"
    web._store(url, tmp_path / "out" / "journal.jsonl")
    assert min(web._serve(url, web.ROUTES["the job page"])) > 0


def test_the_lab_is_measured_with_its_queue_filled(tmp_path):
    figures = lab.measure_on(f"sqlite:///{tmp_path / 'lab.sqlite'}", tmp_path, 1, (5,), rounds=1, jobs=2)
    assert list(figures)[-1].what == "`lab status`, 5 queued"
