"""`init`, `doctor`, `export`, `mmi` and `bench`, as an engineer types them."""

import re
import signal
import socket
import subprocess
import sys
from contextlib import closing
from itertools import takewhile

import pytest
from ruamel.yaml import YAML
from typer.testing import CliRunner

from harness.cli.main import app
from harness.engine.journal import Journal
from harness.engine.provisioning import write_provisioning
from harness.runs.standalone import standalone
from harness.settings.errors import SettingsError
from harness.ss.simulator import SystemSimulator
from tests.support.bench import SHORT, bench_settings
from tests.support.runs import COMMAND, PATIENT, PLAIN, Outcome, settings_file

GROUP_D = "group=sip:group-d@mcptt.example"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def refusing_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def typed(*words):
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def plain_phone(folder, **mmi):
    return "--device", settings_file(folder, "device", "virtual-phone", PLAIN, {"mmi": mmi})


def test_init_says_what_it_wrote_and_then_what_it_kept():
    assert re.search(r"wrote  stations.cmw500-smbv100b.yaml", typed("init").output)
    again = typed("init").output
    assert "kept " in again and "wrote " not in again


def test_doctor_exits_3_with_remedies_for_a_dead_bench(tmp_path, refusing_port):
    nobody = {"address": f"TCPIP::127.0.0.1::{refusing_port}::SOCKET"}
    dead = {"ss": {"sip_port": 0}, "cell": nobody, "gnss": nobody}
    result = typed(
        "doctor",
        "--station",
        settings_file(tmp_path, "station", "cmw500-smbv100b", dead),
        "--device",
        "operator",
    )
    assert result.exit_code == 3
    assert re.search(
        r"cell +link +FAILED .*\*IDN\?.*\n +remedy .*cell.address in .*, line \d+", result.output
    )
    assert re.search(r"5\.8 +no ", result.output)


def test_export_needs_fixed_ports(tmp_path):
    with pytest.raises(
        SettingsError, match=r"virtual.yaml, line \d+: .*ss.sip_port, ss.https_port, ss.proxy_port"
    ):
        typed("export", "given")
    assert not (tmp_path / "given").exists()


def test_export_writes_what_a_run_hands_out_and_overwrites_nothing(tmp_path):
    settings = bench_settings(tmp_path)
    with closing(Journal(tmp_path)) as journal, closing(SystemSimulator(settings, journal)) as ss:
        given = ss.start()
        served = write_provisioning(tmp_path / "served", given, settings.pixit)
    # The SS has chosen its ports, and the initial configuration names those of the two web servers.
    document = given.initial_configuration.decode()
    https, proxy = (re.search(rf"<{tag}>.*?:(\d+)", document)[1] for tag in ("gms", "http-proxy"))
    ports = {"ss": {"sip_port": given.sip_port, "https_port": https, "proxy_port": proxy}}
    ports["ss"]["tls_port"] = given.tls_port
    command = ("export", "given", "--station", settings_file(tmp_path, "station", "virtual", ports))
    assert typed(*command).exit_code == 0
    exported = {path.name: path.read_bytes() for path in (tmp_path / "given").iterdir()}
    assert exported == {path.name: path.read_bytes() for path in served}
    assert {"ca.pem", "initial-configuration.xml", "transport-key.json"} <= exported.keys()
    with pytest.raises(SettingsError, match="already exists"):
        typed(*command)


def test_mmi_tries_entries_in_turn_on_the_virtual_phone(tmp_path):
    station = settings_file(tmp_path, "station", "virtual", PATIENT)
    words = ["log_in", "subscribe_affiliation", "affiliate", GROUP_D, "affiliated", GROUP_D]
    result = typed("mmi", *plain_phone(tmp_path), "--station", station, *words)
    assert result.exit_code == 0
    assert 'affiliated: seen: "sip:user-a@mcptt.example is affiliated to sip:group-d' in result.output
    assert "bench-login-1" not in result.output
    assert "Stages reached: SIP registration, service authorisation" in result.output


@pytest.mark.parametrize("script", ["input(); input()", "input()"], ids=["silent", "exits"])
def test_mmi_exits_1_for_a_log_in_that_does_not_complete(tmp_path, script):
    brief = {"ss": {"sip_port": 0}, "timeouts": {"preamble": 0.3}}
    client = {"mmi": {"command": ["{python}", "-c", script], "ready": None}}
    station = "--station", settings_file(tmp_path, "station", "ip-only", brief)
    device = "--device", settings_file(tmp_path, "device", "console-client", client)
    result = typed("mmi", *station, *device, "log_in", "affiliate")
    assert result.exit_code == 1
    assert re.search("log_in: NOT COMPLETE: .+\nStages reached: none", result.output)
    assert "affiliate" not in result.output


