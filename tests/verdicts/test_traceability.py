import re

from harness.mcptt.checks import CHECKS
from harness.virtual.client.faults import FAULTS
from tools.traceability import PAGE, render


def test_the_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == render(), "Run `make docs`"


def test_the_page_has_every_check_and_puts_every_fault_under_its_step():
    cases, rest = render().split("\n## Checks\n")
    assert [name for name in CHECKS if f"\n| {name} |" not in rest] == []
    assert [name for name, fault in FAULTS.items() if f"`{name}`" not in (cases if fault.tp else rest)] == []


def test_the_requirements_name_only_checks_that_exist():
    requirements = render().split("\n## Requirements\n")[1].split("\n## ")[0]
    cells = [line.split(" | ")[-1] for line in requirements.splitlines() if line.startswith("|")]
    named = {name for cell in cells for name in re.findall(r"`([a-z-]+)`", cell)}
    assert named - {"fail"} <= set(CHECKS)
