"""The `list` command."""

import json
import sys

import typer

from harness.cli.options import Json
from harness.cli.output import print_columns


def list_cases(context: typer.Context, as_json: Json = False) -> None:
    """List the test cases, plans, stations and devices, or the steps of CASE."""
    from harness.cases.catalogue import all_cases, broken_plug_ins
    from harness.settings.files import available

    for problem in broken_plug_ins():
        print(f"mcxbench: {problem}", file=sys.stderr)
    if context.args:
        _list_steps(" ".join(context.args), as_json)
        return
    cases = all_cases().values()
    names = {f"{kind}s": list(available(kind)) for kind in ("plan", "station", "device")}
    if as_json:
        from harness.settings.load import load_scenario

        scenario = load_scenario()
        listed = [
            {"id": c.id, "title": c.title, "release": c.release, "test_purposes": c.purposes} for c in cases
        ]
        points = {"start": scenario.start, "7": scenario.seven, "8": scenario.eight}
        print(json.dumps({"format": 1, "cases": listed, **names, "gnss_scenarios": {"4": points}}, indent=2))
        return
    rows = [(one.id, str(one.release), str(len(one.purposes)), one.title) for one in cases]
    print_columns([("Case", "Release", "TPs", "Title"), *rows])
    print()
    print_columns([(f"{kind.capitalize()}:", ", ".join(found)) for kind, found in names.items()])


def _list_steps(typed: str, as_json: bool) -> None:
    from harness.cases.catalogue import all_cases
    from harness.runs.header import describe_case
    from harness.runs.settings import load_bench
    from harness.settings.case_ids import case_ids
    from harness.settings.errors import SettingsError, suggest

    cases = all_cases()
    if (case := cases.get(" ".join(case_ids([typed])))) is None:
        raise SettingsError(f"there is no test case '{typed}'. {suggest(typed, cases)}")
    described = describe_case(case, case.outline(load_bench("virtual", "virtual-phone").pixit))
    if as_json:
        print(json.dumps({"format": 1, **described}, indent=2))
        return
    print(f"{case.specification} {case.id}: {case.title} (Release {case.release})\n".lstrip())
    print_columns([(f"TP {number}", text) for number, text in case.purposes.items()])
    print()
    steps = [(step["id"], str(step["tp"] or ""), step["text"]) for step in described["steps"]]
    print_columns([("Step", "TP", "What happens"), *steps])
