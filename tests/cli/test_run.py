import json
import os
import subprocess
import sys
from pathlib import Path

import pexpect
import pytest

from tests.support.runs import COMMAND, PATIENT, PLAIN, Outcome, mcxbench, settings_file


@pytest.fixture
def bench(tmp_path):
    station = settings_file(tmp_path, "station", "virtual", PATIENT)
    return [
        "--station",
        station,
        "--device",
        settings_file(tmp_path, "device", "virtual-phone", PLAIN),
        "--out",
        "out",
    ]


def test_run_with_no_arguments_passes_all_and_fills_its_folder(tmp_path):
    done = mcxbench("run", cwd=tmp_path, env=os.environ)  # in a fresh interpreter
    assert (done.returncode, done.stderr) == (0, "")
    assert "PASS: 23 of 23 test purposes passed" in done.stdout
    (folder,) = (tmp_path / "runs").iterdir()
    assert {path.name for path in folder.iterdir()} == {
        "journal.jsonl",
        "result.json",
        "junit.xml",
        "report.html",
        "capture.pcapng",
    }


def test_a_failure_gives_status_1_and_the_result_of_the_contract(tmp_path, bench):
    done = mcxbench("run", "--case", "5.8", "--fault", "alias-deactivation-expires", *bench, cwd=tmp_path)
    reason = "Expires is 3600, expected 0 (TS 24.379 9A.2.1.2)"
    case = Outcome(tmp_path / "out", done.returncode).case
    assert done.returncode == 1
    assert f"5.8 step 3B, TP 3: {reason}" in done.stdout
    assert (case["verdict"], case["reason"]) == ("fail", f"Step 3B: {reason}")
    assert case["test_purposes"] == {"1": "pass", "2": "pass", "3": "fail", "4": "pass"}
    assert {"id": "3B", "tp": 3, "verdict": "fail", "reason": reason} in case["steps"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "smok"], "there is no plan 'smok' in testplans/. Did you mean 'smoke'?"),
        (["run", "--case", "5.80"], "--case: there is no test case '5.80'. Did you mean '5.8'?"),
        (["run", "--fault", "alias-deactivation-expire"], "Did you mean 'alias-deactivation-expires'?"),
        (
            ["run", "--station", "ip-only", "--device", "operator", "--fault", "x"],
            "needs the reference client",
        ),
        (["run", "--break", "5.8"], "is not CASE:STEP"),
        (["run", "--repeat", "0"], "--repeat"),
        (["run", "--out", __file__], "is a file, not a folder"),
        (["run", "5.8"], "names a test case, not a plan. Use: --case 5.8"),
        (["run", "--device", "operator", "--device", "virtual-phone"], "--device is given 2 times"),
        (["doctor", "--station", "ip-only", "--station=virtual"], "--station is given 2 times"),
        (["run", "--meta", "build"], "KEY=VALUE"),
        (["list", "5.80"], "Did you mean '5.8'?"),
        (["rerun", "."], "is not a run's folder"),
        (["resume", "."], "is not a run's folder"),
        (["report", "nowhere"], "is not a run's folder"),
    ],
)
def test_bad_usage_gives_status_2_and_leaves_nothing(tmp_path, arguments, message):
    done = mcxbench(*arguments, cwd=tmp_path)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_list_gives_the_cases_and_the_scenarios_points(tmp_path):
    listed = json.loads(mcxbench("list", "--json", cwd=tmp_path).stdout)
    assert [case["id"] for case in listed["cases"]] == ["5.3", "5.5", "5.8", "5.9", "6.1.4.1", "6.1.4.2"]
    assert sum(len(case["test_purposes"]) for case in listed["cases"]) == 23
    assert listed["gnss_scenarios"] == {
        "4": {"start": [35.744167, 139.695834], "7": [35.744167, 139.69694], "8": [35.744167, 139.698045]}
    }
    assert "virtual-phone" in mcxbench("list", cwd=tmp_path).stdout


