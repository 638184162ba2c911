"""Applies the hooks of habits and faults at the places where the client offers them. See `hooks`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any, Literal, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Hook:
    seam: str
    patterns: str
    change: Callable[..., Any]
    nth: int | None = None


@dataclass(frozen=True)
class Traits:
    """Choices that last for a whole log-in."""

    transport: Literal["udp", "tcp", "tls"] = "tcp"
    authorisation: Literal["publish", "register"] = "publish"
    #: A host for Via and Contact in place of the real one. The client then listens nowhere.
    contact_host: str | None = None
    client_id_is_sip_uri: bool = False
    publishes_in_one_call: bool = False
    refreshes_with_body: bool = False
    closes_connections: bool = False


def look_up(kind: str, name: str, known: Mapping[str, T]) -> T:
    if name not in known:
        nearest = get_close_matches(name, known, n=1, cutoff=0)[0]
        raise ValueError(f"the reference client has no {kind} {name!r}; the nearest is {nearest!r}")
    return known[name]


class Seams:
    """The hooks of one launch."""

    def __init__(self, hooks: Iterable[Hook] = ()) -> None:
        self._hooks = tuple(hooks)
        self._matches: Counter[int] = Counter()

    def at(self, seam: str, *names: str) -> Iterator[Callable[..., Any]]:
        for index, hook in enumerate(self._hooks):
            if hook.seam == seam and any(
                fnmatchcase(name, pattern) for pattern in hook.patterns.split() for name in names or ("",)
            ):
                self._matches[index] += 1
                if hook.nth in (None, self._matches[index]):
                    yield hook.change

    def edit(self, seam: str, subject: T, *names: str) -> T:
        for change in self.at(seam, *names):
            change(subject)
        return subject

    def rewrite(self, seam: str, value: T, *names: str) -> T:
        for change in self.at(seam, *names):
            value = change(value)
        return value
