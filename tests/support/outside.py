"""Outside programs and data: a test without them skips on a user's machine, and fails in CI."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def missing(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def program(name):
    return shutil.which(name) or missing(f"{name} is not installed")


def shared_data(relative):
    path = ROOT.parent / "shared" / "data" / relative
    return path if path.exists() else missing(f"../shared/data/{relative} is absent")
