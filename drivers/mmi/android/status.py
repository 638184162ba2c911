"""Asks the phone about itself through the shell: its readiness for a run, its position fix, an app's log."""

import re
import time
from collections.abc import Callable, Iterable

from drivers.base import Diagnosis
from drivers.errors import Refused, Unsupported
from drivers.mmi.android.link import Link

#: Clients refuse a key server's answer whose time is further from their own.
_MOST_SKEW_S = 300
_FIX_TIME = re.compile(r"Location\[gps [^\]]*?\bet=\+?(\w+)")
_MILLISECONDS = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}


def diagnose_settings(link: Link) -> list[Diagnosis]:
    """Checks Stay awake, the screen lock and the clock. What a phone will not tell is no failure."""
    rows = []
    checks: dict[str, Callable[[Link], tuple[str, str]]]
    checks = {"stay awake": _stay_awake, "screen lock": _screen_lock, "clock": _clock}
    for subject, check in checks.items():
        try:
            detail, remedy = check(link)
        except (Refused, Unsupported) as error:
            detail, remedy = f"not known: it {error.problem}", ""
        rows.append(Diagnosis(subject, not remedy, detail, remedy))
    return rows


def _ask(link: Link, pattern: str, *command: str) -> str:
    output = link.shell(command, optional=True)
    if not (found := re.search(pattern, output)):
        raise Refused(link.name, f"answered `{' '.join(command)}` with {output[:80]!r}")
    return found[1]


def _stay_awake(link: Link) -> tuple[str, str]:
    if _ask(link, r"^(\d+|null)$", "settings", "get", "global", "stay_on_while_plugged_in") in ("0", "null"):
        return "off, so the screen goes dark during a wait", "Turn on Stay awake in the developer options"
    return "on", ""


def _screen_lock(link: Link) -> tuple[str, str]:
    kind = _ask(link, r"CredentialType: (\w+)", "dumpsys", "lock_settings")
    if kind.upper() == "NONE":
        return "none that needs a code", ""
    return f"{kind}, which the driver cannot open", "Set the screen lock to None"


def _clock(link: Link) -> tuple[str, str]:
    skew = int(phone_time(link)) - int(time.time())
    detail = f"{abs(skew)} s {'ahead of' if skew > 0 else 'behind'} this PC's"
    if abs(skew) > _MOST_SKEW_S:
        return detail, "Set the phone's date and time: tokens, keys and certificates depend on them"
    return detail if abs(skew) > 2 else "agrees with this PC's", ""


def phone_time(link: Link) -> float:
    """Gives the phone's time, in seconds since 1970. Older phones do not know `%N`."""
    return float(_ask(link, r"^(\d+(?:\.\d+)?)", "date", "+%s.%N"))


def last_fix(link: Link) -> int | None:
    """Gives the time of the last GNSS fix, in ms since the phone started; 0 without one; None if unknown."""
    output = link.shell(["dumpsys", "location"], optional=True)
    times = [
        sum(int(count) * _MILLISECONDS[unit] for count, unit in re.findall(r"(\d+)(ms|[dhms])", elapsed))
        for elapsed in _FIX_TIME.findall(output)
    ]
    return max(times, default=0) if "gps" in output else None


def logcat(link: Link, package: str, since: float | None, pids: Iterable[str]) -> str:
    """Reads the log of all the app's processes, or, before Android 12, of those that are known."""
    command = ["logcat", "-d", "-v", "threadtime"]
    try:
        if since is not None:
            user = _ask(link, r"\b(?:userId|appId)=(\d+)", "dumpsys", "package", package)
            return link.shell([*command, "-T", f"{since:.3f}", f"--uid={user}"], optional=True)
    except (Refused, Unsupported):
        pass
    pids = {*pids, *link.shell(["pidof", package], may_find_nothing=True, optional=True).split()}
    return "\n".join(link.shell([*command, f"--pid={pid}"], optional=True) for pid in sorted(pids))
