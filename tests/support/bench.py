"""For tests that let a bench go wrong in the middle of a run."""

import atexit
from contextlib import ExitStack

from harness.runs.reserved_port import reserved_port
from harness.runs.settings import load_bench
from harness.settings.load import read
from tests.support.runs import PLAIN, make_run, merged, settings_file

SHORT = "6.1.4.1"
AMARISOFT = ("virtual-amarisoft", "virtual-phone")
CMX500 = ("virtual-cmx500", "virtual-phone")
_RESERVED = ExitStack()
atexit.register(_RESERVED.close)


def plain_run(folder, *cases, device=None, **arguments):
    return make_run(folder, *cases, device=merged(PLAIN, device or {}), **arguments)


def idle_at_step_1():
    """Gives device overrides under which a preamble ends only once the app says that it is logged in.

    Otherwise the release may overtake the last 200, which connects the phone again, and step 1 has no set-up.
    """
    steps = read("device", "virtual-phone").data["mmi"]["actions"]["log_in"]
    logged_in = {"wait": {"text": "Logged in as sip:user-a@mcptt.example"}}
    return {"mmi": {"actions": {"log_in": [*steps, logged_in]}}}


def bench_settings(folder, station=None, device=None, shipped=("virtual", "virtual-phone")):
    return load_bench(
        settings_file(folder, "station", shipped[0], station),
        settings_file(folder, "device", shipped[1], device),
    )


def texts(outcome, kind):
    return "\n".join(record["text"] for record in outcome.records(kind))


def transmitting(virtual):
    """What is still on, as the emulated world has it."""
    modem, world = virtual.emulators["modem"], virtual.world
    state = {
        "cell": world.radio.status().cell_on,
        "gnss": world.sky.signal() is not None or world.sky.mock is not None,
        "test mode": modem.test_mode,
    }
    return {name for name, on in state.items() if on}


def free_port():
    """Gives a port that stays reserved until the tests end."""
    return _RESERVED.enter_context(reserved_port())
