"""A worker in this process, with real runs."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import asdict

import pytest

from harness.engine.locks import Busy, holding
from harness.lab.errors import NotFound, Refused
from harness.lab.worker import Worker
from harness.runs.settings import load
from harness.virtual.client.app import ReferenceApp
from harness.virtual.modem import ModemEmulator
from harness.virtual.phone import Phone
from harness.virtual.world import World
from tests.support.bench import free_port
from tests.support.lab import on_both, until

FAULT = "alias-deactivation-expires"
IMEI, OTHER_IMEI = "490154203237518", "356938035643809"


@on_both
def test_a_finished_job_has_its_evidence_in_the_database_and_no_secret(site):
    site.thread(site.station("bench"))
    site.device("phone", login={"password": "open-sesame-7"})
    first = site.lab.submit("phone", cases=["5.8"], meta={"build": "7.1"})
    second = site.lab.submit("phone", cases=["5.8"], faults=[FAULT])
    job = site.finished(second)
    assert (job.state, job.verdict, job.exit_status, job.verdicts) == ("done", "fail", 1, {"5.8": "fail"})
    assert job.reason.startswith("5.8: Step 3B")
    assert len(site.records(second, "case")) == 1
    assert (site.lab.previous(second).verdict, site.lab.previous(first)) == ("pass", None)
    assert site.lab.devices() == ["phone"]
    (passed, result), (failed, _) = site.lab.results("phone")
    assert (passed.id, failed.id, passed.whole) == (first, second, False)
    assert passed.coverage == "1 of 6 cases of plan all ran"
    assert passed.meta == result["meta"] == {"build": "7.1"}

    site.lab.fetch(second, site.folder / "out")
    files = {path.name: path.read_bytes() for path in (site.folder / "out").iterdir()}
    assert {name: len(data) for name, data in files.items()} == site.lab.evidence(second)
    assert {"journal.jsonl", "result.json", "junit.xml", "report.html", "capture.pcapng"} <= files.keys()
    assert json.loads(files["result.json"])["verdict"] == "fail"
    assert [record["n"] for record in site.lab.journal(second, 7)] == list(range(7, job.records + 1))
    assert "open-sesame-7" not in f"{files}{asdict(site.lab.status())}{site.told(second)}"
    with pytest.raises(Refused, match="already holds a run"):
        site.lab.fetch(first, site.folder / "out")
    with pytest.raises(NotFound):
        site.lab.read(second, "../lab.sqlite")


@on_both
def test_a_job_is_stepped_through_the_database_and_keeps_manual_runs_off(site):
    site.thread(site.station("bench"))
    job = site.lab.submit(site.device("phone"), cases=["5.8"], step=True)
    first = site.prompt(job)
    assert first.text.startswith("5.8 step 1")
    assert first.place.startswith("Case 5.8 (1 of 1), step 1 (1 of ")
    assert site.records(job, "prompt")
    for station, device in (("bench", "other"), ("other", "phone")):
        with pytest.raises(Busy), holding(station, device):
            pass
    for key, cause in (("x", "none of the choices"), ("g", "needs the step")):
        with pytest.raises(Refused, match=cause):
            site.lab.answer(job, first.id, key)
    site.reply(job, "")
    with pytest.raises(Refused, match="no longer asks"):
        site.lab.answer(job, first.id, "")
    assert site.reply(job, "b").text.startswith("5.8 step 2")
    site.reply(job, "c")
    assert site.finished(job).verdict == "pass"
    assert "Step 1: pass" in site.told(job)
    assert "Registered: yes" in site.told(job)
    until(lambda: not site.db.workflows.list_workflows(name="prompt"))  # An answer may be a password.


def test_no_takes_a_note_and_only_the_first_answer_counts(site):
    site.thread(site.station("bench"))
    site.device("phone", mmi={"indications": {"affiliated": None}})
    job = site.lab.submit("phone", cases=["5.3"], attended=True)
    prompt = site.prompt(job)

    def answer(note):
        with suppress(Refused):
            site.lab.answer(job, prompt.id, "n", note)
            return note

    with ThreadPoolExecutor(4) as pool:
        (accepted,) = filter(None, pool.map(answer, [f"the list is empty {number}" for number in range(4)]))
    assert accepted in until(lambda: site.records(job, "answer"))[0]["text"]


def test_a_manual_run_keeps_the_jobs_of_its_station_and_of_its_device_waiting(site):
    site.thread(site.station("bench"))
    site.await_station("bench", "idle")
    with holding("elsewhere", site.device("phone")):
        with holding("bench", "something"):
            job = site.lab.submit("phone", cases=["5.8"], priority=1)
            site.await_job(job, lambda job: job.reason == "bench is in use by a manual run")
        assert site.finished(site.lab.submit(site.device("free"), cases=["5.8"])).verdict == "pass"
        site.await_job(job, lambda job: "phone is in use by a manual run" in job.reason)
        assert not site.lab.job(job).started
    assert site.finished(job).verdict == "pass"


def test_a_sick_station_goes_offline_with_its_reason_and_comes_back(site):
    port = free_port()
    site.thread(site.station("bench", ss={"sip_port": port}))
    site.await_station("bench", "idle")
    with socket.create_server(("127.0.0.1", port)):
        job = site.lab.submit(site.device("phone"), cases=["5.8"])
        assert f"TCP {port}" in site.await_station("bench", "offline").reason
        assert site.lab.job(job).reason.startswith("bench is offline: ss sip_port")
        assert site.lab.job(job).records == 0
    assert site.finished(job).verdict == "pass"


def test_a_sick_device_leaves_its_station_to_other_jobs(site):
    site.thread(site.station("bench", cell={"driver": "none"}, gnss={"driver": "none"}))
    site.device("sick", "console-client", mmi={"command": ["./no-such-client"]})
    sick = site.lab.submit("sick", cases=["5.8"], priority=9)
    assert site.finished(site.lab.submit(site.device("phone"), cases=["5.8"])).verdict == "pass"
    site.await_job(sick, lambda job: "sick fails its checks" in job.reason and "no-such-client" in job.reason)
    assert site.state_of("bench").state != "offline"


def test_a_missing_action_is_asked_only_when_a_person_is_there(site):
    site.thread(site.station("bench", "ip-only", devices=["operator"]))
    alone = site.finished(site.lab.submit("operator", cases=["5.8"]))
    assert (alone.verdicts, alone.exit_status) == ({"5.8": "skipped"}, 3)
    job = site.lab.submit("operator", cases=["5.8"], attended=True)
    assert site.reply(job, "q").kind == "action"
    assert (site.finished(job).state, site.finished(job).exit_status) == ("cancelled", 130)


def test_a_moved_device_runs_only_once_its_imei_is_right(site):
    with closing(ModemEmulator(World(0.01), imei=OTHER_IMEI, transport="socket")) as modem:
        modem.start()
        site.thread(site.station("bench", "ip-only"))
        site.device("handset", "operator", imei=IMEI, modem={"driver": "at", **modem.options()})
        job = site.lab.submit("handset", cases=["5.8"])
        prompt = site.reply(job, "y")
        assert (prompt.kind, prompt.text) == ("move", f"Connect handset (IMEI {IMEI}) to station bench.")
        until(lambda: OTHER_IMEI in site.told(job))
        assert site.lab.job(job).records == 0
        modem.imei = IMEI
        site.reply(job, "y")
        assert site.finished(job).state == "done"
        assert site.finished(site.lab.submit("handset", cases=["5.8"])).state == "done"


def test_a_moved_phone_runs_only_once_its_adb_serial_is_right(site):
    world, shipped = World(0.01), load()
    phone = Phone(world, ReferenceApp(world, shipped.device, shipped.pixit))
    with closing(phone):
        phone.start()
        site.thread(site.station("bench", "ip-only"))
        for name, serial in (("stranger", "OTHER01"), ("handset", phone.serial)):
            mmi = {**phone.options(), "serial": serial, "actions": {"log_in": None}}
            site.device(name, virtual=None, modem=None, mmi=mmi)
        wrong = site.lab.submit("stranger", cases=["5.8"])
        assert site.reply(wrong, "y").text == "Connect stranger (adb serial OTHER01) to station bench."
        until(lambda: "stranger is not confirmed" in site.told(wrong))
        assert site.lab.cancel(wrong).records == 0
        right = site.lab.submit("handset", cases=["5.8"])
        site.reply(right, "y")
        assert site.finished(right).state == "done"
        assert f"Checked: adb serial {phone.serial}" in site.told(right)


def test_without_a_modem_the_operator_reads_the_imei_and_may_put_the_move_off(site):
    site.thread(site.station("bench", "ip-only"))
    later = site.lab.submit("operator", cases=["5.8"])
    job = site.lab.submit(site.device("handset", "operator", imei=IMEI), cases=["5.8"])
    site.reply(later, "l")
    site.reply(job, "y", OTHER_IMEI)
    site.reply(job, "y", IMEI)
    assert site.finished(job).state == "done"
    assert f"the IMEI {OTHER_IMEI} is another device's" in site.told(job)
    assert "put off" in site.lab.job(later).reason


def test_a_stopped_worker_gives_its_job_back_and_another_station_ends_it(site):
    worker = site.thread(site.station("one"))
    with pytest.raises(Refused, match="already has a worker"):
        Worker(site.url, "one").start()
    job = site.lab.submit(site.device("phone"), cases=["5.8", "5.5"], faults=[FAULT], step=True)
    site.step_to(job, "5.5")
    assert worker.stop()
    assert (site.lab.job(job).state, site.state_of("one").state) == ("queued", "stopped")

    site.lab.fetch(job, site.folder / "so-far")
    assert not json.loads((site.folder / "so-far/result.json").read_bytes())["complete"]
    site.thread(site.station("two"))
    site.reply(job, "c")
    assert site.finished(job).verdicts == {"5.8": "fail", "5.5": "pass"}
    assert [record["case"] for record in site.records(job, "case")] == ["5.8", "5.5", "5.5"]
    assert any("'two'" in text for text in json.loads(site.lab.read(job, "result.json"))["deviations"])
