"""What every cell driver needs, whatever its link."""

import re

from drivers.errors import Outage


def same_apn(found: str, wanted: str) -> bool:
    """Compares two APNs. Case and an operator identifier at the end do not count (TS 23.003 9.1)."""
    bare = (re.sub(r"\.mnc\d+\.mcc\d+\.gprs$", "", apn.strip().lower()) for apn in (found, wanted))
    return len(set(bare)) == 1


def lost_ue(device: str, evidence: str) -> Outage:
    return Outage(device, f"has lost the UE: {evidence}", "Check the RF cable, the level and the battery")
