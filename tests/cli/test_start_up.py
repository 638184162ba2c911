import os

import pytest

from tests.support.runs import mcxbench


@pytest.mark.parametrize("command", ["--help", "list"])
def test_a_command_that_only_prints_loads_no_heavy_library(tmp_path, command):
    done = mcxbench(command, cwd=tmp_path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "typer" in loaded) == (0, True)
    assert not loaded & {"pydantic", "cryptography", "asyncio", "rich", "jinja2", "sqlalchemy"}
