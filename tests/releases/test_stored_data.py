"""Opens what a released mcxbench wrote. Each folder here is named after that release's commit.

The data came from `init`, `export`, a run with a fault, and a run that was aborted at a breakpoint. The only
edit is that `{lab}` stands for the lab folder in the journals.
"""

import csv
import gzip
import json
import shutil
from pathlib import Path

import pytest

from harness.runs.settings import load
from tests.support.runs import Outcome, mcxbench


@pytest.fixture(params=["2bc9aff"])
def stored(request, tmp_path):
    shutil.copytree(Path(__file__).with_name(request.param), tmp_path, dirs_exist_ok=True)
    lab = (tmp_path / "lab").as_posix().encode()
    for packed in tmp_path.glob("*/journal.jsonl.gz"):
        packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()).replace(b"{lab}", lab))
    return tmp_path


def within(now, was):
    """Keeps of today's value only the keys that the release had."""
    if isinstance(was, dict):
        return {key: within(now[key], value) for key, value in was.items()}
    if isinstance(was, list):
        return [within(*pair) for pair in zip(now, was, strict=True)]
    return now


def test_every_settings_file_opens(stored, monkeypatch):
    monkeypatch.chdir(stored / "lab")
    for station in Path("stations").iterdir():
        device = "virtual-phone" if "virtual" in station.name else "operator"
        assert load("all", station.stem, device).station.name == station.stem
    for device in ("mcop", "console-client"):
        assert load("smoke", "ip-only", device).device.name == device


@pytest.mark.parametrize("name", ["finished", "interrupted"])
def test_a_journal_gives_the_result_that_it_gave(stored, name):
    outcome = Outcome(stored / name, 0)
    was = outcome.result
    assert mcxbench("report", name, cwd=stored).returncode == 0
    assert within(outcome.result, was) == was


def test_an_interrupted_run_is_resumed(stored):
    done = mcxbench("resume", "interrupted", cwd=stored)
    assert done.returncode == 0, done.stderr
    assert Outcome(stored / "interrupted", 0).verdicts == {"6.1.4.1": "pass", "5.5": "pass"}


def test_a_value_that_was_typed_since_still_stops_the_resume(stored):
    with (stored / "lab" / "config" / "devices" / "virtual-phone.yaml").open("a", encoding="utf-8") as file:
        file.write("subscribes_by_itself: true\n")
    done = mcxbench("resume", "interrupted", cwd=stored)
    assert (done.returncode, "subscribes_by_itself was False" in done.stderr) == (2, True)


def test_a_failed_run_is_rerun_and_summarised(stored):
    assert mcxbench("rerun", "finished", "--out", "again", cwd=stored).returncode == 1
    assert Outcome(stored / "again", 1).verdicts == {"5.8": "fail"}
    assert mcxbench("summary", "finished", "--out", "matrix.csv", cwd=stored).returncode == 0
    rows = csv.DictReader((stored / "matrix.csv").read_text(encoding="utf-8-sig").splitlines())
    assert {row["case"]: row["verdict"] for row in rows}["5.8"] == "fail"


def test_provisioning_keeps_every_key_and_value(stored):
    was = json.loads((stored / "provisioning.json").read_text(encoding="utf-8"))
    ports = "{host: 127.0.0.1, sip_port: 5060, tls_port: 5061, https_port: 8443, proxy_port: 8080}"
    (stored / "lab" / "stations" / "fixed.yaml").write_text(f"name: fixed\nss: {ports}\n", encoding="utf-8")
    assert mcxbench("export", "given", "--station", "fixed", cwd=stored / "lab").returncode == 0
    now = json.loads((stored / "lab" / "given" / "provisioning.json").read_text(encoding="utf-8"))
    assert within(now, was) == was
