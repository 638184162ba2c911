import json
import shutil
import stat

import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

from harness.cases.catalogue import all_cases
from harness.runs.settings import load
from harness.settings import scaffold as module
from harness.settings.document import Document
from harness.settings.errors import SettingsError
from harness.settings.files import FOLDERS, available, shipped_folder
from harness.settings.load import load_device, load_plan, load_station
from harness.settings.scaffold import scaffold

CMW = "cell: {driver: cmw500, address: 'TCPIP::127.0.0.1::1::SOCKET', %s}"
SMBV = "gnss: {driver: smbv100b, address: 'TCPIP::127.0.0.1::1::SOCKET', %s}"
OPERATOR = "mmi: {driver: operator}\n"
CONSOLE = "mmi: {driver: console, command: [client, 5], actions: {%s}}"
LOADERS = {
    "plan": lambda document: load_plan(document, all_cases()),
    "station": load_station,
    "device": lambda document: load_device(document, all_cases()),
}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    assert all(written for _, written in scaffold(folder, all_cases()))
    return folder


def complaints(schema_file, text):
    """As an editor sees the file: its scalars have types."""
    schema = json.loads(schema_file.read_text(encoding="utf-8"))
    data = json.loads(json.dumps(YAML(typ="safe", pure=True).load(text), default=str))
    return [error.message for error in Draft7Validator(schema).iter_errors(data)]


def test_every_copy_names_a_schema_that_accepts_it(lab):
    copies = list(lab.rglob("*.yaml"))
    shipped = {path.name for kind in FOLDERS for path in available(kind).values()}
    assert {path.name for path in copies} == shipped
    for path in copies:
        text = path.read_text(encoding="utf-8")
        modeline, comment = text.splitlines()[:2]
        assert comment.startswith("# ")
        assert complaints(path.parent / modeline.removeprefix("# yaml-language-server: $schema="), text) == []
    for path in lab.glob("schemas/*"):
        Draft7Validator.check_schema(json.loads(path.read_text(encoding="utf-8")))


@pytest.mark.parametrize("station", ["cmw500-smbv100b", "amarisoft-gsg"])
def test_the_real_stations_load_from_the_lab_and_stay_on_loopback(lab, monkeypatch, station):
    monkeypatch.chdir(lab)
    settings = load(station=station, device="operator")
    document = settings.files["station"]
    assert document.path.resolve().is_relative_to(lab.resolve())
    addresses = [
        line
        for line in document.text.splitlines()
        if line.split(":")[0].strip() in ("host", "address", "mme", "enb")
    ]
    assert len(addresses) >= 3
    assert all("127.0.0.1" in line.partition("#")[0] and "CHANGE" in line for line in addresses)


@pytest.mark.parametrize(
    ("kind", "text", "good"),
    [
        ("plan", "cases: [5.8, 6.1.4.1]", True),
        ("plan", "name: 2024\ndescription:\ncases: ['5.8']", True),
        ("plan", "cases: []", False),
        ("plan", "case: [5.8]", False),
        ("station", CMW % "mcc: 001, mnc: 01, band: '14', reset: no, level: '-85.5', earfcn: ", True),
        ("station", SMBV % "start_time: 2020-09-17 23:40:00, systems: [gps, galileo]", True),
        ("station", "cell:\ntimeouts:\nvirtual:\nss: {sip_port: '5060'}", True),
        ("station", CMW % "mme_code: 1", False),
        ("station", CMW % "tac: many", False),
        ("station", SMBV % "mode: live", False),
        ("station", "cell: {driver: cmw500}", False),
        ("station", "cell: {driver: cmw}", False),
        ("station", "cell: {driver: none, band: 14}", False),
        ("device", OPERATOR + "imei: 351234567890123\nusim: {imsi: 001010123456789, amf: 8000}", True),
        ("device", OPERATOR + "not_applicable: [5.9]\nlogin: {password: 1234}\nmodem:", True),
        ("device", OPERATOR + "preamble: ful", False),
        ("device", CONSOLE % "log_in: {send: 1}", True),
        ("device", CONSOLE % "login: {send: a}", False),
        ("device", CONSOLE % "log_in: {sent: a}", False),
        ("device", "mmi: {driver: none}", False),
    ],
)
def test_schema_and_loader_agree(lab, kind, text, good):
    try:
        loads = bool(LOADERS[kind](Document(lab / "typed.yaml", text)))
    except SettingsError:
        loads = False
    assert (loads, not complaints(lab / f"schemas/{kind}.json", text)) == (good, good)


def test_what_is_there_is_kept(tmp_path):
    own = [tmp_path / "stations/virtual.yaml", tmp_path / "stations/ip-only.yml"]
    own[0].parent.mkdir()
    for path in own:
        path.write_text("name: mine", encoding="utf-8")
    assert {path for path, written in scaffold(tmp_path, []) if not written} == set(own)
    assert [path.read_text(encoding="utf-8") for path in own] == ["name: mine"] * 2
    assert not (tmp_path / "stations/ip-only.yaml").exists()


def test_copies_of_a_read_only_installation_can_be_edited(tmp_path, monkeypatch):
    source = shutil.copytree(shipped_folder() / "testplans", tmp_path / "shipped/testplans")
    for path in source.iterdir():
        path.chmod(0o444)
    monkeypatch.setattr(module, "shipped_folder", lambda: source.parent)
    list(scaffold(tmp_path / "lab", []))
    assert (tmp_path / "lab/testplans/all.yaml").stat().st_mode & stat.S_IWUSR


def test_a_file_in_place_of_the_folder_is_bad_usage(tmp_path):
    (tmp_path / "lab").touch()
    with pytest.raises(SettingsError, match="cannot be made"):
        list(scaffold(tmp_path / "lab", []))
