import subprocess
import sys

import pytest
from pydantic import ValidationError

from drivers.base import Context, Options
from drivers.errors import Unsupported
from drivers.mmi.android.profile import AndroidOptions
from drivers.mmi.console.profile import ConsoleOptions
from drivers.mmi.operator import OperatorMmi
from harness.settings.errors import SettingsError
from harness.settings.load import load_device, read

ANDROID = {"adb": {"host": "127.0.0.1", "port": "1"}, "serial": "A1", "package": "example.app"}


def problem(model, options):
    with pytest.raises(ValidationError) as raised:
        model(**options)
    error = raised.value.errors()[0]
    return f"{'.'.join(map(str, error['loc']))}: {error['msg'].removeprefix('Value error, ')}"


def step(**keys):
    return {"actions": {"log_in": [keys]}}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"actions": {"afiliate": []}}, "actions.afiliate: unknown action afiliate; did you mean affiliate?"),
        (step(tap={"text": "{group}"}), "actions.log_in.0.tap.text: unknown placeholder {group}"),
        (step(type={"id": "a", "value": "{pasword}"}), "did you mean {password}?"),
        (step(tap={"id": "a"}, press="back"), "actions.log_in.0: a step has exactly one"),
        (step(if_shown={"id": "a"}, then=[]), "if_shown, or_shown and then go together"),
        (step(tap={"package": "a.b"}), "a selector needs at least one"),
        (step(tap={"text_matches": "("}), "tap.text_matches: not a regular expression"),
        (step(tap={"xpath": "//node["}), "tap.xpath: not valid XPath"),
        (step(tap={"xpath": "count(//node)"}), "must select elements"),
        ({"dismiss": [{"text": "{user}"}]}, "dismiss.0.text: unknown placeholder"),
        ({"indications": {"affiliated": {"within": {"id": "a"}}}}, "needs look or absent"),
        ({"indications": {"not_affiliated": {"absent": {"id": "a"}}}}, "a blank screen would pass"),
        ({"package": "a.b; reboot"}, "package: "),
        ({"adb": {"host": "127.0.0.1"}}, "adb.port: "),
    ],
)
def test_a_wrong_android_profile_is_refused_at_the_very_key(change, expected):
    assert expected in problem(AndroidOptions, ANDROID | change)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"command": []}, "command: "),
        (
            {"command": ["client", "{ss_hots}"]},
            "command.1: unknown placeholder {ss_hots}; did you mean {ss_host}?",
        ),
        ({"actions": {"log_in": [{"send": "a"}, {"expct": "b"}]}}, "actions.log_in.1.expct: "),
        ({"actions": {"log_in": [{"send": "{user}"}]}}, "actions.log_in.0.send: unknown placeholder"),
        ({"actions": {"log_in": {"expect": "b"}}}, "actions.log_in: an action needs send"),
        ({"env": {"A=B": "c"}}, "env."),
        ({"encoding": "rot13"}, "encoding: unknown encoding"),
        ({"indications": {"afiliated": {"expect": "a"}}}, "did you mean affiliated?"),
        (
            {"indications": {"affiliated": {"expect": "[{group}"}}},
            "affiliated.expect: not a regular expression",
        ),
    ],
)
def test_a_wrong_console_profile_is_refused_at_the_very_key(change, expected):
    assert expected in problem(ConsoleOptions, {"command": ["client"]} | change)


def test_the_operator_profile_leaves_everything_to_a_person():
    driver = OperatorMmi(Options(), Context())
    assert driver.manual and not driver.repertoire(driver.options)
    with pytest.raises(Unsupported, match="needs a person for affiliated"):
        driver.shows("affiliated", {}, 0)


def test_a_misspelt_name_in_a_file_is_reported_with_its_line(tmp_path):
    file = tmp_path / "device.yaml"
    file.write_text(
        "mmi:\n  driver: console\n  command: [c]\n  actions:\n    login: {send: a}\n", encoding="utf-8"
    )
    with pytest.raises(SettingsError, match=r"line 5: .*did you mean log_in\?$"):
        load_device(read("device", str(file)), ())


def test_the_shipped_operator_and_mcop_devices_load():
    _, drivers = load_device(read("device", "operator"), ())
    assert drivers["mmi"].name == "operator"
    mcop, drivers = load_device(read("device", "mcop"), ())
    assert "untried" in mcop.description
    assert (mcop.release, mcop.subscribes_by_itself, mcop.sip.granted_expires) == (13, True, 3600)
    assert "affiliate" in drivers["mmi"].options.actions


def test_importing_the_drivers_loads_no_heavy_library():
    script = (
        "import sys, drivers.mmi.android.driver, drivers.mmi.console.driver;"
        "print(*{'uiautomator2', 'adbutils', 'lxml', 'pexpect', 'PIL'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b""
