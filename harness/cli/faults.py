"""The `faults` command."""

import json

from harness.cli.options import Json
from harness.cli.output import print_columns


def faults(as_json: Json = False) -> None:
    """List the faults that `run --fault` can give the reference client."""
    from harness.virtual.client.faults import FAULTS

    if as_json:
        keys = ("name", "case", "tp", "step", "description")
        print(json.dumps([{key: getattr(fault, key) for key in keys} for fault in FAULTS.values()], indent=2))
        return
    rows = [(f.name, f.case, str(f.tp or "-"), f.step or "-", f.description) for f in FAULTS.values()]
    print_columns([("Fault", "Case", "TP", "Step", "What the client does"), *rows])