def test_piped_answers_step_through_and_their_end_aborts(tmp_path, bench):
    done = mcxbench("run", "--case", "5.8", "--step", *bench, cwd=tmp_path, stdin="\ufeff\r\nAT+CGMM\r\n\r\n")
    assert done.returncode == 130
    assert "mcxbench virtual phone" in done.stdout
    assert "Aborted: the operator's input ended" in done.stdout
    assert [step["id"] for step in Outcome(tmp_path / "out", 130).case["steps"]] == ["1", "2"]


@pytest.mark.parametrize(("stdin", "verdict"), [("", "skipped"), ("x\n", "inconc")])
def test_a_pipe_counts_as_a_person_only_if_it_brings_answers(tmp_path, stdin, verdict):
    station = settings_file(tmp_path, "station", "ip-only", {"ss": {"sip_port": 0}})
    done = mcxbench(
        "run",
        "--case",
        "5.5",
        "--station",
        station,
        "--device",
        "operator",
        "--out",
        "out",
        cwd=tmp_path,
        stdin=stdin,
    )
    assert (done.returncode, Outcome(tmp_path / "out", 3).case["verdict"]) == (3, verdict)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
class TestOnATerminal:
    @pytest.fixture(autouse=True)
    def end_terminals(self):
        self.terminals = []
        yield
        for terminal in self.terminals:
            terminal.close(force=True)

    def spawn(self, folder, *arguments):
        command, size = [*COMMAND[1:], *arguments], (40, 200)
        environment = {**os.environ, "TERM": "xterm"}
        self.terminals.append(
            pexpect.spawn(
                COMMAND[0], command, 60, cwd=folder, env=environment, encoding="utf-8", dimensions=size
            )
        )
        return self.terminals[-1]

    def status(self, terminal):
        terminal.expect(pexpect.EOF)
        terminal.close()
        return terminal.exitstatus

    def test_an_engineer_steps_through_a_case(self, tmp_path, bench):
        terminal = self.spawn(tmp_path, "run", "--case", "5.8", "--step", *bench)
        for shown, typed in [
            (r"5\.8 step 1 \(TP 1\).*Expects: SUBSCRIBE", ""),
            (r"Step 1: pass.*5\.8 step 2", "g 3C"),
            (r"5\.8 step 3C", "m"),
            (r"PUBLISH sip:participating", "b"),
            (r"RRC: connected", "c"),
        ]:
            terminal.expect(shown)
            terminal.expect("> ")
            terminal.sendline(typed)
        terminal.expect("4 of 4 test purposes passed")
        assert self.status(terminal) == 0

    @pytest.mark.parametrize("key", ["c", "d"])
    def test_a_control_key_at_a_prompt_aborts(self, tmp_path, bench, key):
        terminal = self.spawn(tmp_path, "run", "--case", "5.8", "--break", "5.8:3", *bench)
        terminal.expect(r"5\.8 step 3:.*> ")
        terminal.sendcontrol(key)
        terminal.expect("mcxbench resume out")
        assert self.status(terminal) == 130

    def test_the_live_view_shows_progress_and_the_current_step(self, tmp_path, bench):
        terminal = self.spawn(tmp_path, "run", "--case", "5.9", *bench)
        terminal.expect(r"0/1.*5\.9 step \d+: ")
        assert self.status(terminal) == 0


def test_input_that_is_piped_to_an_unattended_run_is_left_alone(tmp_path):
    device = settings_file(
        tmp_path, "device", "virtual-phone", {"mmi": {"actions": {"subscribe_settings": None}}}
    )
    done = mcxbench(
        "run", "--case", "5.5", "--device", device, "--out", "out", cwd=tmp_path, stdin="next-device\n"
    )
    assert (done.returncode, Outcome(tmp_path / "out", 3).case["verdict"]) == (3, "skipped")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_that_cannot_be_written_does_not_end_the_run(tmp_path, bench):
    with Path("/dev/full").open("wb") as full:
        status = subprocess.call(
            [*COMMAND, "run", "--case", "6.1.4.1", *bench], cwd=tmp_path, stdout=full, timeout=150
        )
    assert (status, Outcome(tmp_path / "out", 0).case["verdict"]) == (0, "pass")
