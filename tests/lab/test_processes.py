"""Real worker processes, and the commands."""

import json
import os
import signal
import subprocess
import sys
from contextlib import closing

import psutil
import pytest
import sqlalchemy as sa

from harness.virtual.instruments.smbv100b import Smbv100bEmulator
from harness.virtual.world import World
from tests.support.lab import kill, on_postgresql, until
from tests.support.lab_postgres import PASSWORD
from tests.support.runs import COMMAND

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


@posix
def test_the_commands_keep_their_contract(site):
    submitted = site.command("submit", "--device", site.device("phone"), "--case", "5.8")
    assert (submitted.returncode, submitted.stdout) == (0, "1\n")
    worker = site.process("virtual")
    site.finished("1")
    assert not [one for one in psutil.Process(worker.pid).net_connections() if one.status == "LISTEN"]

    failing = ("--device", "phone", "--case", "5.8", "--fault", "alias-deactivation-expires")
    waited = site.command("submit", *failing, "--meta", "build=7.1", "--wait", "--out", "out")
    assert (waited.returncode, waited.stdout) == (1, "2\n")
    assert "Step 3B" in waited.stderr
    result = json.loads((site.folder / "out/result.json").read_bytes())
    assert (result["verdict"], result["meta"]) == ("fail", {"build": "7.1"})
    refused = site.command("submit", "--device", "operator")
    assert (refused.returncode, refused.stdout) == (2, "")

    arguments = [*COMMAND, "lab", "submit", "--device", "phone", "--step", "--wait", "--db", site.url]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, encoding="utf-8") as waiting:
        try:
            assert waiting.stdout.readline() == "3\n"
            first = site.prompt("3")
            status = site.command("status").stdout
            assert "Job 3 asks: Case 5.3 (1 of 6), step 1 (1 of" in status
            assert "pass (partial)  1 of 6 cases of plan all ran" in status
            assert site.command("answer", "3").returncode == 0
            assert site.prompt("3").text != first.text
        finally:
            waiting.send_signal(signal.SIGINT)
        assert waiting.wait(60) == 130

    jobs = json.loads(site.command("status", "--json").stdout)["jobs"]
    assert [tuple(job[key] for key in ("id", "state", "device", "station", "verdict")) for job in jobs] == [
        ("3", "cancelled", "phone", "virtual", "inconc"),
        ("2", "done", "phone", "virtual", "fail"),
        ("1", "done", "phone", "virtual", "pass"),
    ]
    worker.terminate()
    assert worker.wait(60) == 0


def test_waiting_for_several_devices_gives_a_folder_each_and_the_worst_exit_status(site):
    site.thread(site.station("bench"))
    devices = ["--device", site.device("a", not_applicable=["5.8"]), "--device", site.device("b")]
    done = site.command("submit", *devices, "--case", "5.8", "--out", "out")
    assert (done.returncode, done.stdout) == (3, "1\n2\n")
    results = {
        path.parent.name: json.loads(path.read_bytes()) for path in site.folder.glob("out/*/result.json")
    }
    assert {name: result["verdict"] for name, result in results.items()} == {"1-a": "skipped", "2-b": "pass"}


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["run", "--case", "5.8", "--device", "phone"], ["dbos", "sqlalchemy", "harness.lab"]),
        (["lab", "status", "--db", "lab.sqlite"], ["dbos", "drivers", "harness.runs"]),
    ],
)
def test_a_command_imports_only_what_it_needs(site, arguments, absent):
    site.device("phone")
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=150, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported.intersection(absent)


def test_rf_goes_off_after_a_cancel_and_after_a_kill(site):
    with closing(Smbv100bEmulator(World())) as simulator:
        simulator.start()
        site.station("bench", "ip-only", gnss={"driver": "smbv100b", **simulator.options()})
        worker = site.process("bench", "--lost-after", "1")

        def transmitting():
            job = site.lab.submit("console-client", station="bench", cases=["5.9"], step=True)
            site.prompt(job)
            assert simulator.state["output"]
            return job

        job = transmitting()
        site.lab.cancel(job)
        assert site.finished(job).state == "cancelled"
        assert not simulator.state["output"]

        for free in (False, True):
            job = transmitting()
            kill(worker)
            site.lab.cancel(job)
            if free:
                site.await_station("bench", "lost")
                assert "is cancelled" in site.command("free", "bench").stdout
            assert simulator.state["output"]
            worker = site.process("bench", "--lost-after", "1")
            assert site.finished(job).state == "cancelled"
            site.await_station("bench", "idle")
            assert not simulator.state["output"]


@posix
@on_postgresql
def test_a_worker_that_wakes_after_it_was_freed_leaves_the_job_alone(site):
    sleeper = site.process(site.station("one"), "--lost-after", "1")
    job = site.lab.submit(site.device("phone"), cases=["5.8"], step=True)
    site.prompt(job)
    sleeper.send_signal(signal.SIGSTOP)
    site.thread(site.station("two"))
    site.await_station("one", "lost")
    site.lab.free("one")
    prompt = site.prompt(job)
    sleeper.send_signal(signal.SIGCONT)
    until(lambda: "no longer this station's" in site.log("one"))
    site.await_station("one", "idle")

    site.lab.answer(job, prompt.id, "c")
    assert (site.finished(job).station, site.finished(job).verdict) == ("two", "pass")
    assert [record["reason"] for record in site.records(job, "end")] == [""]
    assert PASSWORD not in site.log("one")


@posix
@on_postgresql
def test_a_worker_stops_and_starts_while_the_database_is_away(site):
    worker = site.process(site.station("bench"))
    job = site.lab.submit(site.device("phone"), station="bench", cases=["5.8"], step=True)
    site.prompt(job)
    with site.outage():
        until(lambda: "Waiting, since the database" in site.log("bench"))
        worker.terminate()
        assert worker.wait(90) == 3
        site.process("bench")
        until(lambda: site.log("bench").count("Waiting, since the database") == 2)
    site.await_job(job, lambda _: len(site.records(job, "prompt")) == 2)
    site.reply(job, "c")
    assert site.finished(job).verdict == "pass"
    # DBOS took the same workflow up again: the job never left its station.
    assert site.told(job).splitlines()[:2] == ["Started on station bench", "Resumed on station bench"]
    assert PASSWORD not in site.log("bench")


def test_a_killed_job_goes_on_after_its_finished_steps_until_it_is_given_up(site):
    worker = site.process(site.station("bench"))
    faults = ["alias-deactivation-expires"]
    job = site.lab.submit(
        site.device("phone"), station="bench", cases=["5.8", "5.5"], faults=faults, step=True
    )
    site.step_to(job, "5.5")
    kill(worker)
    (workflow,) = site.db.workflows.list_workflows(name="job")
    steps = site.db.workflows.list_workflow_steps(workflow.workflow_id)
    assert [step["function_name"] for step in steps] == ["prepare the bench", "case 5.8, attempt 1"]

    # As if it had started nine times, and died in each.
    site.execute(sa.text("UPDATE workflow_status SET recovery_attempts = 9"))
    worker = site.process("bench")
    until(lambda: "Resumed" in site.told(job))
    assert site.prompt(job).text.startswith("5.5")
    kill(worker)
    site.process("bench")

    ended, result = site.finished(job), site.result(job)
    assert (ended.verdict, ended.exit_status, result["verdict"]) == ("fail", 1, "fail")
    assert ended.verdicts == {case["id"]: case["verdict"] for case in result["cases"]}
    assert ended.verdicts == {"5.8": "fail", "5.5": "error"}
    assert "died 10 times" in ended.reason and "died 10 times" in result["cases"][1]["reason"]
