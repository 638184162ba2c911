"""Brings the UE to the initial state of a case, and tidies up after it (TS 36.579-1 5.3.2 and 5.4.2)."""

import time
from contextlib import suppress
from typing import Any

from drivers.errors import ClientExited, DriverError
from drivers.gnss.route import Point, Route
from drivers.interfaces import Cell
from harness.engine.bench import Bench
from harness.engine.operator import Choice, Prompt
from harness.engine.user import NotDone
from harness.settings.device import Device
from harness.ss.location import location_configuration
from harness.ss.observer import Stage
from harness.ss.progress import StageRefusal

LEG_SECONDS = 10

_LOG_OUT_S = 2
#: Without a modem, the UE gets this long to attach by itself before a person is asked to help.
_OWN_ATTACH_S = 15
_ATTACH = "E-UTRA attach"
#: A UE that never falls silent is waited for this much longer, and no more.
_MOST_SETTLING_S = 5

_SIP_STAGES: tuple[Stage, ...] = ("SIP registration", "service authorisation")
_FULL_STAGES: tuple[Stage, ...] = (
    "SIP registration",
    "sign-in",
    "token",
    "KMS initialisation",
    "key provisioning",
    "UE configuration",
    "user profile",
    "service configuration",
    "service authorisation",
    "group document",
    "group key",
)


class PreambleIncomplete(Exception):
    """The preamble did not complete. The case is `inconc`."""


def run_preamble(bench: Bench, *, gnss: bool) -> None:
    restart_ue(bench, gnss=gnss)
    with bench.watched(ends_waits=False):
        bench.mmi.start()
        _log_in(bench)
    if bench.settings.device.preamble == "full":
        _configure_location(bench)
    if gnss and not bench.gnss.over_the_air:
        start_route(bench)
    settle(bench)
    if bench.cell:
        bench.cell.release()
    if problem := bench.ss.begin_body():
        raise PreambleIncomplete(f"the UE left the initial state by itself: {problem}")


def restart_ue(bench: Bench, *, gnss: bool = False) -> None:
    """Makes the SS forget the UE and, where there is a cell, makes the UE attach afresh."""
    if bench.cell and bench.modem:
        bench.modem.radio(False)
    bench.ss.reset()
    bench.journal.record(
        "stages", stages=[*([_ATTACH] if bench.cell else []), *_stages_of(bench.settings.device)]
    )
    if gnss and bench.gnss.over_the_air:
        start_route(bench)
    if bench.cell:
        _attach(bench, bench.cell)


def start_route(bench: Bench) -> None:
    scenario = bench.settings.scenario
    points = (scenario.start, scenario.seven, scenario.eight)
    if not bench.gnss_on:
        if scenario.stand_in:
            bench.deviate("GNSS Scenario #4 uses stand-in coordinates, not those of TS 36.508 table 4.11.2-3")
        bench.journal.record("route", points=points, area=scenario.alias_area, stand_in=scenario.stand_in)
    bench.gnss_on = True
    gnss = bench.gnss
    gnss.start(Route(tuple(Point(*point, scenario.height) for point in points), LEG_SECONDS))
    bench.ss.follow_position(lambda: ((now := gnss.position()).latitude, now.longitude))


def run_postamble(bench: Bench) -> None:
    """Logs the UE out and tidies the bench. Each part runs whatever became of the one before."""
    ss, user = bench.ss, bench.user
    ss.end_body()
    if bench.gnss_on:
        with bench.clock.shielded(), bench.tidying("switch the GNSS signal off"):
            bench.silence_gnss()
    try:
        if ss.status.registered and ("log_out" in user.repertoire or bench.mmi.manual):
            with bench.tidying("log out"), suppress(ClientExited, NotDone):
                bench.clock.raise_if_aborted()
                login = bench.settings.device.login
                user.perform("log_out", {"username": login.username, "password": login.password})
                bench.await_ue(lambda: not ss.status.registered, min(_LOG_OUT_S, bench.timeouts.message))
    finally:
        with bench.clock.shielded():
            with bench.tidying("end the client"):
                bench.mmi.stop()
            if bench.modem:
                with bench.tidying("undo the modem's test mode"):
                    bench.modem.make_safe()
            if bench.cell and not bench.clock.aborted:
                with bench.tidying("deactivate the dedicated bearer"):
                    bench.cell.deactivate_bearer()


