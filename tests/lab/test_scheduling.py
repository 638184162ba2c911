"""The rules, with the test in the workers' place."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.lab.errors import NotFound, Refused
from harness.lab.job_spec import JobSpec
from harness.lab.scheduler import Scheduler
from harness.lab.station_health import StationHealth
from harness.lab.tables import (
    holds,
)
from harness.lab.worker_store import JobOutcome, WorkerStore
from harness.settings.errors import SettingsError
from harness.settings.files import shipped_folder
from tests.support.lab import on_both

PASSED = JobOutcome("done", "", "pass", 0)


def choice(store, wary=False):
    job = Scheduler(store.db).choose(store.station, store.queue(), wary=wary)
    return job and str(job.id)


def take(store):
    job = choice(store)
    store.claim(int(job))
    return job


def held(store):
    return store.look()[1]


def hand_in(store, outcome=PASSED):
    assert store.hand_in(held(store), outcome, [])


@on_both
def test_higher_priority_goes_first_and_then_the_oldest(site):
    store = site.store("virtual")
    ids = [site.lab.submit("virtual-phone", "smoke", priority=priority) for priority in (0, 5, -1, 5, 0)]
    expected = [ids[index] for index in (1, 3, 0, 4, 2)]
    assert [(job.position, job.id) for job in site.lab.status().jobs] == list(enumerate(expected, 1))
    assert [site.lab.job(id).position for id in expected] == [1, 2, 3, 4, 5]
    for id in expected:
        assert take(store) == id
        hand_in(store)
    assert [job.id for job in site.lab.history("virtual-phone")] == expected[::-1]
    assert [job.id for job in site.lab.status(2).jobs] == expected[:-3:-1]


def test_a_job_whose_device_is_busy_blocks_no_other(site):
    one, two = site.store(site.station("one")), site.store(site.station("two"))
    first, second = (site.lab.submit("virtual-phone", priority=9) for _ in range(2))
    other = site.lab.submit(site.device("other"))
    assert (take(one), take(two)) == (first, other)
    assert site.lab.job(second).reason == f"virtual-phone is busy with job {first}"


def test_a_device_goes_to_its_first_job_whichever_station_looks_first(site):
    one, two = site.store(site.station("one")), site.store(site.station("two"))
    later = site.lab.submit("virtual-phone", station="two")
    urgent = site.lab.submit("virtual-phone", station="one", priority=1)
    assert (choice(two), choice(one)) == (None, urgent)
    one.report("offline", "no power")
    assert choice(two) == later
    assert site.lab.job(urgent).reason == "one is offline: no power"


@on_both
def test_of_stations_that_race_for_one_device_only_one_gets_it(site):
    stores = [site.store(site.station(f"s{number}")) for number in range(4)]
    jobs = [int(site.lab.submit("virtual-phone", "smoke")) for _ in range(2)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(WorkerStore.claim, stores, jobs * 2))
    assert sorted(job.state for job in site.lab.status().jobs) == ["queued", "running"]


def test_a_job_goes_only_to_a_station_that_can_run_all_its_cases(site):
    bare, full = site.store(site.station("bare", gnss={"driver": "none"})), site.store(site.station("full"))
    job = site.lab.submit("virtual-phone", cases=["5.8", "5.9"])
    assert (choice(bare), choice(full)) == (None, job)


@pytest.mark.parametrize(
    ("device", "station", "reason"),
    [
        ("operator", {}, "emulated instruments reach only a virtual device"),
        ("virtual-phone", {"virtual": None}, "instruments cannot reach a virtual device"),
        ("virtual-phone", {"gnss": {"driver": "none"}}, "no GNSS driver, which 5.9 needs"),
        ("operator", {"shipped": "ip-only"}, "needs the device's action set_location for 5.9"),
        ("console-client", {"shipped": "ip-only", "gnss": {"driver": "android-mock"}}, "android MMI driver"),
    ],
)
def test_a_job_that_no_station_could_serve_is_refused_with_the_reason(site, device, station, reason):
    site.store(site.station("bench", **station))
    with pytest.raises(Refused, match=f"station 'bench': .*{reason}"):
        site.lab.submit(device)
    assert site.lab.status().jobs == []


def test_a_station_file_stands_in_until_its_worker_starts(site):
    assert site.lab.job(site.lab.submit("virtual-phone")).reason == "no worker has started"
    assert site.lab.job(site.lab.submit("console-client", station="ip-only")).station == "ip-only"
    with pytest.raises(Refused, match="no station is known yet"):
        site.lab.submit("console-client")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"device": "./config/devices/phone.yaml"}, "there is no device"),
        ({"station": "stations/bench.yaml"}, "there is no station"),
        ({"station": "virtuel"}, "Did you mean 'virtual'"),
        ({"plan": "../all"}, "there is no plan"),
        ({"cases": ["9.9"]}, "no test case '9.9'"),
        ({"faults": ["none-such"]}, "no fault 'none-such'"),
        ({"priority": 1 << 70}, "priority must be"),
        ({"repeat": 0}, "repeat must be"),
    ],
)
def test_a_bad_job_is_refused_and_files_are_taken_by_name_only(site, arguments, cause):
    site.station("bench")
    with pytest.raises(SettingsError, match=cause):
        site.lab.submit(**{"device": site.device("phone"), **arguments})


def test_a_job_keeps_its_files_as_they_were_submitted(site):
    store = site.store("virtual")
    site.device("phone", release=15, documents={"group": "group.xml"})
    (site.folder / "config/devices/group.xml").write_bytes(b"<group/>\xff")
    site.lab.submit("phone", site.write("plan", "mine", {"cases": ["5.8"]}))
    (site.folder / "config").rename("gone")
    site.write("plan", "mine", {"cases": ["5.3"]})
    take(store)
    _, spec = store.job(held(store).id, held(store).lease)
    settings = JobSpec.decode(spec).settings(StationHealth("virtual").document)
    assert (settings.plan.cases, settings.device.release) == (("5.8",), 15)
    assert settings.documents == {"group": b"<group/>\xff"}


def test_a_cabled_device_is_moved_only_when_its_own_station_is_out(site):
    home = site.store(site.station("home", "ip-only", devices=["operator"]))
    spare = site.store(site.station("spare", "ip-only"))
    job = site.lab.submit("operator", "smoke")
    assert (choice(spare), choice(home)) == (None, job)
    home.report("offline", "no power")
    assert choice(spare) == job
    spare.place("operator", cabled=False)
    home.report("idle")
    assert (choice(spare), choice(home)) == (job, None)


@pytest.mark.parametrize("attended", [False, True])
def test_a_move_goes_last_while_nobody_is_there(site, attended):
    store = site.store("ip-only", attended=attended)
    moved, software = site.lab.submit("operator", "smoke"), site.lab.submit("console-client", "smoke")
    assert choice(store) == (moved if attended else software)


@on_both
def test_sick_devices_take_turns_with_the_other_jobs(site):
    store = site.store("virtual")
    sick, well = site.lab.submit(site.device("sick"), priority=1), site.lab.submit("virtual-phone")
    take(store)
    hand_in(store, JobOutcome("queued", "no SIM", hold=3600))
    assert choice(store) == well
    assert site.lab.job(sick).reason == "at virtual, no SIM"
    site.execute(holds.update().values(until=0))
    assert (choice(store, wary=True), choice(store)) == (well, sick)


@on_both
def test_freeing_a_lost_station_requeues_its_job_and_ends_its_lease(site):
    one, two = site.store(site.station("one")), site.store(site.station("two"))
    job = site.lab.submit("virtual-phone")
    take(one)
    stale = held(one)
    with pytest.raises(Refused, match="not lost"):
        site.lab.free("one")
    site.lose("one")
    assert (site.state_of("one").state, choice(two)) == ("lost", None)
    assert site.lab.free("one").state == "queued"
    assert take(two) == job
    assert not one.hand_in(stale, PASSED, [])
    assert (site.lab.job(job).state, site.lab.job(job).station) == ("running", "two")


def test_a_job_cancelled_on_a_lost_station_ends_when_that_is_freed(site):
    store, job = site.store("virtual"), site.lab.submit("virtual-phone")
    take(store)
    site.lose("virtual")
    assert site.lab.cancel(job).cancelling
    assert site.lab.free("virtual").state == "cancelled"


@on_both
def test_another_pc_gets_a_station_only_once_it_is_lost(site):
    old, job = site.store("virtual"), site.lab.submit("virtual-phone")
    take(old)
    new, abilities = WorkerStore(site.db, "virtual"), StationHealth("virtual").abilities
    new.pc = "elsewhere"
    with pytest.raises(Refused, match="already has a worker on"):
        new.announce(abilities, attended=False, lost_after=60)
    site.lose("virtual")
    new.announce(abilities, attended=False, lost_after=60)
    old.claim(int(job))
    assert site.lab.job(job).state == "queued"
    with pytest.raises(Refused, match="taken station 'virtual' over"):
        old.beat()


def test_cancelling_is_final_for_a_queued_job_and_too_late_for_a_done_one(site):
    store = site.store("virtual")
    done, queued = site.lab.submit("virtual-phone"), site.lab.submit("virtual-phone")
    take(store)
    hand_in(store)
    assert site.lab.cancel(queued).state == site.lab.cancel(queued).state == "cancelled"
    assert choice(store) is None
    with pytest.raises(Refused, match="already done"):
        site.lab.cancel(done)
    for id in ("99", "x", "9" * 30, "²", ""):
        with pytest.raises(NotFound):
            site.lab.cancel(id)


def test_each_device_gets_a_job_with_its_labels(site):
    devices = [site.device("a", meta={"sample": "A1", "build": "6"}), site.device("b")]
    ids = site.lab.submit_all(devices, "smoke", meta={"Build": " 7.1 "})
    assert [(job.device, job.meta) for job in map(site.lab.job, ids)] == [
        ("a", {"sample": "A1", "build": "7.1"}),
        ("b", {"build": "7.1"}),
    ]


@pytest.mark.parametrize(
    ("devices", "options", "cause"),
    [
        (["virtual-phone", "virtual-fone"], {}, "there is no device"),
        (["virtual-phone", "operator"], {"station": "virtual"}, "could ever run plan all with operator"),
        (["virtual-phone", "virtual-phone"], {}, "given twice"),
        (["virtual-phone"], {"meta": {"=": "x"}}, "meta: a key must be"),
        ([], {}, "at least one device"),
    ],
)
def test_no_job_is_queued_if_any_of_them_is_refused(site, devices, options, cause):
    with pytest.raises(SettingsError, match=cause):
        site.lab.submit_all(devices, **options)
    assert site.lab.status().jobs == []


def test_a_station_given_by_path_brings_the_files_of_its_lab(site, monkeypatch):
    station, device = site.folder / f"stations/{site.station('bench')}.yaml", site.device("phone")
    shutil.copy(shipped_folder() / "config/pixit.yaml", "config")
    monkeypatch.chdir(site.folder.parent)
    loaded = []
    site.lab.submit_all([device], station=str(station), paths=True, on_loaded=loaded.append)
    assert loaded[0].files["pixit"].path == site.folder / "config/pixit.yaml"
