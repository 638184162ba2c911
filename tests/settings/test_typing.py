"""Settings as people type them: each is read as meant, or draws a message that names the cause."""

import re
from datetime import UTC, datetime
from pathlib import Path

import pytest

from harness.runs.settings import load, load_bench
from harness.settings.document import Document
from harness.settings.errors import SettingsError
from harness.settings.files import shipped_folder
from harness.settings.load import load_scenario

OPERATOR = "mmi: {driver: operator}\n"
CONSOLE = "mmi:\n  driver: console\n  command: "
CELL = "cell:\n  driver: CMW500\n  address: TCPIP::127.0.0.1::1::SOCKET\n  "
GNSS = "gnss:\n  driver: SMBV 100B\n  address: TCPIP::127.0.0.1::1::SOCKET\n  "
# Test set 1 of TS 35.207.
K, OP = "465b5ce8b199b49faa5f0a2ee238a6bc", "cdc202d5123e20f62b6d676ac72cb318"
OPC = "cd63cb71954a9f4e48a5994e37a02baf"


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def typed(station="name: s", device=OPERATOR, **others):
    texts = {"station": station, "device": device, **others}
    return load(**{kind: Document(Path(f"{kind}.yaml"), text) for kind, text in texts.items()})


def problem(**texts):
    with pytest.raises(SettingsError) as raised:
        typed(**texts)
    return str(raised.value)


def route(start, seven="[35.744167, 139.696940]", eight="[35.744167, 139.698045]"):
    return f"scenarios:\n  4:\n    stand_in: No\n    start: {start}\n    7: {seven}\n    8: {eight}\n"


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("30s", 30), ("30 Sec", 30), ("500 ms", 0.5), ("2 min", 120), ("1,5", 1.5), ("1e1", 10)],
)
def test_a_time_may_have_its_unit(text, seconds):
    assert typed(f"timeouts:\n  message: {text}").station.timeouts.message == seconds


@pytest.mark.parametrize(
    ("section", "key", "text", "value"),
    [
        (CELL, "level", "-85 dBm", -85),
        (CELL, "level", "\N{MINUS SIGN}85.5dBm/15 kHz", -85.5),
        (CELL, "cable_loss", "3 dB", 3),
        (CELL, "bandwidth", "10 MHz", 10),
        (CELL, "band", "B14", 14),
        (CELL, "tac", "0x10", 16),
        (CELL, "inactivity", "2 min", 120),
        (CELL, "ip_version", "IPv4v6", "ipv4v6"),
        (GNSS, "systems", "GPS, Galileo", ("gps", "galileo")),
        *(
            (GNSS, "start_time", text, datetime(2020, 9, 17, 23, 40, tzinfo=UTC))
            for text in (
                "20200917234000",
                "202009172340",
                "20200917T234000Z",
                "2020-09-17 23:40 UTC",
                "1600386000",
            )
        ),
    ],
)
def test_a_drivers_options_may_have_units_and_any_case(section, key, text, value):
    settings, role = typed(f"{section}{key}: {text}"), section[:4]
    found = getattr(settings.drivers[role].options, key)
    assert (found.replace(tzinfo=found.tzinfo or UTC) if key == "start_time" else found) == value
    assert getattr(settings.station, role).driver in ("cmw500", "smbv100b")


def test_a_device_file_may_be_typed_from_a_data_sheet():
    device = typed(
        device=f"{OPERATOR}sip: {{auth: AKA}}\nimei: 35 123456-789012 3\npreloaded: Group Key\n"
        f"usim: {{IMSI: 001 01 0000000001, Ki: '#H{K.upper()}', OP: 0x{OP}}}"
    ).device
    assert (device.sip.auth, device.imei, device.preloaded) == ("aka", "351234567890123", ("group key",))
    assert (device.usim.imsi, device.usim.algorithm, device.usim.opc.hex()) == (
        "001010000000001",
        "milenage",
        OPC,
    )


def test_op_is_masked_and_opc_implies_milenage():
    assert not {OP, OPC} & set(
        re.findall(r"\w+", str(typed(device=f"{OPERATOR}usim: {{k: {K}, op: {OP}}}").record()))
    )
    assert typed(device=f"{OPERATOR}usim: {{algorithm: , opc: {OPC}}}").device.usim.algorithm == "milenage"
    assert "k" not in typed(device=f"{OPERATOR}usim: {{k: }}").device.usim.model_fields_set


