import subprocess

import pytest

from tests.support.outside import program


@pytest.fixture
def tshark():
    """Gives the named fields of each frame in a run's capture, with `_ws.malformed` after them."""
    path = program("tshark")

    def frames(folder, *fields):
        command = [path, "-n", "-r", folder / "capture.pcapng", "-T", "fields"]
        command += [f"-e{field}" for field in (*fields, "_ws.malformed")]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
        return [line.split("\t") for line in done.stdout.splitlines()]

    return frames