def _attach(bench: Bench, cell: Cell[Any]) -> None:
    modem, limit = bench.modem, bench.timeouts.preamble

    def attaches(within: float) -> bool:
        return bench.clock.await_state(lambda: (not modem or modem.registered()) and cell.attached(), within)

    if modem:
        modem.radio(True)
    elif bench.prompter.operator.present() and not attaches(min(_OWN_ATTACH_S, limit)):
        text = "On the device: switch flight mode on and off again, so that it attaches to the cell."
        bench.prompter.ask(Prompt("action", text, (Choice("", "done"),)), bench.timeouts.operator)
    if attaches(limit):
        bench.journal.record("stage", stage=_ATTACH)
        return
    hint = "Check the RF cable, the cell's band, PLMN and level, and usim in the device file"
    if not modem:
        hint += ". The device file has no modem, so mcxbench cannot cycle the UE's radio"
    try:
        cell.check()
    except DriverError as error:
        hint = bench.explain(error)
    raise PreambleIncomplete(f"reached nothing; awaited the {_ATTACH} for {limit:g} s. {hint}")


def _log_in(bench: Bench) -> None:
    device = bench.settings.device
    try:
        bench.user.perform("log_in", {"username": device.login.username, "password": device.login.password})
    except DriverError as error:
        # A UE that kept its token, or was turned away, may never show its log-in form.
        if device.preamble == "full" and "service authorisation" in bench.ss.status.stages:
            bench.note(
                f"The UE is authorised, although its log_in action did not end: {bench.explain(error)}. "
                "If it kept its token and shows no form, put the form's steps under if_shown"
            )
        elif _open_refusals(bench):
            stall = f"{_describe_stall(bench)}. The log_in action did not end: {bench.explain(error)}"
            raise _stalled(bench, stall) from None
        else:
            raise
    if stalled := await_log_in(bench):
        bench.check()
        raise _stalled(bench, stalled)


def _stalled(bench: Bench, description: str) -> Exception:
    """Returns the error for a preamble that has stopped. A lack of the bench's own is not the UE's."""
    for stage, refusal in _open_refusals(bench).items():
        if refusal.bench:
            return DriverError("the SS", f"could not serve the UE's {stage}", refusal.text)
    return PreambleIncomplete(description)


def _configure_location(bench: Bench) -> None:
    """Sends the location reporting configuration. No case needs it, so a UE that declines it goes on."""
    if not bench.ss.status.registered:
        raise PreambleIncomplete("the UE left the initial state by itself: it is no longer registered")
    sent = bench.ss.send(location_configuration(bench.settings.pixit.user_a))
    bench.await_ue(lambda: sent.done, min(_MOST_SETTLING_S, bench.timeouts.message))
    if not (sent.response and sent.response.status == 200):
        answer = sent.response.status if sent.response else "no valid response"
        bench.deviate(
            f"The UE gave {answer} to the location reporting configuration, where TS 36.579-1 "
            "table 5.3.2.2.1-1 has 200. The preamble went on"
        )


def settle(bench: Bench) -> None:
    """Lets the UE finish what it does at start-up. A UE that never falls silent is not waited for."""
    ss, quiet = bench.ss, bench.timeouts.quiet
    bench.await_ue(lambda: ss.quiet_for(quiet), quiet + _MOST_SETTLING_S)


