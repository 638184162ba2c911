"""The `list` command."""

import json
import sys

from harness.cli.options import Json
from harness.cli.output import print_columns


def list_cases(as_json: Json = False) -> None:
    """List the test cases, plans, stations and devices."""
    from harness.cases.catalogue import all_cases, broken_plug_ins
    from harness.settings.files import available

    for problem in broken_plug_ins():
        print(f"mcxbench: {problem}", file=sys.stderr)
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
    rows = [(case.id, str(case.release), str(len(case.purposes)), case.title) for case in cases]
    print_columns([("Case", "Release", "TPs", "Title"), *rows])
    print()
    print_columns([(f"{kind.capitalize()}:", ", ".join(found)) for kind, found in names.items()])
