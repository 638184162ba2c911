"""Remembers which documents and keys each client was given, since a client may keep them over a log-off.

A client is known by the sign-in that its token stems from, and by its client ID. The records are files, so
that they outlive a run as the client's own copies do.
"""

import hashlib
import json
import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from harness.ss.http.tokens import REFRESH_LIFETIME_S
from harness.ss.observer import Stage

_FORMAT = 1
_MAX_HOLDERS = 16  # in one case
_MAX_VERSIONS = 64  # for one holder


class Deliveries:
    """A version is a text that changes whenever the document or key does, such as an ETag."""

    def __init__(self, folder: Path, note: Callable[[str], None]) -> None:
        self._folder, self._note = folder, note
        #: What each holder has been given, oldest first.
        self._given: dict[str, list[str]] = {}
        self.reset()

    def reset(self) -> None:
        """Starts a new case."""
        self._holders: set[str] = set()
        self._delivered: list[str] = []
        self._announced: set[str] = set()
        self._asked: set[Stage] = set()
        self._earlier_by_token: set[str] = set()
        self._earlier_by_client_id: set[str] = set()

    def token_shown(self, sign_in: str) -> None:
        self._earlier_by_token.update(self._join(f"sign-in {sign_in}"))

    def client_id_shown(self, client_id: str) -> None:
        self._earlier_by_client_id.update(self._join(f"client {client_id}"))

    def announced(self, stage: Stage, version: str) -> None:
        """Notes that a NOTIFY has told the client which version is current."""
        self._announced.add(f"{stage} {version}")

    def asked(self, stage: Stage) -> None:
        """Notes that the client has asked for a document, whether or not it gets it."""
        self._asked.add(stage)

    def delivered(self, stage: Stage, version: str) -> None:
        if (entry := f"{stage} {version}") not in self._delivered:
            self._delivered = [*self._delivered, entry][-_MAX_VERSIONS:]
            for holder in self._holders:
                self._save(holder)

    def held(self, stage: Stage, current: Iterable[str]) -> list[str]:
        """Returns those of the current versions that this case's client was given before.

        A kept token shows that the client keeps things. A client ID may be fixed in a client that keeps
        nothing, so it counts only if the client was told the version and did not ask for it.
        """
        declined = set() if stage in self._asked else self._announced
        earlier = self._earlier_by_token | (self._earlier_by_client_id & declined)
        return [version for version in current if f"{stage} {version}" in earlier]

    def prune(self) -> None:
        """Deletes the records that have outlived every token."""
        for path in self._folder.glob("*.json*"):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - REFRESH_LIFETIME_S:
                    path.unlink()

    def _join(self, holder: str) -> list[str]:
        """Returns what the holder had been given, the first time that it appears in a case."""
        if holder in self._holders or len(self._holders) >= _MAX_HOLDERS:
            return []
        self._holders.add(holder)
        earlier = self._given[holder] = self._load(holder) or self._given.get(holder, [])
        if earlier or self._delivered:
            self._save(holder)
        return earlier

    def _path(self, holder: str) -> Path:
        return self._folder / f"{hashlib.sha256(holder.encode(errors='replace')).hexdigest()[:32]}.json"

    def _load(self, holder: str) -> list[str]:
        """Reads a holder's record. One that cannot be read is no evidence."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            record = json.loads(self._path(holder).read_bytes())
            if record["format"] == _FORMAT:
                return [str(entry) for entry in record["given"]]
        return []

    def _save(self, holder: str) -> None:
        older = [entry for entry in self._given[holder] if entry not in self._delivered]
        self._given[holder] = given = [*older, *self._delivered][-_MAX_VERSIONS:]
        path = self._path(holder)
        draft = path.with_suffix(f".json{os.getpid()}")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps({"format": _FORMAT, "given": given}), encoding="utf-8")
            draft.replace(path)
        except OSError as error:
            self._note(
                f"{self._folder} cannot be written: {error.strerror}. "
                "A later run will not know which documents and keys the UE holds"
            )
