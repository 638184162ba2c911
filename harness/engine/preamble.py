"""Brings the UE to the initial state of a case, and tidies up after it (TS 36.579-1 5.3.2 and 5.4.2)."""

from contextlib import suppress

from drivers.errors import ClientExited, DriverError
from drivers.gnss.route import Point, Route
from harness.engine.bench import Bench
from harness.engine.user import NotDone
from harness.settings.device import Device
from harness.ss.observer import Stage

LEG_SECONDS = 10

_ATTACH = "E-UTRA attach"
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
_MOST_SETTLING_S = 5
_LOG_OUT_S = 2


class PreambleIncomplete(Exception):
    """The preamble did not complete. The case is `inconc`."""


def run_preamble(bench: Bench, *, gnss: bool) -> None:
    modem, cell, login = bench.modem, bench.cell, bench.settings.device.login
    if cell and modem:
        modem.radio(False)
    bench.ss.reset()
    bench.journal.record("stages", stages=[*([_ATTACH] if cell else []), *_stages(bench.settings.device)])
    if gnss and bench.gnss.over_the_air:
        start_route(bench)
    if cell:
        _attach(bench)
    bench.mmi.start()
    try:
        bench.user.perform("log_in", {"username": login.username, "password": login.password})
    except DriverError:
        # A UE that was turned away may never show its log-in form, and then the profile is not the cause.
        if not (refusal := _refusal(bench)):
            raise
        raise PreambleIncomplete(f"{_progress(bench)}. {refusal}") from None
    if stalled := await_log_in(bench):
        bench.check()
        raise PreambleIncomplete(stalled)
    if gnss and not bench.gnss.over_the_air:
        start_route(bench)
    settle(bench)
    if cell:
        cell.release()
    if problem := bench.ss.begin_body():
        raise PreambleIncomplete(f"the UE left the initial state by itself: {problem}")


def await_log_in(bench: Bench) -> str:
    """Returns where it stalled, if it did."""
    if bench.await_ue(lambda: not _awaited(bench), bench.timeouts.preamble):
        return ""
    return f"{_progress(bench)} for {bench.timeouts.preamble:g} s. {_refusal(bench)}".strip(" .")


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
    """Each part runs whatever became of the one before."""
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


def _attach(bench: Bench) -> None:
    modem, cell, limit = bench.modem, bench.cell, bench.timeouts.preamble
    if modem:
        modem.radio(True)
    if not bench.clock.poll(
        lambda: (not modem or modem.registered()) and bool(cell and cell.attached()), limit, 0.5
    ):
        hint = "Check the RF cable, the cell's band, PLMN and level, and usim in the device file"
        try:
            if cell:
                cell.check()
        except DriverError as error:
            hint = bench.explain(error)
        raise PreambleIncomplete(f"reached nothing; awaited the E-UTRA attach for {limit:g} s. {hint}")
    bench.journal.record("stage", stage=_ATTACH)


def _stages(device: Device) -> list[Stage]:
    return [
        stage
        for stage in (_FULL_STAGES if device.preamble == "full" else _SIP_STAGES)
        if stage not in device.preloaded
    ]


def _awaited(bench: Bench) -> list[str]:
    device = bench.settings.device
    awaited: list[str] = [stage for stage in _stages(device) if stage not in bench.ss.status.stages]
    if device.subscribes_by_itself and not bench.ss.status.subscribed_by_itself:
        awaited.append("the UE's own affiliation SUBSCRIBE (subscribes_by_itself is set)")
    return awaited


def _open_refusals(bench: Bench) -> list[tuple[Stage, str]]:
    return [
        (stage, why) for stage, why in bench.ss.status.refusals.items() if stage not in bench.ss.status.stages
    ]


def _progress(bench: Bench) -> str:
    reached = (
        bench.ss.status.stages[-1]
        if bench.ss.status.stages
        else "the E-UTRA attach"
        if bench.cell
        else "nothing"
    )
    awaited = [stage for stage, _ in _open_refusals(bench)] or _awaited(bench)
    return f"reached {reached}; awaited {awaited[0]}"


def _refusal(bench: Bench) -> str:
    return "; ".join(f"At {stage}, {why}" for stage, why in _open_refusals(bench))


def settle(bench: Bench) -> None:
    """Lets the UE finish what it does at start-up. A UE that never falls silent is not waited for."""
    ss, quiet = bench.ss, bench.timeouts.quiet
    bench.await_ue(lambda: ss.quiet_for(quiet), quiet + _MOST_SETTLING_S)
