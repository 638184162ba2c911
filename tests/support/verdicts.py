"""Runs a client that is wrong on purpose. A time limit is cut only once its wait can bring nothing more."""

import re
from unittest.mock import patch

from harness.engine import preamble
from harness.engine.live_test import LiveTest
from tests.support.runs import PLAIN, at, finish, make_run, merged

#: For what will never come, whatever the load.
TOKEN_S = 0.1
_PATIENCE_S = 60
_UNFINISHED = re.compile("octets of body|no empty line")


def without_cell(*cases, time_scale=0.01):
    """5.9 keeps the shipped scale: its GNSS legs must be played, not just waited for."""
    scale = max(time_scale, 0.05) if "5.9" in cases else time_scale
    return {"cell": {"driver": "none"}, "virtual": {"time_scale": scale}, "timeouts": {"hold": 0.01}}


def run_fault(folder, fault, *, station=None, device=None):
    device = ({} if fault.needs else PLAIN) | {"modem": None} | (device or {})
    station = merged(without_cell(fault.case), station or {})
    if fault.check == "awaits-notify":  # The hold ends as soon as the result comes.
        station = merged(station, {"timeouts": {"hold": 30}})
    run = make_run(folder, fault.case, station=station, device=device, faults=[fault.name])
    receive, answered, await_log_in = LiveTest.receive, LiveTest.answered, preamble.await_log_in
    reached = []

    def cut():
        vars(run.settings.station.timeouts).update(message=TOKEN_S, indication=TOKEN_S, preamble=TOKEN_S)

    def receive_without_waiting_for_better(test, exchange):
        ss, result = test._bench.ss, exchange.effect or exchange

        def came():
            incomplete = fault.check == "sip-syntax" and _UNFINISHED.search(fault.reason) and ss.fragments()
            return exchange.arrival or exchange.near_misses or result.arrival or incomplete

        if reached and fault.check == "request-in-time":
            cut()
        elif reached and not exchange.arrival:
            assert test._await(came, _PATIENCE_S)
            if not exchange.arrival:
                cut()
        receive(test, exchange)

    def answered_never(test, sent):
        if reached and fault.check == "response-in-time":
            cut()
        answered(test, sent)

    def log_in_until_refused(bench):
        if fault.tp is None and fault.check:
            assert bench.await_ue(
                lambda: fault.reason in bench.ss.status.refusals.get(fault.check, ""), _PATIENCE_S
            )
            cut()
        return await_log_in(bench)

    at(
        run,
        cut if fault.check == "indication" else lambda: reached.append(True),
        kind="step",
        step=fault.step,
    )
    if fault.check == "sip-syntax":  # By the release, all that the step awaits has come.
        at(run, cut, kind="wait", step=fault.step)
    # What follows the failure is not under test.
    at(run, lambda: (cut(), reached.clear()), kind="step_end", verdict="fail")
    with (
        patch.multiple(LiveTest, receive=receive_without_waiting_for_better, answered=answered_never),
        patch.object(preamble, "await_log_in", log_in_until_refused),
    ):
        return finish(run, folder)
