import json

import pytest

from harness.reports.compare import compare
from tests.support.journals import Script
from tests.support.runs import mcxbench


def run(state):
    """A run in which test purpose 2 of 5.8 has this state."""
    if state == "absent":
        return Script("5.9")
    if state == "skipped":
        return Script().begin().conclude("skipped", "no cell").end()
    if state == "not_run":
        return Script().end("Ctrl-C")
    return Script().attempt(*(["inconc"] if state == "not_reached" else ["pass", state])).end()


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [
        *(("pass", state, "regression") for state in ("fail", "inconc", "error", "not_reached")),
        *((state, "pass", "fix") for state in ("fail", "inconc", "error", "not_reached")),
        *(("pass", state, "dropped") for state in ("absent", "skipped", "not_run")),
        ("absent", "fail", "new"),
        ("skipped", "pass", "new"),
        ("fail", "error", "changed"),
        ("fail", "fail", None),
        ("pass", "pass", None),
        ("skipped", "absent", None),
    ],
)
def test_each_change_of_a_test_purpose_has_its_kind(old, new, kind):
    comparison = compare(run(old).result, run(new).result)
    changes = [(c.kind, c.old, c.new) for c in comparison.changes if (c.case, c.tp) == ("5.8", "2")]
    assert changes == ([(kind, old, new)] if kind else [])
    assert comparison.exit_status == (3 if new == "not_run" else kind == "regression")


def test_one_bad_repeat_is_a_regression_with_its_own_reason():
    new = Script(repeat=2).attempt("pass", "pass").attempt("fail", "error").end()
    reasons = [change.reason for change in compare(run("pass").result, new.result).of("regression")]
    assert reasons == ["Step 1: it is fail", "Step 2: it is error"]


def test_differences_that_may_explain_a_change_are_listed():
    old, new = Script(device="a").attempt("pass", "pass"), Script(device="b", test_model="eutra")
    for script, version in ((old, "1.0"), (new, "1.1")):
        script.add("identity", role="mmi", driver="android", identity={"app_version": version})
        script.add("deviation", text="No IPsec")
    old.add("deviation", text="Protection is off")
    assert compare(old.result, new.result).differences == [
        "Device: a -> b",
        "Test model: ipcan -> eutra",
        "The mmi's app_version: 1.0 -> 1.1",
        "Deviation only in the old run: Protection is off",
        "The new run is incomplete",
        "The new run is partial: 0 of 1 cases of plan x ran",
    ]


def test_the_command_exits_1_on_a_regression_0_on_a_fix_and_2_without_a_run(tmp_path):
    good, bad = run("pass").save(tmp_path / "good"), run("fail").save(tmp_path / "bad")
    worse = mcxbench("compare", good, bad, cwd=tmp_path)
    assert (worse.returncode, worse.stdout.splitlines()[:2]) == (
        1,
        ["Regressions", "  5.8 TP 2: pass -> fail  Second"],
    )
    better = mcxbench("compare", bad, good, "--json", cwd=tmp_path)
    assert (better.returncode, json.loads(better.stdout)["changes"][0]["kind"]) == (0, "fix")
    neither = mcxbench("compare", good, tmp_path, cwd=tmp_path)
    assert (neither.returncode, "is not a run's folder" in neither.stderr) == (2, True)
