import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from harness.engine.clock import Aborted
from harness.engine.journal import Journal, JournalError
from tests.support.runs import COMMAND, PATIENT, PLAIN, Outcome, at, finish, make_run, mcxbench, settings_file

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def arguments(folder):
    station = settings_file(folder, "station", "virtual", PATIENT)
    device = settings_file(folder, "device", "virtual-phone", PLAIN)
    cases = ["--case", "6.1.4.1", "--case", "5.8", "--case", "5.5"]
    return ["run", *cases, "--station", station, "--device", device, "--out", "out"]


def interrupted(folder, how):
    """A real process, stopped while it stands before step 3B of its second case."""
    command = [*COMMAND, *arguments(folder), "--break", "5.8:3B"]
    with subprocess.Popen(
        command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        assert any("5.8 step 3B" in line for line in process.stdout)
        process.send_signal(how)
        process.stdout.read()
        return Outcome(folder / "out", process.wait(60))


def attempts(outcome):
    return {
        case["id"]: ["interrupted" if one["interrupted"] else one["verdict"] for one in case["attempts"]]
        for case in outcome.result["cases"]
    }


@posix_only
@pytest.mark.parametrize(("how", "status"), [("SIGINT", 130), ("SIGQUIT", 130), ("SIGKILL", -9)])
def test_resume_keeps_finished_cases_and_runs_the_interrupted_one_again(tmp_path, how, status):
    outcome = interrupted(tmp_path, getattr(signal, how))
    assert outcome.status == status
    with (outcome.folder / "journal.jsonl").open("ab") as journal:
        journal.write(b'{"n":9999,"time":17')
    assert mcxbench("report", "out", cwd=tmp_path).returncode == 0
    assert outcome.result["verdict"] == "inconc"
    assert outcome.verdicts == {"6.1.4.1": "pass", "5.8": "inconc", "5.5": "not_run"}

    assert mcxbench("resume", outcome.folder, cwd=tmp_path.parent).returncode == 0
    assert attempts(outcome) == {"6.1.4.1": ["pass"], "5.8": ["interrupted", "pass"], "5.5": ["pass"]}
    assert (outcome.result["verdict"], outcome.result["aborted"]) == ("pass", None)
    assert not any(case["flaky"] for case in outcome.result["cases"])

    journal = (outcome.folder / "journal.jsonl").read_bytes()
    assert mcxbench("resume", "out", cwd=tmp_path).returncode == 0
    assert (outcome.folder / "journal.jsonl").read_bytes() == journal


@pytest.mark.parametrize(
    ("kind", "change", "reason"),
    [
        ("station", {"cell": {"level": -70}}, "station.cell.level was -85.0, and is now -70.0"),
        ("device", {"login": {"password": "another-one"}}, "a password or a key has changed"),
        (
            "device",
            {"mmi": {"actions": {"set_location": [{"tap": {"id": "x"}}]}}},
            "device.mmi.actions.set_location",
        ),
        (
            "device",
            {"pixit": {"px_MCPTT_ID_FA_A": "sip:x@y.example"}},
            "pixit.px_MCPTT_ID_FA_A was sip:driver-1",
        ),
    ],
)
def test_resume_refuses_changed_settings_with_the_reason(tmp_path, kind, change, reason):
    run = make_run(tmp_path, "5.5", device=PLAIN)
    at(run, lambda: run.abort("enough"), kind="run")
    assert finish(run, tmp_path).status == 130
    settings_file(tmp_path, kind, str(tmp_path / f"{kind}.yaml"), change)
    refusal = mcxbench("resume", "out", cwd=tmp_path)
    assert refusal.returncode == 2
    assert reason in refusal.stderr


def test_resume_takes_a_file_that_was_only_saved_another_way(tmp_path):
    run = make_run(tmp_path, "6.1.4.1", device=PLAIN)
    at(run, lambda: run.abort("enough"), kind="run")
    finish(run, tmp_path)
    path = tmp_path / "device.yaml"
    path.write_text("# a comment\n" + path.read_text(encoding="utf-8"), encoding="utf-16", newline="\r\n")
    assert mcxbench("resume", "out", cwd=tmp_path).returncode == 0


@posix_only
def test_a_case_whose_records_a_power_cut_damaged_runs_again(tmp_path):
    outcome = interrupted(tmp_path, signal.SIGKILL)
    journal = outcome.folder / "journal.jsonl"
    content = journal.read_bytes()
    start = content.index(b'"case":"5.8","attempt":1,"step":"2"')
    journal.write_bytes(content[:start] + bytes(4096) + content[start + 4096 :])
    assert mcxbench("resume", "out", cwd=tmp_path).returncode == 0
    assert attempts(outcome) == {"6.1.4.1": ["pass"], "5.8": ["interrupted", "pass"], "5.5": ["pass"]}
    (aside,) = outcome.folder.glob("journal-damaged-*")
    assert any(aside.name in record["text"] for record in outcome.records("note"))


def test_another_user_cannot_resume_a_folder_that_is_in_use(tmp_path):
    run, tries = make_run(tmp_path, "6.1.4.1", device=PLAIN), []
    other_user = {**os.environ, "MCXBENCH_HOME": str(tmp_path / "other")}
    run.before_case = lambda *_: tries.append(mcxbench("resume", "out", cwd=tmp_path, env=other_user))
    outcome = finish(run, tmp_path)
    assert (tries[0].returncode, "out is in use by another run" in tries[0].stderr) == (3, True)
    assert (outcome.status, outcome.records("resume")) == (0, [])


def test_a_run_never_overwrites_another(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "result.json").write_bytes(b"earlier")
    refusal = mcxbench(*arguments(tmp_path), cwd=tmp_path)
    assert (refusal.returncode, (tmp_path / "out" / "result.json").read_bytes()) == (2, b"earlier")
    assert "already holds a run" in refusal.stderr


def test_runs_that_begin_in_one_second_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(3):
        make_run(tmp_path, "5.9", device={"release": 13}).start()
    assert len(list(Path("runs").glob("*/result.json"))) == 3


@posix_only
def test_a_full_disk_stops_the_run_with_a_clear_error_and_it_can_be_resumed(tmp_path):
    import resource

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (90_000, 90_000))

    full = mcxbench(*arguments(tmp_path), cwd=tmp_path, preexec_fn=small_disk)
    assert full.returncode == 3
    assert "cannot write out/journal.jsonl" in full.stderr
    assert "mcxbench resume out" in full.stderr
    assert "Traceback" not in full.stderr
    assert mcxbench("resume", "out", cwd=tmp_path).returncode == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_rf_goes_off_when_the_disk_fills(tmp_path, monkeypatch):
    run, write, lit = make_run(tmp_path, "5.9", device=PLAIN), Journal._write, []
    at(run, lambda: lit.append(run.virtual.world.sky.signal()), kind="step", step="3")
    with Path("/dev/full").open("wb", buffering=0) as full:

        def write_until_lit(journal, line):
            if lit and not journal.failure:
                journal._file.close()
                journal._file = full
            write(journal, line)

        monkeypatch.setattr(Journal, "_write", write_until_lit)
        with pytest.raises(JournalError, match="No space left on device"):
            finish(run, tmp_path)
    assert lit[0] is not None
    assert (run.virtual.world.sky.signal(), run.virtual.world.radio.status().attached, run.unsafe) == (
        None,
        False,
        [],
    )


