"""A fault of the bench is recovered, or is an `error`. It is never the UE's, and it spoils no later case."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import pytest
import serial

from harness.virtual.instruments.scpi_syntax import ScpiError
from tests.support.bench import AMARISOFT, SHORT, idle_at_step_1, plain_run, texts, transmitting
from tests.support.runs import at, finish, merged

#: The emulators listen, and only the modem has been spoken to.
SET_UP = {"kind": "wire", "role": "modem"}
OPENED = {"kind": "identity", "role": "cell"}
QUICK = {"timeout": 1}
#: For a fault that is tried again until the time limit, with no answer to wait for.
BRIEF = {"timeout": 0.5}


@dataclass
class Mishap:
    """`strike` and `mend` get the emulator of `role`. `says` is sought in the notes, or in the reason."""

    role: str
    strike: Callable
    says: str = ""
    mend: Callable = lambda _: None
    when: dict = field(default_factory=lambda: step("1"))
    #: Of the role's driver.
    options: dict = field(default_factory=dict)
    timeouts: dict = field(default_factory=dict)
    case: str = SHORT
    shipped: tuple = ("virtual", "virtual-phone")

    def run(self, folder, *cases, **arguments):
        # Without a log-out, the postamble does not sit the fault out a second time.
        station, device = {"timeouts": self.timeouts}, {"mmi": {"actions": {"log_out": None}}}
        if self.role == "cell":
            device = merged(idle_at_step_1(), device)
        (station if self.role in ("cell", "gnss") else device).setdefault(self.role, {}).update(self.options)
        run = plain_run(folder, *cases, station=station, device=device, shipped=self.shipped, **arguments)
        emulator = run.virtual.emulators[self.role]
        at(run, lambda: self.strike(emulator), **self.when)
        return run, emulator


def step(number):
    return {"kind": "step", "step": number}


def inject(kind, on="", **how):
    return lambda emulator: emulator.faults.inject(kind, on, **how)


def become(**values):
    return lambda emulator: vars(emulator).update(values)


def phone(**values):
    return lambda emulator: vars(emulator.faults).update(values)


def call(method, *arguments, **options):
    return lambda emulator: getattr(emulator, method)(*arguments, **options)


def table(**mishaps):
    return pytest.mark.parametrize("mishap", mishaps.values(), ids=list(mishaps))


def test_echo_unsolicited_lines_and_replies_in_pieces_change_nothing(tmp_path):
    noise = become(echo=True, unsolicited=["^RSSI:12", '+CEREG: 2,"0001"'], chatter="RING", in_pieces=True)
    run, _ = Mishap("modem", noise, when=SET_UP).run(tmp_path, SHORT)
    outcome = finish(run, tmp_path)
    assert outcome.verdicts == {SHORT: "pass"}
    assert "^RSSI:12" in texts(outcome, "wire")
    assert outcome.records("identity")[0]["identity"]["model"] == "mcxbench virtual phone"


@table(
    modem_without_cutcr=Mishap("modem", become(cutcr="absent"), "no AT.CUTCR.*the MMI resets", case="5.9"),
    modem_silent_once=Mishap(
        "modem", inject("silent", "CEREG"), r"AT\+CEREG\? \(no answer.*repeated", when=OPENED, options=QUICK
    ),
    modem_vanishes_and_returns=Mishap(
        "modem", inject("cut", "CFUN=1"), r"AT\+CFUN=1 \(the port went away.*repeated", when=OPENED
    ),
    cell_late=Mishap(
        "cell", inject("late", "RRCS", delay=1.5), r"RRCS\? \(no answer.*repeated", options=QUICK
    ),
    cell_closes_the_link=Mishap("cell", call("drop"), "cell simulator .* reconnected and repeated"),
    cell_refuses_once=Mishap("cell", inject("error", "PREP"), "refused PREP.*Hardware error.*repeated"),
    cell_held_an_error=Mishap(
        "cell", call("queue_error", ScpiError(-221)), "held earlier errors: -221", when=SET_UP
    ),
    callbox_closes_the_link=Mishap("cell", call("drop"), "MME .* repeated", shipped=AMARISOFT),
    screen_off=Mishap("mmi", call("switch_screen_off"), "had its screen off; switched it on"),
    listed_dialog=Mishap(
        "mmi", call("ask_permission"), "record audio.*dismissed it", options={"dismiss": [{"text": "Allow"}]}
    ),
    slow_screen=Mishap("mmi", phone(slow_screen=1.2), "has a slow screen", mend=phone(slow_screen=0)),
    adb_link_reset=Mishap("mmi", call("reset_link", 0.2), "lost its adb link .* reconnected"),
)
def test_a_passing_fault_is_recovered_and_noted(tmp_path, mishap):
    run, emulator = mishap.run(tmp_path, mishap.case)
    at(run, lambda: mishap.mend(emulator), kind="note")
    outcome = finish(run, tmp_path)
    assert outcome.case["verdict"] == "pass", outcome.case["reason"]
    assert re.search(mishap.says, texts(outcome, "note"))
    assert not transmitting(run.virtual)


def mend(emulator):
    emulator.faults.clear()


def other_model(emulator):
    emulator.own_idn, emulator.idn = emulator.idn, "Keysight,E36312A,0,1.0"


def own_model(emulator):
    emulator.idn = emulator.own_idn


ONLINE = phone(state="device")


@table(
    modem_cme_error=Mishap(
        "modem",
        inject("error", "CFUN=1", times=None),
        r"modem .* refused AT\+CFUN=1: \+CME ERROR: 0.*Check",
        mend,
        OPENED,
        BRIEF,
    ),
    modem_cme_error_at_the_reset=Mishap(
        "modem",
        inject("error", "CUTCR$", times=None),
        r"modem .* refused AT\+CUTCR: \+CME.*by the MMI",
        mend,
        options=BRIEF,
        case="5.9",
    ),
    modem_silent=Mishap(
        "modem",
        inject("silent", "CEREG", times=2),
        r"modem .* AT\+CEREG\?: no answer.*Check the cable",
        when=OPENED,
        options=QUICK,
    ),
    modem_gone=Mishap(
        "modem",
        call("unplug"),
        r"modem .* AT\+CFUN=4: the port cannot be opened.*Check the cable",
        call("plug"),
        when=OPENED,
        options={"reconnect": 0, **QUICK},
    ),
    cell_refuses_connections=Mishap(
        "cell", call("close"), r"cell simulator .* \*IDN\?: .*refused.*cell.address in", call("start"), SET_UP
    ),
    cell_silent=Mishap(
        "cell",
        inject("silent", "RRCS", times=None),
        r"cell simulator .*RRCS\?: no answer.*Check",
        mend,
        options=BRIEF,
    ),
    cell_closed_in_mid_run=Mishap(
        "cell",
        call("close"),
        "cell simulator .* failed at .*LTE.*Check that it is switched on",
        call("start"),
        options=BRIEF,
    ),
    cell_cut_at_a_command_that_cannot_be_repeated=Mishap(
        "cell", inject("cut", "PSW:ACT CONN"), "cell simulator .* failed at .*PSW:ACT CONN.*Check"
    ),
    cell_queues_an_error=Mishap(
        "cell",
        inject("error", "PREP", times=None),
        "cell simulator .* refused PREP.*-240.*Check its options",
        mend,
        options=BRIEF,
    ),
    cell_of_another_model=Mishap(
        "cell", other_model, r"cell simulator .* \*IDN\? .*Keysight.*cell.address in", own_model, SET_UP
    ),
    rf_cable_pulled=Mishap(
        "cell",
        lambda cell: cell.world.radio.plug(False),
        "cell simulator .* has lost the UE: .* gives ON. Check the RF cable",
        lambda cell: cell.world.radio.plug(True),
        timeouts={"message": 2},
    ),
    callbox_closed_in_mid_run=Mishap(
        "cell",
        call("close"),
        "MME .* failed at ue_get.*Check",
        call("start"),
        options=BRIEF,
        shipped=AMARISOFT,
    ),
    callbox_refuses_a_bearer=Mishap(
        "cell",
        inject("error", "ue_activate"),
        "MME .* refused ue_activate_dedicated.*Check",
        shipped=AMARISOFT,
    ),
    gnss_of_another_model=Mishap(
        "gnss",
        other_model,
        r"GNSS simulator .* \*IDN\? .*Keysight.*gnss.address in",
        own_model,
        SET_UP,
        case="5.9",
    ),
    gnss_closed_in_mid_run=Mishap(
        "gnss",
        call("close"),
        "GNSS simulator .* failed at .*Check",
        call("start"),
        step("2"),
        options=BRIEF,
        case="5.9",
    ),
    gsg_queues_an_error=Mishap(
        "gnss",
        inject("error", "ENUVEL", times=None),
        "GNSS simulator .* refused SOUR:SCEN:ENUVEL.*-240.*Check",
        mend,
        options=BRIEF,
        case="5.9",
        shipped=AMARISOFT,
    ),
    phone_unauthorised=Mishap(
        "mmi", phone(state="unauthorized"), r"phone .* is unauthorised for \w+. .*allow USB debugging", ONLINE
    ),
    phone_offline=Mishap(
        "mmi",
        phone(state="offline"),
        r"phone .* is offline for \w+.*Replug",
        ONLINE,
        options={"call_timeout": 1.5},
    ),
    unlisted_dialog=Mishap(
        "mmi", call("ask_permission"), "phone .* in front .* tap .*record audio.*dismiss", options=QUICK
    ),
    crash_dialog=Mishap("mmi", call("crash_app"), "phone .* shows a crash dialog at .* tap .*logcat"),
    app_restarted_silently=Mishap(
        "mmi", call("crash_app", restart=True), "phone .* has lost the process of .*logcat", options=QUICK
    ),
    stalled_call=Mishap(
        "mmi",
        phone(stall={"click"}),
        "phone .* did not answer .* tap .* within 1.5 s. Restart",
        phone(stall=set()),
        options={"call_timeout": 1.5},
    ),
    refused_taps=Mishap(
        "mmi", phone(refuse_taps=True), "phone .* refused .* tap .*simulated input", phone(refuse_taps=False)
    ),
    link_reset_in_a_tap=Mishap(
        "mmi", phone(lose_answer={"click": "reset"}), "phone .* lost the answer to .* tap .*USB cable"
    ),
)
def test_a_lasting_fault_is_an_error_and_the_next_case_passes(tmp_path, mishap):
    cases, repeat = ([SHORT], 2) if mishap.case == SHORT else ([mishap.case, SHORT], 1)
    run, emulator = mishap.run(tmp_path, *cases, repeat=repeat)
    at(run, lambda: mishap.mend(emulator), kind="verdict")
    outcome = finish(run, tmp_path)
    first, second = outcome.records("verdict")
    assert (first["verdict"], second["verdict"]) == ("error", "pass"), (first["reason"], second["reason"])
    assert re.search(mishap.says, first["reason"])
    assert "fail" not in first["test_purposes"].values()
    assert (outcome.status, run.unsafe, transmitting(run.virtual)) == (3, [], set())


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="only a serial device can be held")
def test_a_modem_port_that_another_program_holds_is_an_error_until_it_is_freed(tmp_path):
    run = plain_run(tmp_path, SHORT, repeat=2, device={"modem": QUICK})
    start, holder = run.virtual.start, serial.Serial(exclusive=True)

    def start_and_hold(given):
        addresses = start(given)
        holder.port = addresses["modem"]["port"]
        holder.open()
        return addresses

    run.virtual.start = start_and_hold
    at(run, holder.close, kind="verdict")
    first, second = finish(run, tmp_path).records("verdict")
    assert (first["verdict"], second["verdict"]) == ("error", "pass")
    assert re.search(r"modem .* AT\+CFUN\?: the port is in use. Close the program", first["reason"])


def test_no_case_runs_under_a_gnss_signal_that_could_not_be_switched_off(tmp_path):
    run, gnss = Mishap("gnss", call("close"), when=step("7"), options=BRIEF).run(
        tmp_path, "5.9", "5.5", SHORT
    )
    at(run, gnss.start, kind="case", case=SHORT)
    on_air = []
    at(run, lambda: on_air.extend(transmitting(run.virtual)), kind="step", case=SHORT)
    outcome = finish(run, tmp_path)
    assert outcome.verdicts == {"5.9": "error", "5.5": "error", SHORT: "pass"}
    assert "may still be playing an earlier route" in outcome.result["cases"][1]["reason"]
    assert on_air == ["cell"]


def test_a_screen_that_is_still_empty_does_not_fail_an_indication(tmp_path):
    unanchored = {"indications": {"affiliated": {"within": None}}}
    mishap = Mishap("mmi", phone(slow_screen=60), options=unanchored, timeouts={"indication": 0.1})
    mishap.when = {"kind": "wire", "text": "tap {id: affiliate}"}
    run, _ = mishap.run(tmp_path, "5.3")
    case = finish(run, tmp_path).case
    assert case["verdict"] == "error"
    assert re.search("phone .* empty screen .* for affiliated.*slow to draw", case["reason"])
