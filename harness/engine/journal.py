"""The journal: everything that happens in a run, a JSON line each, on disk as it happens."""

import base64
import json
import os
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, suppress
from html import escape
from itertools import takewhile
from pathlib import Path
from typing import Any, cast
from urllib.parse import quote, quote_plus

from harness.records.kinds import AttachmentRecord, HttpRecord, Record, RunRecord, SipRecord
from harness.records.recorder import Recorder

FORMAT = 1
FILE_NAME = "journal.jsonl"


# Masking a shorter secret everywhere would destroy the evidence. Drivers mask those where they type them.
_SHORTEST_SECRET = 4
# Only free text is masked, so that a password such as "pass" cannot alter a verdict.
_FREE_TEXT = frozenset({"text", "reason", "summary", "note", "findings", "parts"})
_encode = json.JSONEncoder(separators=(",", ":")).encode


class JournalError(Exception):
    """A run's folder cannot be written."""


class NotAJournal(JournalError):
    """The folder holds no journal that this mcxbench can read."""


class Journal(Recorder):
    """Appends records from any thread. A failed write never raises into the writer: see `failure`."""

    def __init__(self, folder: Path, secrets: Iterable[str] = (), *, after: int = 0) -> None:
        """Starts a journal, or goes on `after` the record of this number, which `repair_journal` gave."""
        self.folder = folder
        self.path = folder / FILE_NAME
        #: Called with each record, in order, under the journal's lock: a listener must be quick.
        self.listeners: list[Callable[[Record], None]] = []
        #: Set by the first write that fails, as on a full disk. The run must then stop.
        self.failure: JournalError | None = None
        self.on_failure: Callable[[str], None] = lambda _: None
        #: The case and step that new records belong to.
        self.place: dict[str, object] = {}
        self._secrets: list[str] = []
        self._lock = threading.RLock()
        self._number = after
        try:
            self._file = self.path.open("ab" if after else "xb", buffering=0)
        except OSError as error:
            raise self._write_error(error) from None
        for secret in secrets:
            self._hide(secret)

    def _hide(self, secret: str) -> None:
        if len(secret) >= _SHORTEST_SECRET:
            forms = {secret, quote(secret, safe=""), quote_plus(secret), escape(secret), *self._secrets}
            self._secrets = sorted(forms, key=len, reverse=True)

    def mask(self, value: Any) -> Any:
        """Replaces secrets by as many stars, so that a Content-Length in the evidence stays right."""
        if isinstance(value, str):
            for secret in self._secrets:
                if secret in value:
                    value = value.replace(secret, "*" * len(secret.encode()))
        elif isinstance(value, bytes):
            for secret in self._secrets:
                value = value.replace(secret.encode(), b"*" * len(secret.encode()))
        elif isinstance(value, list):
            return [self.mask(item) for item in value]
        elif isinstance(value, dict):
            return {
                key: item if key in ("check", "result") else self.mask(item) for key, item in value.items()
            }
        return value

    def append(self, kind: str, fields: dict[str, Any]) -> int:
        """Stores a record with its secrets masked, and returns its number."""
        data = fields.pop("data", None)
        if isinstance(data, bytes):
            try:
                fields["text"] = data.decode()
            except UnicodeDecodeError:
                fields["base64"] = base64.b64encode(self.mask(data)).decode()
        for key in _FREE_TEXT.intersection(fields):
            fields[key] = self.mask(fields[key])
        with self._lock:
            self._number += 1
            number = self._number
            stamp = {"n": number, "time": round(time.time(), 6), "kind": kind}
            record = cast("Record", {**stamp, **self.place, **fields})
            self._write((_encode(record) + "\n").encode())
            for listener in self.listeners:
                listener(record)
            return number

    def attach(self, name: str, content: bytes) -> None:
        """Keeps a screenshot or the like in the journal itself, which is then all that a report needs."""
        self.record("attachment", name=name, data=content)

    def sync(self) -> None:
        """Makes what is written survive a power cut."""
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            self._fail(error)

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _write(self, line: bytes) -> None:
        if self.failure or self._file.closed:
            return
        try:
            while line:
                line = line[self._file.write(line) :]
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.failure = self.failure or self._write_error(error)
        self.on_failure(str(self.failure))

    def _write_error(self, error: OSError) -> JournalError:
        return JournalError(f"cannot write {self.path}: {error.strerror}")


