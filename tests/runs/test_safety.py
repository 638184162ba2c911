"""However a run ends, RF is off and test mode is undone, or the operator is told."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from drivers.base import Clock
from harness.engine.live_test import LiveTest
from harness.engine.locks import Busy, holding
from harness.runs.doctor import examine_if_free
from harness.runs.run import Run
from harness.runs.settings import load
from harness.runs.standalone import standalone
from tests.support.bench import SHORT, bench_settings, plain_run, texts, transmitting
from tests.support.runs import COMMAND, PATIENT, PLAIN, Outcome, at, finish

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
EVERYTHING = {"cell", "gnss", "test mode"}


def test_after_a_failure_all_is_off(tmp_path):
    """The UE never hears of the move, so it fails, with both instruments on."""
    run = plain_run(tmp_path, "5.9", station={"timeouts": {"message": 0.5}})
    sky, on_air = run.virtual.world.sky, set()
    at(run, lambda: sky.reset(reacquire_s=1e9), kind="step", step="2")
    at(run, lambda: on_air.update(transmitting(run.virtual)), kind="verdict")
    assert finish(run, tmp_path).status == 1
    assert (on_air, transmitting(run.virtual)) == ({"cell", "gnss"}, set())


def test_after_an_exception_in_a_case_all_is_off(tmp_path, monkeypatch):
    run = plain_run(tmp_path, "5.9")

    def blow_up(*_):
        run.virtual.emulators["modem"].test_mode = True
        raise ZeroDivisionError(sorted(transmitting(run.virtual)))

    monkeypatch.setattr(LiveTest, "move", blow_up)
    case = finish(run, tmp_path).case
    assert case["verdict"] == "error"
    assert str(sorted(EVERYTHING)) in case["reason"]
    assert not transmitting(run.virtual)


def test_after_an_abort_in_test_mode_all_is_off(tmp_path):
    run = plain_run(tmp_path, "5.9", SHORT)
    at(run, lambda: run.abort("asked to"), kind="wire", text="AT+CATM=1,1")
    assert finish(run, tmp_path).status == 130
    assert not transmitting(run.virtual)


def test_one_lost_answer_does_not_leave_rf_on(tmp_path):
    run = plain_run(tmp_path, SHORT)
    at(run, lambda: run.virtual.emulators["cell"].faults.inject("close", "STAT OFF", times=3), kind="verdict")
    assert (finish(run, tmp_path).status, transmitting(run.virtual)) == (0, set())


def test_test_mode_that_will_not_end_is_reported(tmp_path):
    run = plain_run(tmp_path, "5.9", device={"modem": {"timeout": 0.5}})
    run.virtual.emulators["modem"].faults.inject("error", "CATM=0", times=None)
    assert finish(run, tmp_path).status == 3
    assert "MAY STILL BE IN TEST MODE" in " ".join(run.unsafe)


@pytest.fixture
def bench(tmp_path, request):
    """Emulators in this process, for a run in another. In real time, the Callbox is the quicker cell."""
    shipped = getattr(request, "param", "virtual-amarisoft"), "virtual-phone"
    station = PATIENT | {"cell": {"timeout": 1}}
    with standalone(bench_settings(tmp_path, station, PLAIN, shipped), tmp_path / "bench") as alone:
        yield alone


@contextmanager
def running(bench, folder, case):
    files = ["--station", bench.station, "--device", bench.device]
    command = [*COMMAND, "run", "--case", case, *files, "--out", folder / "out"]
    with subprocess.Popen(
        command,
        cwd=folder,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def with_everything_on(bench, folder):
    """A run of 5.9, which the modem holds up while it is in test mode."""
    bench.virtual.emulators["modem"].faults.inject("late", "CATM=1", delay=0.8)
    with running(bench, folder, "5.9") as process:
        on = Clock().poll(
            lambda: transmitting(bench.virtual) == EVERYTHING or process.poll() is not None, 90, 0.02
        )
        assert on and process.poll() is None
        yield process


@posix
@pytest.mark.parametrize(
    ("name", "bench"), [("SIGINT", "virtual"), ("SIGTERM", "virtual-amarisoft")], indirect=["bench"]
)
def test_after_a_signal_all_is_off(bench, tmp_path, name):
    with with_everything_on(bench, tmp_path) as process:
        process.send_signal(getattr(signal, name))
        process.send_signal(getattr(signal, name))
        assert process.wait(60) == 130
    assert not transmitting(bench.virtual)
    assert Outcome(tmp_path / "out", 130).result["test_model"] == "virtual"


def test_rf_that_cannot_be_confirmed_off_is_shouted_and_spoils_the_status(bench, tmp_path):
    cell = bench.virtual.emulators["cell"]
    with running(bench, tmp_path, SHORT) as process:
        assert Clock().poll(lambda: transmitting(bench.virtual), 90, 0.02)
        cell.faults.inject("error", "cell_gain", times=None)
        said = process.communicate(timeout=90)[1]
    outcome = Outcome(tmp_path / "out", process.returncode)
    assert (outcome.verdicts, outcome.status, transmitting(bench.virtual)) == ({SHORT: "pass"}, 3, {"cell"})
    assert "NOT CONFIRMED SAFE" in said
    assert "RF MAY STILL BE ON at the cell" in said


def test_a_run_keeps_others_off_until_it_is_killed_and_the_next_clears_up(bench, tmp_path):
    settings = load("all", str(bench.station), str(bench.device), cases=[SHORT])
    station, device = settings.station.name, settings.device.name
    with with_everything_on(bench, tmp_path) as process:
        for names, taken in (((station, "another"), "station"), (("another", device), "device")):
            with pytest.raises(Busy, match=f"the {taken} .* is in use"), holding(*names):
                pass
        (row,) = examine_if_free(settings).rows
        assert not row.ok and f"process {process.pid}" in row.detail
        process.kill()
        process.wait(60)
    assert transmitting(bench.virtual) >= {"cell", "gnss"}
    outcome = finish(Run(settings), tmp_path / "next")
    assert (outcome.status, transmitting(bench.virtual)) == (0, set())
    assert "An earlier run was killed" in texts(outcome, "note")
