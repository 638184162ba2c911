"""A lab's own driver and device profile, written for a release, work as they did."""

import sys
from pathlib import Path

from tests.support.bench import SHORT, texts
from tests.support.manual import install
from tests.support.runs import run_cases

RELEASE = Path(__file__).with_name("2bc9aff")


def test_the_manuals_driver_and_the_shipped_profile_carry_two_cases(tmp_path, monkeypatch):
    source, pyproject = (path.read_text("utf-8") for path in sorted((RELEASE / "lab_modem").iterdir()))
    install(tmp_path / "site", "lab_modem", source, pyproject)
    monkeypatch.syspath_prepend(tmp_path / "site")
    try:
        outcome = run_cases(
            tmp_path,
            SHORT,
            "6.1.4.2",
            shipped=("virtual", str(RELEASE / "lab/config/devices/virtual-phone.yaml")),
            device={"modem": {"driver": "basic", "port": "virtual"}, "imei": "001234567890128"},
        )
    finally:
        sys.modules.pop("lab_modem", None)
    assert list(outcome.verdicts.values()) == ["pass", "pass"]
    # The profile expects a log-in form, which a client that has kept its token does not show.
    assert "has logged in without it" in texts(outcome, "note")