@pytest.mark.parametrize("text", ["5.8, 5.9", "TC 5.8 TC 5.9", "[TC 5.8, tc5.9]", "5.8 5.9"])
def test_cases_may_be_listed_in_any_usual_way(text):
    assert (
        typed(plan=f"cases: {text}").plan.cases == load(cases=[text.strip("[]")]).plan.cases == ("5.8", "5.9")
    )


@pytest.mark.parametrize(
    "start",
    [
        "[35°44'39\"N, 139°41'45\"E]",
        "[35 degrees 44 minutes 39 seconds north, 139 degrees 41 minutes 45 seconds east]",
        "N 35° 44\N{PRIME} 39\N{DOUBLE PRIME} E 139° 41\N{PRIME} 45\N{DOUBLE PRIME}",
        "35 44 39 N 139 41 45 E",
        "{latitude: '35:44:39', longitude: 139° 41.75'}",
    ],
)
def test_a_point_may_be_in_degrees_minutes_and_seconds(start):
    point = load_scenario(Document(Path("g.yaml"), route(start))).start
    assert point == pytest.approx((35.7441667, 139.6958333), abs=1e-7)


def test_south_and_west_are_negative_even_within_the_first_degree():
    text = route("[0°30'0\"S, -0°30'0\"]", "[-0.501, -0.5]", "[-0.502, 0.5 W]")
    assert load_scenario(Document(Path("g.yaml"), text)).start == (-0.5, -0.5)


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("scenarios", route("[35.744167, -139.695834]"), "a leg of the route is 7,275 km long"),
        ("scenarios", route("[139°41'45\"E, 35°44'39\"N]"), "The latitude comes first"),
        ("scenarios", route("[35°64'39\"N, 139°41'45\"E]"), "must be below 60"),
        ("scenarios", route("[-35°44'39\"S, 139.69]"), "one sign or one compass point"),
        ("scenarios", route("[35,744167, 139,695834]"), "must be a latitude and a longitude"),
        ("station", "timeouts: {message: 30 dBm}", "must be a number of seconds (found '30 dBm')"),
        ("station", "timeouts:\n  message: 1,000", "must be a number of seconds"),
        ("station", "timeouts:\n  message: 1 000", "must be a number of seconds"),
        ("station", CELL + "level: -85 dB", "must be a number of dBm"),
        ("station", CELL + "level: 85 dBm", "must be at most 0 dBm"),
        ("station", GNSS + "start_time: 2020", "must be a date and a time"),
        ("station", GNSS + "start_time: 20201317234000", "must be a date and a time"),
        ("station", GNSS + "start_time: 01/02/2020", "must be a date and a time"),
        ("station", "ss: {names: 'https://idms.example'}", "must be a host name"),
        ("station", "ss: {dns_port: 53}", "dns_port needs names"),
        ("device", OPERATOR + "imei: 1234", "must be 14 to 16 digits"),
        ("device", OPERATOR + f"usim: {{k: {K}, op: {OP}, opc: {OP}}}", "Give only one of op and opc"),
        ("device", OPERATOR + "usim:\n  amf: #H8000", "for a comment"),
        ("device", CONSOLE + r'["C:\tools\new.exe"]', "Use single quotes"),
        ("device", CONSOLE + r'["C:\Users\me\client.exe"]', "Use single quotes"),
        ("device", CONSOLE + r'[client, "bin\run.bat"]', "Use single quotes"),
        ("device", CONSOLE + '[client]\n  ready: "\\bready\\b"', "Use single quotes"),
        ("device", CONSOLE + "client --verbose", "must be a list"),
        ("device", OPERATOR + "meta: {note: cracked, rebuilt}", "a comma ends a value"),
        ("device", OPERATOR + "protection: {integrity}", "lacks its colon"),
        ("device", OPERATOR + 'login:\n  username: "CORP\\anna"', "Use single quotes"),
        ("device", OPERATOR + "login:\n  password:Secret1", "each with a colon and then a space"),
        ("device", OPERATOR + "sip:\n  auth: aka\n  release: 15", "does not belong under 'sip'"),
        ("station", "timeouts: {message:30}", "lacks the space after it"),
        ("station", "timeouts:\nmessage: 30", "meant for 'timeouts', indent it"),
        ("station", CELL + "level: - 85", "Delete the space"),
        ("station", GNSS + "start_time: 2020", "23:40:00 (found '2020')"),
        ("scenarios", route("[139.695834, 35.744167]"), "The latitude comes first"),
        ("device", "mmi: {driver: android, adb: {host: h, port: 1}, serial: s, package: a b}", "mmi.package"),
    ],
)
def test_what_cannot_be_read_as_meant_is_refused_in_plain_words(kind, text, cause):
    message = problem(**{kind: text})
    assert cause in message
    assert not re.search(r"should|Input|pattern|\^|\\w|while (parsing|scanning)|Value error", message)


