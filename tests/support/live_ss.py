"""The SS on loopback for a raw UE to talk to: alone, or inside a run of a case."""

import queue
import ssl
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from drivers.mmi.vocabulary import ACTIONS
from harness.engine.journal import Journal
from harness.mcptt.recognition import background_findings
from harness.runs.settings import load
from harness.ss.exchange import Exchange
from harness.ss.simulator import SystemSimulator
from tests.support.raw_ue import PATIENCE_S, RawUe
from tests.support.runs import PATIENT, finish, make_run, merged, settings_file

IP_ONLY = ("ip-only", "console-client")
#: Changes to the station `ip-only`: a free port, and short mandated waits.
QUICK = {
    "ss": {"sip_port": 0},
    "virtual": {"time_scale": 0.05},
    "timeouts": {"quiet": 0.05, "hesitate": 0.1, "fix": 0.1, "hold": 0.02},
}


def console(*command, actions, indications=None):
    """Changes to the device `console-client` that put another program in its place."""
    sends = dict.fromkeys(ACTIONS) | {action: {"send": line} for action, line in actions.items()}
    return {
        "mmi": {
            "command": list(map(str, command)),
            "ready": None,
            "actions": sends,
            "indications": indications,
        }
    }


def run_on_ip_only(folder, *cases, station=None, device=None):
    run = make_run(folder, *cases, station=merged(QUICK, station or {}), device=device, shipped=IP_ONLY)
    return finish(run, folder)


class LiveSs:
    def __init__(self, simulator, journal, cleanup):
        self.simulator, self.journal, self._cleanup = simulator, journal, cleanup
        #: The journal's records, but for the messages.
        self.records = []
        journal.listeners.append(lambda record: record["kind"] == "sip" or self.records.append(record))
        self.given = simulator.start()

    @property
    def server(self):
        return self.simulator._server

    def ue(self, transport="tcp", **options):
        given, port = self.given, self.given.sip_port
        if transport == "tls":
            port, options["tls"] = (
                given.tls_port,
                ssl.create_default_context(cadata=given.ca_certificate.decode()),
            )
        return self._cleanup.enter_context(closing(RawUe(given.ss_host, port, transport, **options)))

    def settled(self, read):
        """What `read()` gives once the SS has finished with the message that it has just answered."""
        return self.simulator._call(read)

    def begin_body(self):
        """Turns strict, whatever state the UE is in."""
        state = self.server.state
        if not self.server.expectations.strict:
            self.settled(lambda: state.client.begin_body({one: state.holds(one) for one in state.statuses}))
            self.server.expectations.strict = True

    def expect(self, table, *script):
        """Arms as a step of a test body does."""
        exchange = Exchange(table, script)
        self.begin_body()
        self.simulator.arm(exchange)
        return exchange

    def taken(self, exchange):
        return self.settled(lambda: exchange.arrival)

    def findings(self, exchange, result=None):
        """As a step judges when its time is up, so of the nearest miss if nothing fitted."""
        self.settled(lambda: self.server.give_up(exchange))
        found = exchange.table.judge(exchange.arrival.received)
        return [finding for finding in found if result in (None, finding.result)]

    def failed(self, exchange):
        return [finding.check for finding in self.findings(exchange, "fail")]

    def offences(self):
        return self.settled(lambda: list(self.server.expectations._offences))

    def warnings(self):
        """The checks that the requests which no step took have drawn a warning from."""
        items = self.settled(lambda: list(self.server.expectations._unjudged))
        requests = [one.received for one in items if getattr(one, "received", None) and not one.taken]
        return [finding.check for seen in requests for finding in background_findings(seen)]


@contextmanager
def live_ss(host="127.0.0.1", **device):
    """The keywords change the device file. A bug of the SS fails the test."""
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        station = settings_file(folder, "station", IP_ONLY[0], PATIENT, {"ss": {"host": host, "sip_port": 0}})
        settings = load("all", station, settings_file(folder, "device", IP_ONLY[1], device))
        journal = cleanup.enter_context(closing(Journal(folder, settings.secrets())))
        ss = LiveSs(cleanup.enter_context(closing(SystemSimulator(settings, journal))), journal, cleanup)
        yield ss
        assert not [record["text"] for record in ss.records if record["kind"] == "bug"]


class PlayedRun:
    """A run whose MMI is deaf: the test sees each action in the journal, and plays the UE."""

    def __init__(self, run, cleanup):
        self._cleanup, self._actions = cleanup, queue.SimpleQueue()
        run.listeners.append(self._watch)

    def _watch(self, record):
        if record["kind"] == "ss":
            self._address = record["host"], record["sip_port"]
        elif record["kind"] == "wire" and record["text"] in ACTIONS:
            self._actions.put(record["text"])

    def asked(self, action):
        assert self._actions.get(timeout=PATIENCE_S) == action

    def ue(self, transport="tcp", **options):
        return self._cleanup.enter_context(closing(RawUe(*self._address, transport, **options)))

    def logged_in(self, transport="tcp"):
        self.asked("log_in")
        return self.ue(transport).log_in()

    @property
    def outcome(self):
        return self.future.result(4 * PATIENCE_S)


@contextmanager
def played_run(folder, case, device=None, **timeouts):
    deaf = (sys.executable, "-S", "-c", "import sys; sys.stdin.read()")
    actions = {action: action for action in ACTIONS if action != "log_out"}
    station = merged(QUICK, {"timeouts": timeouts})
    device = console(*deaf, actions=actions) | (device or {})
    run = make_run(folder, case, station=station, device=device, shipped=IP_ONLY)
    with ExitStack() as cleanup, ThreadPoolExecutor(1) as pool:
        played = PlayedRun(run, cleanup)
        played.future = pool.submit(finish, run, folder)
        try:
            yield played
        finally:
            run.abort("the test is over")
