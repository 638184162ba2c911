"""Runs one case once: preamble, body, postamble, verdict."""

import traceback
from collections.abc import Mapping

from drivers.errors import ClientExited, DriverError, RouteOverrun
from harness.engine.bench import Bench
from harness.engine.case import Case
from harness.engine.clock import Aborted
from harness.engine.live_test import LiveTest
from harness.engine.preamble import PreambleIncomplete, run_postamble, run_preamble
from harness.engine.requirements import needs_gnss, reason_to_skip
from harness.engine.score import CaseOver, Score
from harness.engine.stepper import Stepper
from harness.engine.test import StepPlan
from harness.engine.user import NotDone
from harness.engine.verdict import Verdict, worst

#: What `run --preamble-only` runs. It has no steps, so that it can never count as a case that passed.
PREAMBLE_ONLY = Case("preamble", "The preamble alone", 13, {}, lambda _: None, "TS 36.579-1")


def attempt(
    bench: Bench, stepper: Stepper, case: Case, outline: Mapping[str, StepPlan], number: int
) -> Verdict:
    """Runs the case. An abort is recorded as an interruption, unless the verdict was already in."""
    journal, score = bench.journal, Score(outline)
    place = journal.place = {"case": case.id, "attempt": number}

    def conclude(verdict: Verdict, reason: str, *, interrupted: bool = False) -> None:
        journal.place = place
        purposes = score.test_purposes
        journal.record(
            "verdict",
            verdict=verdict,
            reason=reason,
            test_purposes=purposes,
            interrupted=interrupted,
            partial=bool(score.left_out) and verdict != "skipped",
        )
        journal.sync()

    journal.record("case", title=case.title)
    if reason := reason_to_skip(case, outline, bench.settings, bench.prompter.operator.present):
        conclude("skipped", reason)
        journal.place = {}
        return "skipped"
    prepared = False
    try:
        try:
            journal.record("phase", phase="preamble")
            bench.prepare(gnss=needs_gnss(outline))
            prepared = True
            run_preamble(bench, gnss=needs_gnss(outline))
            verdict, reason = _body(bench, stepper, case, score) if outline else ("pass", "")
        except Aborted as abort:
            conclude(worst([score.conclude()[0], "inconc"]), f"Interrupted: {abort}", interrupted=True)
            raise
        except Exception as error:
            verdict, reason = _mishap(bench, error, prepared)
            if score.conclude()[0] == "fail":
                verdict, reason = score.conclude()
        conclude(verdict, reason)
    finally:
        if prepared:
            journal.record("phase", phase="postamble")
            with bench.tidying("finish the postamble"):
                run_postamble(bench)
            _keep_app_log(bench)
        journal.place = {}
    return verdict


def _body(bench: Bench, stepper: Stepper, case: Case, score: Score) -> tuple[Verdict, str]:
    bench.journal.record("phase", phase="body")
    stepper.begin(case.id)
    test = LiveTest(bench, score, stepper)
    try:
        with bench.watched():
            case.body(test)
            test.finish()
    except CaseOver:
        pass
    return score.conclude()


def _keep_app_log(bench: Bench) -> None:
    with bench.clock.shielded(), bench.tidying("read the app's log"):
        if not bench.clock.aborted and (log := bench.mmi.app_log()):
            bench.journal.attach("logcat.txt", log.encode(errors="replace"))


def _mishap(bench: Bench, error: Exception, prepared: bool) -> tuple[Verdict, str]:
    """Gives the verdict for a trouble of the preamble, or for a bug. A step deals with its own troubles."""
    if not isinstance(error, PreambleIncomplete | NotDone | DriverError):
        bench.distrust()
        bench.journal.record("bug", text="".join(traceback.format_exception(error)))
        return "error", f"mcxbench has a bug: {error!r}. The journal has the traceback"
    if prepared:
        bench.keep_screen()
    if isinstance(error, PreambleIncomplete | NotDone | ClientExited | RouteOverrun):
        return "inconc", f"Preamble: {error}"
    reason = bench.explain(error)
    bench.distrust()
    return "error", f"{'Preamble' if prepared else 'Bench set-up'}: {reason}"