def _stages_of(device: Device) -> list[Stage]:
    """Returns the stages that the preamble waits for, in their usual order."""
    stages = _FULL_STAGES if device.preamble == "full" else _SIP_STAGES
    return [stage for stage in stages if stage not in device.preloaded]


def await_log_in(bench: Bench) -> str:
    """Waits for the last stage. Returns where the UE stopped and why, or nothing if it got through."""

    began = time.monotonic()

    def over() -> bool:
        # What the UE tried before its user logged in does not shorten the time that it gets now.
        idle = time.monotonic() - max(began, bench.ss.status.progress.last_attempt)
        _accept_remembered(bench, idle)
        return not _awaited(bench) or (idle >= bench.timeouts.refused and _is_refused_for_good(bench))

    in_time = bench.await_ue(over, bench.timeouts.preamble)
    if not _awaited(bench):
        return ""
    if in_time:
        return _describe_stall(
            bench, f". The UE was refused, and then tried nothing for {bench.timeouts.refused:g} s"
        )
    return _describe_stall(bench, f" for {bench.timeouts.preamble:g} s")


def _open_refusals(bench: Bench) -> dict[Stage, StageRefusal]:
    """Returns the refusals at stages that are still awaited, the final ones first."""
    awaited, refusals = _missing_stages(bench), bench.ss.status.progress.refusals
    return {
        stage: refusals[stage]
        for stage in sorted(refusals, key=lambda one: not refusals[one].final)
        if stage in awaited
    }


def _describe_stall(bench: Bench, how_long: str = "") -> str:
    refusals = _open_refusals(bench)
    reached = ["nothing", *([f"the {_ATTACH}"] if bench.cell else []), *bench.ss.status.stages][-1]
    awaited = next(iter([*refusals, *_awaited(bench)]), "nothing")
    causes = "; ".join(f"At {stage}, {_with_setting(refusal)}" for stage, refusal in refusals.items())
    if not causes and "service authorisation" in bench.ss.status.stages and _missing_stages(bench):
        causes = (
            "If the UE holds an old copy, clear its data. If it never asks, list the stage under preloaded"
        )
    return f"reached {reached}; awaited {awaited}{how_long}. {causes}".strip(" .")


def _with_setting(refusal: StageRefusal) -> str:
    named = refusal.setting in refusal.text or "Check " in refusal.text
    return refusal.text if named else f"{refusal.text.rstrip('.')}. Check the setting {refusal.setting}"


def _missing_stages(bench: Bench) -> list[Stage]:
    reached = bench.ss.status.stages
    return [stage for stage in _stages_of(bench.settings.device) if stage not in reached]


def _awaited(bench: Bench) -> list[str]:
    awaited: list[str] = [*_missing_stages(bench)]
    if bench.settings.device.subscribes_by_itself and not bench.ss.status.subscribed_by_itself:
        awaited.append("the UE's own affiliation SUBSCRIBE (subscribes_by_itself is set)")
    return awaited


def _is_refused_for_good(bench: Bench) -> bool:
    final = {stage for stage, refusal in _open_refusals(bench).items() if refusal.final}
    by_hand = bench.mmi.manual or "log_in" not in bench.user.repertoire
    if by_hand and "sign-in" in _missing_stages(bench):
        # A person needs time to sign in again, after a mistyped password or with a stale token.
        return "SIP registration" in final
    return bool(final)


def _accept_remembered(bench: Bench, idle: float) -> None:
    """Lets what the UE was given earlier satisfy a stage, once it is authorised and asks for no more."""
    timeouts, refusals = bench.timeouts, _open_refusals(bench)
    pause = 6 * timeouts.quiet if timeouts.remembered is None else timeouts.remembered
    stages = [one for one in _missing_stages(bench) if not (one in refusals and refusals[one].final)]
    if (
        stages
        and "service authorisation" in bench.ss.status.stages
        and (bench.ss.quiet_for(pause) or idle >= pause + _MOST_SETTLING_S)
    ):
        bench.ss.accept_remembered(stages)
