"""The folder where a bench PC keeps its CA, keys and locks."""

import os
from pathlib import Path


def home() -> Path:
    if chosen := os.environ.get("MCXBENCH_HOME"):
        return Path(chosen)
    from platformdirs import user_state_path

    return user_state_path("mcxbench", appauthor=False)
