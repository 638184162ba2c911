"""Debian's adb, as a server between the drivers and the emulated phone, and as a client of the bench.

Each test has a network namespace of its own, since an adb server looks for emulators on local ports.
"""

import os
import subprocess
from contextlib import ExitStack, closing, contextmanager

import pytest

from drivers.base import Clock
from drivers.errors import LinkError
from drivers.mmi.android.link import phones
from drivers.mmi.android.profile import AdbServer
from harness.runs.standalone import standalone
from tests.support.adb_daemon import AdbDaemon
from tests.support.bench import bench_settings
from tests.support.namespaces import in_namespaces
from tests.support.outside import program
from tests.support.phone import phone_rig
from tests.support.runs import PATIENT, PLAIN, run_cases

#: Nothing else is in the namespace, so the port is free.
SERVER = {"host": "127.0.0.1", "port": 15037}


def adb(home, server, *words, typed=""):
    command = [program("adb"), "-H", server["host"], "-P", str(server["port"]), *words]
    done = subprocess.run(
        command, env=environment(home), input=typed, capture_output=True, text=True, timeout=60, check=False
    )
    return done.returncode, (done.stdout + done.stderr).strip()


def environment(home):
    return {"HOME": str(home), "TMPDIR": str(home), "ADB_USB": "0", "PATH": os.environ["PATH"]}


def states():
    try:
        return {phone.serial: phone.state for phone in phones(AdbServer(**SERVER))}
    except LinkError:
        return None


@contextmanager
def real_server(home, phone, *, authorised=True):
    """Yields the driver options that reach the emulated phone through a real adb server."""
    command = [program("adb"), "-P", str(SERVER["port"]), "nodaemon", "server"]
    with ExitStack() as stack:
        daemon = stack.enter_context(closing(AdbDaemon(phone.options(), authorised=authorised)))
        daemon.start()
        server = stack.enter_context(
            subprocess.Popen(command, env=environment(home), stderr=subprocess.DEVNULL)
        )
        stack.callback(server.kill)
        assert Clock().poll(lambda: states() is not None, 60)
        serial = f"127.0.0.1:{daemon.port}"
        adb(home, SERVER, "connect", serial)
        assert Clock().poll(lambda: states().get(serial) == ("device" if authorised else "unauthorized"), 60)
        yield {"adb": SERVER, "serial": serial}


@in_namespaces
def test_a_case_passes_through_a_real_adb_server(tmp_path):
    settings = bench_settings(tmp_path, PATIENT, PLAIN | {"modem": {"driver": "adb"}})
    with (
        standalone(settings, tmp_path / "bench") as bench,
        real_server(tmp_path, bench.virtual.emulators["mmi"]) as through,
    ):
        files, device = (str(bench.station), str(bench.device)), {"mmi": through, "modem": through}
        outcome = run_cases(tmp_path / "run", "6.1.4.1", shipped=files, device=device)
    assert outcome.verdicts == {"6.1.4.1": "pass"}
    identities = {record["role"]: record["identity"] for record in outcome.records("identity")}
    assert (identities["mmi"]["serial"], identities["modem"]["imei"]) == (
        through["serial"],
        "001234567890128",
    )


@in_namespaces
def test_a_real_adb_servers_refusals_are_understood(tmp_path):
    with phone_rig() as rig, real_server(tmp_path, rig.phone, authorised=False) as through:
        with pytest.raises(LinkError, match=r"is unauthorised.*allow USB debugging"):
            rig.driver(**through).open()
        with pytest.raises(LinkError, match="is not known to the adb server"):
            rig.driver(**through | {"serial": "OTHER"}).open()


@in_namespaces
def test_the_real_adb_client_works_against_the_virtual_bench(tmp_path):
    with standalone(bench_settings(tmp_path, device=PLAIN), tmp_path / "bench") as bench:
        phone = bench.virtual.emulators["mmi"]

        def ask(*words, typed=""):
            return adb(tmp_path, phone.options()["adb"], *words, typed=typed)

        assert ask("devices", "-l")[1].split()[4:8] == [
            phone.serial,
            "device",
            "product:virtual",
            "model:Virtual_phone",
        ]
        assert ask("get-state") == ask("-s", phone.serial, "wait-for-device", "get-state") == (0, "device")
        assert ask("shell", "getprop", "ro.product.model") == (0, "Virtual phone")
        assert ask("-s", phone.serial, "shell", "frobnicate")[0] == 127
        assert ask("shell", typed="echo one\necho two\n") == (0, "one\ntwo")
        assert "'OTHER' not found" in ask("-s", "OTHER", "get-state")[1]