def read_journal(folder: Path) -> list[Record]:
    """Reads all the records, but for a tail that a crash has torn or damaged."""
    return [record for _, record in scan_journal(folder)]


def read_header(folder: Path) -> RunRecord:
    """Reads the first record alone."""
    with closing(scan_journal(folder)) as records:
        return cast("RunRecord", next(records)[1])


def scan_journal(folder: Path) -> Generator[tuple[int, Record], None, None]:
    """Reads as `read_journal` does, but one record at a time, each after its offset in the file."""
    path = folder / FILE_NAME
    try:
        with path.open("rb") as file:
            records = _records(file, path)
            first = next(records, None)
            if first is None or first[1]["kind"] != "run":
                raise NotAJournal(f"{path} holds no run: it was stopped before it began")
            if (found := first[1].get("format")) != FORMAT:
                raise NotAJournal(f"{path} has format {found}; this mcxbench reads format {FORMAT}")
            yield first
            yield from records
    except FileNotFoundError:
        raise NotAJournal(f"{folder} is not a run's folder: it has no {FILE_NAME}") from None
    except OSError as error:
        raise NotAJournal(f"cannot read {path}: {error.strerror}") from None


def repair_journal(folder: Path) -> Record:
    """Moves a tail that a crash has torn or damaged to a file beside the journal, so that a run can go on.

    Returns the last record that stays. Raises `NotAJournal` for damage further back.
    """
    ((offset, last),) = deque(scan_journal(folder), maxlen=1)
    path = folder / FILE_NAME
    try:
        with path.open("r+b") as file:
            file.seek(offset)
            end = offset + len(file.readline())
            if file.peek(1):
                with set_aside_path(folder, last["n"]).open("ab") as aside:
                    shutil.copyfileobj(file, aside)
                    aside.flush()
                    os.fsync(aside.fileno())
                file.truncate(end)
    except OSError as error:
        raise JournalError(f"cannot write {error.filename or path}: {error.strerror}") from None
    return last


def set_aside_path(folder: Path, last: int) -> Path:
    """Names the file that holds the tail which followed this record."""
    return folder / f"journal-damaged-after-{last}.bin"


def _records(file: Iterable[bytes], path: Path) -> Iterator[tuple[int, Record]]:
    """Stops at a line without its end, which a crash leaves, or at the NULs that a power cut leaves."""
    offset, lines = 0, takewhile(lambda line: line.endswith(b"\n"), file)
    concluded = running = None
    for number, line in enumerate(lines, 1):
        if 0 in line:
            if _was_synced(_readable(lines, path), concluded, running):
                raise NotAJournal(f"{path}, line {number}: the record is damaged, before a stored verdict")
            return
        if line.strip():
            record = _parse(line, path, number)
            if (kind := record["kind"]) in ("case", "resume", "verdict"):
                running = _attempt(record) if kind == "case" else None
                concluded = _attempt(record) if kind == "verdict" else concluded
            yield offset, record
        offset += len(line)


def _was_synced(later: Iterable[Record], concluded: object, running: object) -> bool:
    """Tells whether the records after some damage prove that it had already been safe on the disk.

    A run syncs each verdict before it goes on. Dropping such records could drop a `fail`, so that is refused.
    """
    for record in later:
        attempt = _attempt(record)
        if record["kind"] == "resume" or (running and record["kind"] == "end"):
            return True
        if attempt not in (None, concluded):
            if record.get("phase") == "postamble" or running not in (None, attempt):
                return True
            running = attempt
    return False


def _attempt(record: Record) -> tuple[str, int | None] | None:
    return (record["case"], record.get("attempt")) if "case" in record else None


def _readable(lines: Iterable[bytes], path: Path) -> Iterator[Record]:
    for line in lines:
        with suppress(NotAJournal):
            yield _parse(line, path, 0)


def _parse(line: bytes, path: Path, number: int) -> Record:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or not {"n", "time", "kind"} <= record.keys():
        raise NotAJournal(f"{path}, line {number}: the record is damaged")
    return cast("Record", record)


def payload(record: SipRecord | HttpRecord | AttachmentRecord) -> bytes:
    """Returns the bytes of a `sip`, `http` or `attachment` record."""
    return base64.b64decode(record["base64"]) if "base64" in record else str(record.get("text", "")).encode()
