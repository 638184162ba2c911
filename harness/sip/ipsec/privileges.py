"""Finds out whether this process can do IPsec, and says what to grant if it cannot."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

from harness.linux.tun import TUN_PATH

_CAPABILITIES = {"CAP_NET_ADMIN": 12, "CAP_NET_RAW": 13}


class Obstacle(NamedTuple):
    problem: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.problem}. {self.remedy}"


def ipsec_obstacle() -> Obstacle | None:
    """Returns what keeps the SS from IPsec, if anything does. It changes nothing."""
    if sys.platform != "linux":
        return Obstacle("IPsec needs Linux", "Run mcxbench on a Linux PC, or in a bridged virtual machine")
    if missing := _missing_capabilities():
        return Obstacle(
            f"IPsec needs {' and '.join(missing)}, which mcxbench does not have",
            f"{_how_to_grant()}. docs/ipsec.md has other ways",
        )
    if not os.access(TUN_PATH, os.R_OK | os.W_OK):
        return Obstacle(
            f"IPsec needs {TUN_PATH}, which mcxbench cannot open",
            f"Run `sudo modprobe tun` and `sudo chmod 666 {TUN_PATH}`, or give a container that device",
        )
    return None


def _missing_capabilities() -> list[str]:
    try:
        held = int(
            Path("/proc/thread-self/status").read_text("ascii", "replace").split("CapEff:")[1].split()[0], 16
        )
    except (OSError, IndexError):
        return []  # The attempt itself will tell.
    return [name for name, bit in _CAPABILITIES.items() if not held >> bit & 1]


def _how_to_grant() -> str:
    """Words the remedy. It never names the system's own Python, which every user can run."""
    setcap = "sudo setcap cap_net_admin,cap_net_raw+ep"
    if sys.prefix != sys.base_prefix and not Path(sys.executable).is_symlink():
        return f"Run `{setcap} {sys.executable}`"
    return f"Install mcxbench after `python3 -m venv --copies ENV`, and run `{setcap} ENV/bin/python3`"
