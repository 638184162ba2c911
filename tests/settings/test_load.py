import codecs
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness.runs.settings import load
from harness.settings.document import Document
from harness.settings.errors import SettingsError
from harness.settings.files import available
from harness.settings.load import load_device, load_plan, load_station, read

DEVICE = """\
name: handset
description: Gerät für Köln, 5 €
sip: {auth: digest, username: 007, password: pässword}
usim:
  imsi: 001010000000001
  k: 00112233445566778899001122334455
mmi:
  driver: console
  command: [client, 1.10]
"""
STATION = """\
name: bench
cell:
  driver: cmw500
  address: TCPIP::127.0.0.1::5025::SOCKET
  mcc: 001
  mnc: 01
"""


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, content):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def problem(**sources):
    with pytest.raises(SettingsError) as raised:
        load(**sources)
    return str(raised.value)


def test_every_shipped_file_loads():
    cases = load().plan.cases
    assert {"virtual", "ip-only", "cmw500-smbv100b", "amarisoft-gsg"} <= available("station").keys()
    assert [load_plan(read("plan", name), cases).name for name in available("plan")] == list(
        available("plan")
    )
    for name in available("station"):
        assert load_station(read("station", name))[0].name == name
    for name in available("device"):
        assert load_device(read("device", name), cases)[0].name == name


def test_ids_digits_and_keys_stay_the_text_that_was_typed():
    settings = load(station=write("s.yaml", STATION), device=write("d.yaml", DEVICE))
    cell = settings.drivers["cell"].options
    assert (cell.mcc, cell.mnc) == ("001", "01")
    assert (settings.device.sip.username, settings.device.usim.imsi) == ("007", "001010000000001")
    assert settings.device.usim.k.hex() == "00112233445566778899001122334455"
    assert settings.drivers["mmi"].options.command[1] == "1.10"
    assert load_plan(Document(Path("p.yaml"), "cases: [5.10, '5.1']"), ["5.1", "5.10"]).cases == (
        "5.10",
        "5.1",
    )


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (b"", "windows-1252"),
    ],
)
def test_a_file_means_the_same_however_it_was_saved(mark, encoding, line_end):
    saved = mark + DEVICE.replace("\n", line_end).encode(encoding)
    plain = load(station="ip-only", device=write("plain.yaml", DEVICE)).device
    assert load(station="ip-only", device=write("saved.yaml", saved)).device == plain
    assert plain.sip.password == "pässword"


@pytest.mark.parametrize(
    "value",
    ["Войти".encode("cp1251"), "Да".encode("cp1251"), "登录".encode("gbk"), "Köln".encode() + b" \xe9"],
)
def test_another_code_page_is_refused_in_a_value_and_harmless_in_a_comment(value):
    assert "line 2: is neither UTF-8 nor Windows-1252" in problem(
        plan=write("p.yaml", b"cases: [5.8]\ndescription: " + value)
    )
    assert load(plan=write("p.yaml", b"cases: [5.8]  # " + value)).plan.cases == ("5.8",)


def test_a_name_is_the_same_with_its_accents_apart():
    assert load(plan=write("p.yaml", "name: Ko\u0308ln\ncases: [5.8]")).plan.name == "Köln"


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        ("plan", "name:\xa0p\ncases: [5.8]\n", "line 1: a no-break space follows the colon"),
        (
            "station",
            "name: a\ntimeouts:\n  mesage: 3\n",
            "line 3: unknown key 'timeouts.mesage'. Did you mean 'message'?",
        ),
        ("station", "name: a\nname: b\n", "line 2: the key 'name' is repeated; it first stands on line 1"),
        ("station", "ss:\n  sip_port: many\n", "line 2: ss.sip_port: must be a whole number (found 'many')"),
        ("station", "ss: {sip_port: 70000}\n", "line 1: ss.sip_port: must be at most 65535"),
        ("station", "ss: {host: 0.0.0.0}\n", "line 1: ss.host: must be the one address that the UE reaches"),
        ("station", "timeouts: {message: nan}\n", "line 1: timeouts.message: must be a finite number"),
        ("station", "cell: cmw500\n", "line 1: cell: must be a section of 'key: value' lines"),
        ("station", "\ncell: {driver: cmw50}\n", "line 2: no cell driver 'cmw50'. Did you mean 'cmw500'?"),
        ("station", "cell: {driver: none, band: 3}\n", "line 1: unknown key 'cell.band'"),
        ("station", "cell: {drivr: none}\n", "line 1: 'cell.driver' is missing"),
        ("station", STATION + "  bnad: 3\n", "line 7: unknown key 'cell.bnad'. Did you mean 'band'?"),
        ("station", "format: 2\n", "line 1: format: this mcxbench reads format 1"),
        (
            "station",
            "name: a\nss:\n\thost: x\n",
            "line 3: is not valid YAML: a tab stands where YAML needs spaces",
        ),
        ("station", "name: [a\nss: {}\n", "line 2: is not valid YAML"),
        ("station", "name: a\n---\nname: b\n", "line 2: is not valid YAML: a line of --- starts a second"),
        ("station", "name: a\n\x07\n", "line 2: holds the control character U+0007"),
        ("station", "a: &a [*a]\n", "aliases expand too far"),
        ("station", "# nothing\n", "line 1: the file is empty"),
        ("station", "- a\n", "line 1: expected lines of 'key: value'"),
        (
            "plan",
            "name: p\ncases:\n  - 5.8\n  - 5.80\n",
            "line 4: there is no test case '5.80'. Did you mean '5.8'?",
        ),
        ("plan", "cases: [5.8, 5.8]\n", "line 1: case 5.8 is listed twice"),
        ("plan", "cases: []\n", "line 1: cases: must list at least 1"),
        (
            "device",
            DEVICE + "preamble: ful\n",
            "line 10: preamble: 'ful' is not allowed. Did you mean 'full'?",
        ),
        ("device", DEVICE + "protection: {integrity: true}\n", "line 10: protection: needs preamble: full"),
        ("device", DEVICE + "pixit: {px_MCPTT_ID_UserA: x}\n", "Did you mean 'px_MCPTT_ID_User_A'?"),
        (
            "device",
            DEVICE + "pixit: {px_MCPTT_ID_User_A: anna}\n",
            "line 10: pixit.px_MCPTT_ID_User_A: must be a sip:",
        ),
        (
            "device",
            DEVICE + "pixit: {px_MCPTT_ID_User_A: 'sip:a@b:x:y'}\n",
            "px_MCPTT_ID_User_A: must be a sip:",
        ),
        (
            "device",
            DEVICE + "pixit: {px_MCPTT_ID_User_B: 'sip:user-a@mcptt.example'}\n",
            "line 10: px_MCPTT_ID_User_A and",
        ),
        (
            "device",
            DEVICE + "  actions: {log_in: {sned: x}}\n",
            "'mmi.actions.log_in.sned'. Did you mean 'send'?",
        ),
        (
            "device",
            DEVICE + "  actions: {log_in: {send: {username}}}\n",
            "line 10: a key inside { } lacks its colon. If it is text, put quotes",
        ),
        ("device", DEVICE + "documents: {user_profile: gone.xml}\n", "line 10: gone.xml: no such file"),
        ("device", DEVICE + "not_applicable: [5.99]\n", "line 10: there is no test case '5.99'"),
        ("device", "name: d\n", "line 1: 'mmi' is missing"),
    ],
)
def test_a_problem_is_named_with_file_line_and_cause(kind, text, expected):
    message = problem(**{"station": "ip-only", kind: write("mine.yaml", text)})
    assert message.startswith("mine.yaml, line ")
    assert expected in message