def test_repeat_keeps_every_attempt_and_marks_a_flaky_case(tmp_path):
    run = make_run(tmp_path, "6.1.4.1", device=PLAIN, repeat=3)
    at(run, lambda: run.virtual.emulators["mmi"].crash_app(), kind="phase", phase="body", attempt=2)
    outcome = finish(run, tmp_path)
    assert attempts(outcome) == {"6.1.4.1": ["pass", "error", "pass"]}
    assert (outcome.status, outcome.case["verdict"], outcome.case["flaky"]) == (3, "error", True)


def test_a_run_cut_short_between_repeats_does_not_pass_until_it_is_resumed(tmp_path):
    run = make_run(tmp_path, "6.1.4.1", device=PLAIN, repeat=2)
    at(run, lambda: run.abort("enough"), kind="verdict")
    outcome = finish(run, tmp_path)
    assert (outcome.result["verdict"], attempts(outcome)) == ("inconc", {"6.1.4.1": ["pass"]})
    assert mcxbench("resume", "out", cwd=tmp_path).returncode == 0
    assert attempts(outcome) == {"6.1.4.1": ["pass", "pass"]}


def test_a_wait_for_a_busy_station_can_be_aborted(tmp_path):
    first, second = make_run(tmp_path, "5.5"), make_run(tmp_path, "5.5")
    second.abort("enough")
    with first.holding(), pytest.raises(Aborted):
        finish(second, tmp_path)
    assert not (tmp_path / "out").exists()
