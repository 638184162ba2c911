"""The driver that the manual prints is installed as a lab would install it."""

import json
import re
import sys
import tomllib
from pathlib import Path

import pytest

from harness.runs.doctor import examine
from harness.settings.errors import SettingsError
from harness.settings.schemas import schema
from tests.support.bench import SHORT, bench_settings, plain_run, texts
from tests.support.runs import finish

MANUAL = Path(__file__).parents[2] / "docs/backends.md"
BASIC = {"modem": {"driver": "basic", "port": "virtual"}}


def listing(name):
    return re.search(
        rf"```\w+\n(# {re.escape(name)}\n.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL
    )[1]


@pytest.fixture
def module(tmp_path, monkeypatch):
    project = tomllib.loads(listing("pyproject.toml"))["project"]
    ((group, points),) = project["entry-points"].items()
    info = tmp_path / "site/lab_modem-1.0.dist-info"
    info.mkdir(parents=True)
    files = {
        info / "METADATA": f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {project['version']}\n",
        info / "entry_points.txt": f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items()),
        info.parent / "lab_modem.py": listing("lab_modem.py"),
    }
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(info.parent)
    yield info.parent / "lab_modem.py"
    sys.modules.pop("lab_modem", None)


def test_it_carries_a_case_and_is_known_to_doctor_and_the_schema(module, tmp_path):
    outcome = finish(plain_run(tmp_path, SHORT, device=BASIC), tmp_path)
    assert outcome.verdicts == {SHORT: "pass"}
    assert outcome.records("identity")[0]["driver"] == "basic"
    assert "ATE0" in texts(outcome, "wire")
    checkup = examine(bench_settings(tmp_path, device=BASIC), roles=["modem"])
    assert checkup.identities == {"modem": {"model": "mcxbench virtual phone", "imei": "001234567890128"}}
    assert "BasicOptions" in json.dumps(schema("device", []))


def test_one_that_cannot_be_imported_is_bad_settings_and_spoils_no_schema(module, tmp_path):
    module.write_text("import no_such_library", encoding="utf-8")
    with pytest.raises(SettingsError, match=r"line \d+: modem driver 'basic'.*no_such_library"):
        bench_settings(tmp_path, device=BASIC)
    assert "AtOptions" in json.dumps(schema("device", []))
