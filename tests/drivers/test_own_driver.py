"""The driver that the manual prints is installed as a lab would install it."""

import json
import sys

import pytest

from harness.runs.doctor import examine
from harness.settings.errors import SettingsError
from harness.settings.schemas import schema
from tests.support.bench import SHORT, bench_settings, plain_run, texts
from tests.support.manual import examples, install
from tests.support.runs import finish

BASIC = {"modem": {"driver": "basic", "port": "virtual"}}


def listing(name, language):
    return next(one for one in examples("backends.md", language) if one.startswith(f"# {name}\n"))


@pytest.fixture
def module(tmp_path, monkeypatch):
    site = tmp_path / "site"
    install(site, "lab_modem", listing("lab_modem.py", "python"), listing("pyproject.toml", "toml"))
    monkeypatch.syspath_prepend(site)
    yield site / "lab_modem.py"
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
