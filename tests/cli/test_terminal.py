"""The command at a real terminal."""

import os
import sys

import pexpect
import pytest

from tests.support.runs import COMMAND, PATIENT, PLAIN, Outcome, mcxbench, settings_file

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


def at_a_terminal(folder, *arguments, **device):
    station = settings_file(folder, "station", "virtual", PATIENT, {"cell": {"driver": "none"}})
    phone = settings_file(folder, "device", "virtual-phone", PLAIN, device)
    command = [*COMMAND, "run", "--station", station, "--device", phone, "--out", "out", *arguments]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "60", "NO_COLOR": "1"}
    return pexpect.spawn(
        command[0],
        command[1:],
        cwd=folder,
        env=environment,
        encoding="utf-8",
        timeout=60,
        dimensions=(50, 60),
    )


def test_stepping_shows_its_menu_once_keeps_a_history_and_indents_xml(tmp_path):
    with at_a_terminal(tmp_path, "--case", "5.8", "--break", "5.8:2") as child:

        def answer(line):
            child.send(line + "\r")
            child.expect(r"\n(\x1b\[\?\d+h)?> ")
            return child.before

        child.expect_exact("bench state")
        child.expect_exact("> ")
        assert "Registered: yes" in (shown := answer("b"))
        assert "bench state" not in shown
        assert "Registered: yes" in answer("\x1b[A")
        assert "bench state" in answer("?")
        assert "\n  <mcptt-Params>" in answer("m")
        child.sendline("c")
        child.expect(pexpect.EOF)
    assert child.exitstatus == 0


def test_an_answer_can_be_changed_and_no_uri_is_broken(tmp_path):
    with at_a_terminal(
        tmp_path, "--case", "5.3", mmi={"indications": {"affiliation_requested": None}}
    ) as child:
        child.expect_exact("step 41 (")
        child.expect(r"\n\S*  sip:group-d@mcptt\.example\?")
        child.expect_exact("> ")
        child.send("n\ru\r")
        child.expect_exact("take it back")
        child.expect_exact("Does the device show")
        child.send("y\r\r")
        child.expect(pexpect.EOF)
    assert Outcome(tmp_path / "out", child.exitstatus).case["verdict"] == "pass"


def test_help_completion_and_the_steps_of_a_case(tmp_path):
    assert "--preamble-only" in mcxbench("run", "-h", cwd=tmp_path).stdout
    assert "3B" in mcxbench("list", "TC 5.8", cwd=tmp_path).stdout
    typed = {"_MCXBENCH_COMPLETE": "complete_bash", "COMP_WORDS": "mcxbench run --case 6", "COMP_CWORD": "3"}
    assert mcxbench(cwd=tmp_path, env=os.environ | typed).stdout.split() == ["6.1.4.1", "6.1.4.2"]
