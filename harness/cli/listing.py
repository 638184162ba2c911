"""`list` and `faults`."""

import json
from collections.abc import Sequence

from harness.cli.options import Json


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def list_cases(as_json: Json = False) -> None:
    """List the test cases, plans, stations and devices."""
    from harness.cases.catalogue import all_cases
    from harness.settings.files import available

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


def faults(as_json: Json = False) -> None:
    """List the faults that `run --fault` can give the reference client."""
    from harness.virtual.client.faults import FAULTS

    if as_json:
        keys = ("name", "case", "tp", "step", "description")
        print(json.dumps([{key: getattr(fault, key) for key in keys} for fault in FAULTS.values()], indent=2))
        return
    rows = [(f.name, f.case, str(f.tp or "-"), f.step or "-", f.description) for f in FAULTS.values()]
    print_columns([("Fault", "Case", "TP", "Step", "What the client does"), *rows])