@pytest.mark.parametrize("key", ["login:\n  password", "usim:\n  k", "usim:\n  OPc"])
@pytest.mark.parametrize(
    "value",
    [*(f"{sign}Secret1" for sign in "!&#*@`%|>"), "!!Secret1", "&Secret1 x", "!Secret1 x", "! Secret1"],
)
def test_a_secret_that_yaml_would_swallow_is_refused_and_not_shown(key, value):
    message = problem(device=f"{OPERATOR}{key}: {value}\n")
    assert message.startswith("device.yaml, line 3: ")
    assert "single quotes" in message
    assert "ecret1" not in message


def test_yaml_that_was_always_read_rightly_still_is():
    settings = typed(
        device=CONSOLE + r"""["C:\\tools\\new.exe", 'C:\new', !!str 5, &spare x]"""
        '\n  actions: {log_in: {send: "user:\\tanna\\r"}}\n'
        "sip: {auth: digest, username: a, password: &same '#Secret1'}\n"
        "login:\n  username: # the default\n  password: *same\n"
    )
    options = settings.drivers["mmi"].options
    assert options.command == (r"C:\tools\new.exe", r"C:\new", "5", "x")
    assert options.actions["log_in"].send == "user:\tanna\r"
    assert (settings.device.login.password, settings.warnings) == ("#Secret1", ())


@pytest.mark.parametrize(
    ("texts", "doubt"),
    [
        ({"device": OPERATOR + "login:\n  password: Secret #1"}, "line 3: password: YAML takes #"),
        ({"device": OPERATOR + "login:\n  username: #anna"}, "line 3: username: YAML takes #"),
        ({"device": OPERATOR + f"usim: {{algorithm: xor, opc: {OPC}}}"}, "xor uses neither op nor opc"),
        ({"device": OPERATOR + "login: {password: null}"}, "YAML takes this for no value"),
        ({"device": OPERATOR + "login:\n  password: # Secret1"}, "line 3: password: YAML takes this for no"),
        ({"device": OPERATOR + "login:\n  password: \u201cSecret1\u201d"}, "curly quotation marks"),
        ({"device": OPERATOR + 'login:\n  password: "Sec\\x41t"'}, "Use single quotes"),
        ({"device": OPERATOR + "login:\n  username: anna\u200b"}, "invisible character U+200B"),
        ({"device": OPERATOR + "login:\n  username: a\n   password b"}, "line 3: username: the next line"),
        ({"device": CONSOLE + '["tools\\run"]'}, "Use single quotes"),
        ({"device": OPERATOR + "sip: {username: a, password: b}"}, "only with auth: digest"),
        ({"station": "devices:\n  -a\n  -b"}, "the next line counts as a part"),
        ({"station": "virtual:\n  # time_scale: 1"}, "Write virtual: {}"),
        ({"station": "name: ip-only"}, "filed as one station's"),
        ({"plan": "name: all\ncases: [5.8]"}, "filed as one plan's"),
        ({"device": OPERATOR + "name: mcop"}, "line 2: the name 'mcop' is also that of"),
        ({"scenarios": route("[35.754167, 139.695834]")}, "a leg of the route is 1,116 m long"),
    ],
)
def test_what_may_not_be_meant_draws_a_warning(texts, doubt):
    (warning,) = typed(**texts).warnings
    assert doubt in warning


def test_a_copy_with_the_old_name_draws_a_warning_and_a_name_of_its_own_none():
    for stem, name in ("first", "Phone 7+"), ("copy", "Phone 7+"), ("third", "Phone 7"):
        Path(f"{stem}.yaml").write_text(f"name: {name}  # the phone\n{OPERATOR}")
    assert "is also that of first.yaml" in load(station="ip-only", device="copy.yaml").warnings[0]
    assert load(station="ip-only", device="third.yaml").warnings == ()


