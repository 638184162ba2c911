import gc
import os
import shutil
import sys

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spares the garbage collector the modules and the collected tests, which it would search in vain."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def private_home(tmp_path_factory):
    """Keeps each worker's CA and locks apart, and keeps adbutils from starting a real adb server."""
    os.environ["MCXBENCH_HOME"] = str(tmp_path_factory.mktemp("home"))
    os.environ["ADBUTILS_ADB_PATH"] = shutil.which("false") or sys.executable
    os.environ.pop("MCXBENCH_DB", None)
