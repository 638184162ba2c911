"""A fault of the bench that comes and goes is an `error`, in whatever wait it falls."""

import re

import pytest

from drivers.base import Clock
from tests.support.bench import AMARISOFT, CMX500, SHORT, plain_run
from tests.support.runs import at, finish

CMW500 = ("virtual", "virtual-phone")


def cable(virtual, on):
    virtual.world.radio.plug(on)


def dau_cable(virtual, on):
    virtual.emulators["cell"].dau.cabled = on


def gnss_output(virtual, on):
    virtual.emulators["gnss"].state["output"] = on


def callbox_gain(virtual, on):
    virtual.emulators["cell"]._set_gain({"cell_id": 1, "gain": 0 if on else -200})


def interrupt(run, switch, **when):
    """Switches something off at a record of the journal, and on again as soon as the run has noticed."""

    def mend(record):
        if record["kind"] == "note" and "disturbed" in record["text"]:
            switch(run.virtual, True)

    at(run, lambda: switch(run.virtual, False), **when)
    run.listeners.append(mend)


def assert_error(record, said):
    assert record["verdict"] == "error", record["reason"]
    assert re.search(said, record["reason"])
    assert "fail" not in record["test_purposes"].values()


@pytest.mark.parametrize(
    ("shipped", "switch", "said"),
    [
        (CMW500, dau_cable, "no network at LAN DAU"),
        (CMX500, cable, "has lost the UE"),
        (AMARISOFT, callbox_gain, "no longer has its cell on"),
    ],
    ids=["cmw500", "cmx500", "amarisoft"],
)
def test_in_the_wait_for_a_message(tmp_path, shipped, switch, said):
    run = plain_run(tmp_path, SHORT, shipped=shipped)
    interrupt(run, switch, kind="step", step="1")
    assert_error(finish(run, tmp_path).case, said)


def test_in_a_look_at_the_screen(tmp_path):
    never = {"affiliated": {"look": {"text": "{user} has joined {group}"}}}
    run = plain_run(
        tmp_path, "5.3", station={"timeouts": {"indication": 0.5}}, device={"mmi": {"indications": never}}
    )
    interrupt(run, cable, kind="step", step="10")
    assert_error(finish(run, tmp_path).case, "Step 10: .*has lost the UE")


def test_in_a_gnss_leg(tmp_path):
    run = plain_run(tmp_path, "5.9")
    interrupt(run, gnss_output, kind="step", step="3")
    assert_error(finish(run, tmp_path).case, "RF output off")


def test_in_a_wait_that_a_ue_passes_by_keeping_silent(tmp_path):
    """The UE is attached again before anyone asks, so only the event log can tell."""
    run = plain_run(tmp_path, "5.9")
    at(run, lambda: [cable(run.virtual, on) for on in (False, True)], kind="step", step="1")
    assert_error(finish(run, tmp_path).case, "Step 1: .*has lost the UE")


def test_an_outage_before_the_body_excuses_no_silence_in_it(tmp_path):
    run = plain_run(tmp_path, "5.9", station={"timeouts": {"message": 0.3}})
    radio, sky = run.virtual.world.radio, run.virtual.world.sky

    def drop_and_attach():
        radio.plug(False)
        radio.plug(True)
        assert Clock().poll(lambda: radio.status().attached, 30)

    at(run, drop_and_attach, kind="stage", stage="E-UTRA attach")
    at(run, lambda: sky.reset(reacquire_s=1e9), kind="step", step="2")
    assert finish(run, tmp_path).case["verdict"] == "fail"


def test_a_cell_that_could_not_be_watched_fails_no_ue_and_stops_no_pass(tmp_path):
    run = plain_run(tmp_path, SHORT, "5.9", station={"cell": {"timeout": 0.4}, "timeouts": {"message": 1.5}})
    cell, sky = run.virtual.emulators["cell"], run.virtual.world.sky

    def blind_once(record):
        if record["kind"] == "phase" and record["phase"] == "body":
            cell.faults.inject("close", "CLE", times=None)
        elif record["kind"] == "note" and "could not be watched" in record["text"]:
            cell.faults.clear()

    run.listeners.append(blind_once)
    at(run, lambda: sky.reset(reacquire_s=1e9), kind="step", step="2", case="5.9")
    first, second = finish(run, tmp_path).records("verdict")
    assert first["verdict"] == "pass"
    assert_error(second, "failed at CLE")
