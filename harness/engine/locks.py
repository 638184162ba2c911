"""Keeps two runs off one station, device or folder. The system frees a killed run's locks."""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from drivers.base import Clock
from harness.engine.journal import FILE_NAME, JournalError
from harness.settings.home import home


class Busy(Exception):
    """Another run holds the station, the device or the folder."""


def lock_path(kind: str, name: str) -> Path:
    # The digest keeps names apart that differ only in what a file name cannot hold.
    safe = re.sub(r"[^A-Za-z0-9-]", "_", name)
    return home() / "locks" / f"{kind}-{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}.lock"


@contextmanager
def holding(
    station: str,
    device: str,
    *,
    patience: float = 0,
    clock: Clock | None = None,
    on_wait: Callable[[str], None] = lambda _: None,
) -> Iterator[None]:
    """Holds both or neither, so that a run that waits blocks nobody."""
    paths = {
        f"{kind} '{name}'": lock_path(kind, name) for kind, name in (("station", station), ("device", device))
    }
    obstacle = ""

    def take() -> bool:
        nonlocal obstacle
        with ExitStack() as attempt:
            for what, path in paths.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                try:
                    attempt.enter_context(FileLock(path, blocking=False))
                except Timeout:
                    obstacle = f"{what} is in use by another run{_holder(path)}"
                    return False
                path.with_suffix(".pid").write_text(str(os.getpid()), encoding="ascii")
            held.push(attempt.pop_all())
        return True

    with ExitStack() as held:
        if not take():
            if patience:
                on_wait(f"The {obstacle}. Waiting up to {patience:g} s.")
            if not (patience and (clock or Clock()).poll(take, patience, 0.2)):
                raise Busy(f"the {obstacle}. Wait for it to end, or queue with `mcxbench lab submit`")
        yield


@contextmanager
def holding_folder(folder: Path) -> Iterator[None]:
    """Locks a run's folder against every user and PC. The lock is on the journal, so no file is left over."""
    try:
        journal = (folder / FILE_NAME).open("r+b", buffering=0)
    except OSError as error:
        raise JournalError(f"cannot write {error.filename}: {error.strerror}") from None
    with journal:
        try:
            if sys.platform == "win32":
                import msvcrt

                journal.seek(1 << 40)  # A locked byte cannot be read, so take one far past the end.
                msvcrt.locking(journal.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise Busy(f"{folder} is in use by another run. Wait for it to end") from None
        yield


def _holder(path: Path) -> str:
    with suppress(OSError, ValueError):
        return f" (process {int(path.with_suffix('.pid').read_text(encoding='ascii'))})"
    return ""
