import os
import subprocess
import sys

from tests.support.manual import examples
from tests.support.runs import mcxbench


def test_the_manuals_package_installs_as_printed_and_its_case_is_listed(tmp_path):
    for name, language in (("lab_cases.py", "python"), ("pyproject.toml", "toml")):
        (tmp_path / name).write_text(examples("writing-a-case.md", language)[0], encoding="utf-8")
    offline = "--no-index", "--no-build-isolation", "--disable-pip-version-check"
    site = tmp_path / "site"
    command = sys.executable, "-m", "pip", "install", "--quiet", *offline, "--target", site, "."
    subprocess.run(command, cwd=tmp_path, check=True, timeout=150)
    listed = mcxbench("list", cwd=site, env={**os.environ, "PYTHONPATH": str(site)})
    assert "Affiliation to a second group" in listed.stdout
