import os
import re

import pytest
from pydantic import BaseModel

from harness.settings.device import Device
from harness.settings.pixit import Pixit
from harness.settings.station import Station, Timeouts
from tests.support.manual import examples, install, page
from tests.support.outside import ROOT
from tests.support.runs import Outcome, mcxbench


def run_lab_case(folder, source):
    install(folder / "site", "lab_cases", source, examples("writing-a-case.md", "toml")[0])
    environment = {**os.environ, "PYTHONPATH": str(folder / "site")}
    done = mcxbench("run", "--case", "lab-1", "--out", "out", cwd=folder, env=environment)
    return done, Outcome(folder / "out", done.returncode)


def test_the_worked_example_runs_from_a_labs_own_package(tmp_path):
    _, outcome = run_lab_case(tmp_path, examples("writing-a-case.md", "python")[0])
    assert (outcome.status, outcome.case["test_purposes"]) == (0, {"1": "pass", "2": "pass"})
    assert [step["id"] for step in outcome.case["steps"]] == [str(number) for number in range(1, 13)]


def test_the_labs_own_check_fails_a_client_that_breaks_it(tmp_path):
    case, own_check = examples("writing-a-case.md", "python")
    _, outcome = run_lab_case(
        tmp_path, own_check + case.replace("t.expect(table,", "t.expect(branded(table),")
    )
    assert outcome.status == 1
    assert re.fullmatch(
        r"Step 5: User-Agent is .*, expected text with Acme \(Purchase .*", outcome.case["reason"]
    )


def test_a_labs_broken_case_is_named(tmp_path):
    done, _ = run_lab_case(tmp_path, "import nothing_of_the_kind")
    assert done.returncode == 2
    assert "the test case lab_cases:second_group cannot be loaded" in done.stderr


def test_a_labs_broken_case_does_not_block_the_others(tmp_path):
    install(tmp_path / "site", "lab_cases", "raise SystemExit(1)", examples("writing-a-case.md", "toml")[0])
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    assert mcxbench("run", "--case", "6.1.4.1", cwd=tmp_path, env=environment).returncode == 0
    listed = mcxbench("list", cwd=tmp_path, env=environment)
    assert (listed.returncode, "lab_cases:second_group cannot be loaded" in listed.stderr) == (0, True)


def test_the_python_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(examples("architecture.md", "python")[0], {})
    assert capsys.readouterr().out == "pass\n"


def keys(model, prefix=""):
    for name, field in model.model_fields.items():
        kinds = getattr(field.annotation, "__args__", (field.annotation,))
        section = next(
            (kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None
        )
        if section and name not in ("mmi", "modem", "pixit", "security", "documents", "timeouts"):
            yield from keys(section, f"{name}.")
        else:
            yield prefix + (field.alias or name)


@pytest.mark.parametrize("model", [Station, Timeouts, Device, Pixit])
def test_the_file_reference_names_every_key(model):
    assert [key for key in keys(model) if f"`{key}`" not in page("settings.md")] == []


def anchors(path):
    headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "path", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.name
)
def test_every_link_leads_somewhere(path):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", path.read_text(encoding="utf-8")):
        target = path.parent / file if file else path
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