@pytest.mark.parametrize(
    "text", ["2020/9/17 23:40", "17th September 2020, 23:40:00 UTC", "Sep 17 2020 23:40"]
)
def test_a_date_may_be_spelt_out(text):
    start = typed(f"{GNSS}start_time: {text}").drivers["gnss"].options.start_time
    assert start == datetime(2020, 9, 17, 23, 40, tzinfo=UTC)


def test_a_release_and_a_stage_may_be_spelt_as_3gpp_spells_them():
    device = typed(device=OPERATOR + "release: Rel-15\npreloaded: KMS initialization").device
    assert (device.release, device.preloaded) == (15, ("KMS initialisation",))


def test_a_file_anywhere_in_a_lab_folder_brings_that_labs_pixit(tmp_path):
    make_lab(tmp_path / "lab", "anna")
    Path("lab/spare.yaml").write_text("ss:")
    assert load(station="lab/spare.yaml", device="own").pixit.user_a == "sip:anna@mcptt.example"


def test_a_run_from_below_the_top_of_a_lab_warns_that_the_labs_pixit_is_not_in_use(tmp_path, monkeypatch):
    make_lab(tmp_path, "anna")
    monkeypatch.chdir("stations")
    (warning,) = load().warnings
    assert f"is in use, and not {tmp_path / 'config' / 'pixit.yaml'}" in warning


def test_a_lab_folder_inside_another_draws_no_warning(tmp_path, monkeypatch):
    make_lab(tmp_path, "anna")
    make_lab(tmp_path / "inner", "bert")
    monkeypatch.chdir("inner")
    assert load().warnings == ()


def test_a_command_that_runs_no_plan_names_none_among_its_files():
    assert list(load_bench(None, "operator").files) == ["station", "device", "pixit", "scenarios"]


def test_a_name_may_have_its_suffix():
    assert load(station="ip-only.yaml", device="operator.yaml").station.name == "ip-only"


def make_lab(folder, user):
    pixit = (
        (shipped_folder() / "config/pixit.yaml").read_text().replace("sip:user-a@mcptt", f"sip:{user}@mcptt")
    )
    for name, text in ("stations/x", "ss:"), ("config/devices/own", OPERATOR), ("config/pixit", pixit):
        (path := folder / f"{name}.yaml").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


@pytest.mark.parametrize("place", ["outside", "inside", "shipped"])
def test_a_path_into_a_lab_folder_brings_that_labs_other_files(tmp_path, monkeypatch, place):
    make_lab(lab := tmp_path / "lab", "anna")
    monkeypatch.chdir({"outside": tmp_path, "inside": lab / "stations", "shipped": shipped_folder()}[place])
    station = {"outside": "lab/stations/x.yaml", "inside": "x.yaml", "shipped": str(lab / "stations/x.yaml")}
    settings = load(station=station[place], device="own")
    assert (settings.pixit.user_a, settings.warnings) == ("sip:anna@mcptt.example", ())


def test_the_working_folder_comes_before_another_lab_and_says_so(tmp_path):
    make_lab(tmp_path, "anna")
    make_lab(tmp_path / "other", "ben")
    settings = load(station="other/stations/x.yaml", device="operator")
    assert settings.pixit.user_a == "sip:anna@mcptt.example"
    assert "pixit.yaml is in use, and not" in settings.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CONSOLE + f"[&a {'x' * 50_000}{', *a' * 1500}]", "aliases expand too far"),
        (f"a: &a {{? {'x' * 50_000}: 1}}\nb: [{'*a, ' * 1500}]", "aliases expand too far"),
        ("a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(28)), "too far"),
        ("".join(f"key{n}: 1\n" for n in range(20_000)), "more than 2,000 entries"),
        (OPERATOR + "".join(f"{'k' * 900}{n}: 1\n" for n in range(50)), "and 30 more"),
        (OPERATOR + f"not_applicable: [{'9.9, ' * 500}]", "and 480 more"),
    ],
    ids=range(6),
)
def test_a_file_that_is_far_too_large_gets_a_short_refusal(text, cause):
    message = problem(device=text)
    assert cause in message
    assert len(message) < 8000
