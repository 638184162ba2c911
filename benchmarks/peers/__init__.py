"""OpenHTF and Mobly, in a virtual environment of their own. Neither is given a server or a device."""

import os
import sys
from pathlib import Path

from benchmarks.running import ROOT, timed

REQUIREMENTS = ("openhtf>=1.6,<1.7", "mobly>=1.13,<1.14")

_FOLDER = ROOT / ".venv" / "peers"
_PYTHON = _FOLDER / ("Scripts" if os.name == "nt" else "bin") / "python"


def install() -> None:
    """Only this reaches beyond loopback, and only the first time."""
    stamp = _FOLDER / "requirements.txt"
    if not stamp.exists() or tuple(stamp.read_text(encoding="utf-8").split()) != REQUIREMENTS:
        timed(sys.executable, "-m", "venv", _FOLDER, cwd=ROOT)
        timed(_PYTHON, "-m", "pip", "install", "--disable-pip-version-check", *REQUIREMENTS, cwd=ROOT)
        stamp.write_text("\n".join(REQUIREMENTS), encoding="utf-8")


def run_steps(peer: str, steps: int, folder: Path) -> tuple[float, float]:
    """The seconds of the whole process, and those from the start of the first step to that of the last."""
    seconds, said = timed(_PYTHON, Path(__file__).with_name(f"{peer.lower()}_steps.py"), steps, cwd=folder)
    return seconds, float(said.split()[-1])