def test_mmi_logs_in_on_a_cabled_bench_only_with_the_cell_and_leaves_rf_off(tmp_path):
    settings = bench_settings(tmp_path, PATIENT, PLAIN | {"modem": {"driver": "adb"}})
    with standalone(settings, tmp_path / "bench") as bench:
        brief = settings_file(
            tmp_path / "brief", "station", str(bench.station), {"timeouts": {"preamble": 0.2}}
        )
        words = "mmi", "--device", bench.device, "--restart", "log_in"
        without = typed(*words, "--station", brief)
        assert without.exit_code == 1 and "give --cell" in without.output
        result = typed(*words, "--station", bench.station, "--cell")
        assert result.exit_code == 0 and "Stages reached: E-UTRA attach, SIP registration" in result.output
        assert not bench.virtual.world.radio.status().cell_on

        bench.virtual.emulators["cell"].faults.inject("error", "CELL:STAT(e)? OFF", times=None)
        bench.virtual.world.radio.switch_cell(None)
        stuck = typed("mmi", "--device", bench.device, "--station", bench.station, "--cell")
        assert stuck.exit_code == 3 and "RF MAY STILL BE ON" in stuck.output


def test_mmi_exits_1_for_an_indication_that_is_not_shown_and_3_for_a_wrong_selector(tmp_path):
    station = "--station", settings_file(tmp_path, "station", "virtual", {"timeouts": {"indication": 0.1}})
    device = plain_phone(tmp_path, timeout=0.5, indications={"affiliated": {"within": None}})
    unseen, wrong = (typed("mmi", *station, *device, name) for name in ("affiliated", "affiliate"))
    assert (unseen.exit_code, wrong.exit_code) == (1, 3)
    assert "affiliated: NOT SEEN" in unseen.output
    assert re.search(r"tap \{id: tab_groups\}.*mmi.actions.affiliate in .*, line \d+", wrong.output)


def test_mmi_leaves_a_running_app_alone_and_its_selectors_work_as_printed(tmp_path):
    with standalone(bench_settings(tmp_path, device=PLAIN), tmp_path / "bench") as bench:
        station = "--station", bench.station
        listed = typed("mmi", *station, "--device", bench.device, "--restart").output
        button = YAML(typ="safe").load(re.search(r"\{.*Log in.*\}", listed)[0])
        profile = {"mmi": {"actions": {"subscribe_alias": [{"tap": button}]}}}
        device = settings_file(tmp_path / "own", "device", str(bench.device), profile)
        assert typed("mmi", *station, "--device", device, "subscribe_alias").exit_code == 0
        after = typed("mmi", *station, "--device", device).output
        assert "force-stop" not in after and "am start" not in after
        assert not bench.virtual.emulators["cell"].received and not bench.virtual.emulators["modem"].received


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["afiliate"], "Did you mean 'affiliate'"),
        (["affiliate", "grop=x"], "no placeholder 'grop'. Did you mean 'group'"),
        (["group=x"], "must follow an action"),
        (["set_location"], r"line \d+: the profile lacks set_location"),
        (["--cell", "--device", "console-client"], "'ip-only' has no cell"),
        (["--device", "operator"], "a person works the device"),
    ],
)
def test_mmi_names_what_is_wrong_with_its_words(words, said):
    with pytest.raises(SettingsError, match=said):
        typed("mmi", *words)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT")
def test_the_bench_serves_doctor_and_a_full_run_until_ctrl_c(tmp_path):
    station = settings_file(tmp_path, "station", "virtual-amarisoft", PATIENT)
    command = [*COMMAND, "bench", "--station", station, "--out", "alone"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as bench:
        try:
            said = "".join(takewhile(lambda line: "Ready" not in line, bench.stdout))
            files = re.search(r'(--station) "(.+)" (--device) "(.+)"', said).groups()
            assert re.search(r'cell +amarisoft +\{mme: "ws://127.0.0.1:\d+"', said)
            assert typed("doctor", *files).exit_code == 0
            assert typed("run", "--case", SHORT, *files, "--out", "out").exit_code == 0
            bench.send_signal(signal.SIGINT)
            assert bench.wait(60) == 0
        finally:
            bench.kill()
    assert Outcome(tmp_path / "out", 0).result["test_model"] == "virtual"
    assert not list((tmp_path / "alone").iterdir())


def test_the_bench_overwrites_no_file(tmp_path):
    settings = bench_settings(tmp_path, device=PLAIN)
    before = settings.files["station"].path.read_bytes()
    with (
        pytest.raises(SettingsError, match=r"station\.yaml cannot be written"),
        standalone(settings, tmp_path),
    ):
        pass
    assert settings.files["station"].path.read_bytes() == before