def test_the_problems_of_all_files_come_at_once():
    message = problem(
        plan=write("p.yaml", "cases: [9]"), station=write("s.yaml", "sss: {}\ncell: {driver: x}")
    )
    assert [line.partition(":")[0] for line in message.splitlines()] == [
        "p.yaml, line 1",
        "s.yaml, line 1",
        "s.yaml, line 2",
    ]


def test_a_wrong_key_is_not_repeated_in_the_message():
    message = problem(station="ip-only", device=write("d.yaml", DEVICE.replace("4455\n", "44zz\n")))
    assert "line 6: usim.k: must be pairs of hex digits" in message
    assert "001122" not in message


def test_a_missing_file_or_name_comes_with_the_nearest():
    write("stations/bench-1.yaml", STATION)
    assert problem(station="bench1") == "there is no station 'bench1' in stations/. Did you mean 'bench-1'?"
    assert problem(station="stations/bench1.yaml").endswith("no such file. Did you mean 'bench-1.yaml'?")
    assert "cannot be read" in problem(station="stations/")


def test_the_working_folder_hides_a_shipped_name():
    write("testplans/all.yml", "cases: [5.5]")
    assert load().plan.cases == ("5.5",)


def test_a_device_overrides_the_pixit_and_cases_replace_the_plan():
    device = write("d.yaml", DEVICE + "pixit: {px_MCPTT_ID_User_A: 'tel:+4412'}\n")
    settings = load(station="ip-only", device=device, cases=["5.9", "5.3", "5.9"])
    assert (settings.pixit.user_a, settings.pixit.user_b) == ("tel:+4412", "sip:user-b@mcptt.example")
    assert settings.plan.cases == ("5.9", "5.3")


def test_anchors_merge_and_an_empty_section_takes_its_defaults():
    text = "timeouts:\n  <<: {message: 7, indication: 8}\n  indication: 9\nss:\n  # host: ::1\n"
    station, _ = load_station(Document(Path("s.yaml"), text))
    assert (station.timeouts.message, station.timeouts.indication, station.ss.host) == (7, 9, "127.0.0.1")


def test_emulators_and_real_things_do_not_mix():
    assert "cannot reach the device 'handset'" in problem(device=write("d.yaml", DEVICE))
    assert "cannot reach the emulated phone" in problem(station=write("s.yaml", STATION))


def test_the_recorded_settings_hold_no_secret():
    settings = load(station="ip-only", device=write("d.yaml", DEVICE.replace("1.10", "--pw=pässword")))
    assert {"pässword", "00112233445566778899001122334455", "bench-login-1"} <= set(settings.secrets())
    assert not [secret for secret in settings.secrets() if secret in str(settings.record())]


def test_the_alias_area_holds_location_7_and_no_other_point():
    scenario = load().scenario
    depths = [
        round(scenario.metres_inside(point)) for point in (scenario.start, scenario.seven, scenario.eight)
    ]
    assert depths == [-50, 50, -50]
    assert [round(scenario.metres_inside(corner)) for corner in scenario.alias_area] == [0] * 4


@given(st.binary(max_size=60) | st.text("ab:-[]{}&*!|>'\"%@`#?, \n\t<\\", max_size=40).map(str.encode))
def test_any_bytes_give_settings_or_a_named_problem(content):
    try:
        assert load_station(read("station", write("any.yaml", content)))[0].format == 1
    except SettingsError as error:
        assert str(error).startswith("any.yaml, line ")
