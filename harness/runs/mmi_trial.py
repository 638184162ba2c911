"""Tries the entries of a device's MMI profile outside any case. No instrument or modem is touched."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from drivers.errors import DriverError
from drivers.interfaces import Mmi, Sighting
from drivers.mmi.vocabulary import ACTIONS, INDICATIONS, placeholders
from harness.engine.bench import Bench
from harness.engine.clock import RunClock
from harness.engine.journal import Journal, Record
from harness.engine.locks import holding
from harness.engine.operator import Nobody, Prompter
from harness.engine.preamble import await_log_in, restart_ue, settle
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError, suggest

#: Of silence at the SS, before an action counts as over.
_QUIET_S = 0.3

Entry = tuple[str, Mapping[str, str]]


class MmiTrialError(Exception):
    """A driver's error, with the file and line of the profile."""


def parse_entries(words: Sequence[str], settings: Settings) -> list[Entry]:
    """Each name of an action or an indication may be followed by its `key=value` words."""
    pixit, device, choice = settings.pixit, settings.device, settings.drivers["mmi"]
    usual = {
        "username": device.login.username,
        "password": device.login.password,
        "user": pixit.user_a,
        "group": pixit.group_a,
        "alias": pixit.alias,
        **dict(zip(("latitude", "longitude"), map(str, settings.scenario.start), strict=True)),
    }
    assert issubclass(choice.driver, Mmi)
    if choice.driver.manual:
        raise SettingsError(f"a person works the device '{device.name}', so it has no screen to read")
    entries: list[tuple[str, dict[str, str]]] = []
    for word in words:
        key, equals, value = word.partition("=")
        if not equals:
            if word not in (known := ACTIONS | INDICATIONS):
                raise SettingsError(f"there is no action or indication '{word}'. {suggest(word, known)}")
            if word not in choice.driver.repertoire(choice.options):
                raise SettingsError(f"{choice.document.where('mmi')}: the profile lacks {word}")
            entries.append((word, {name: usual[name] for name in sorted(placeholders(word))}))
        elif not entries:
            raise SettingsError(f"{key}= must follow an action or an indication")
        elif key in (values := entries[-1][1]):
            values[key] = value
        else:
            raise SettingsError(f"{entries[-1][0]} has no placeholder '{key}'. {suggest(key, values)}")
    return list(entries)


class MmiTrial:
    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.mmi = bench.mmi

    def restart(self) -> None:
        """Does what a preamble does before the log-in: forgets the UE, attaches it, starts the client."""
        self.mmi.stop()
        restart_ue(self.bench)
        self.mmi.start()

    def attempt(self, name: str, values: Mapping[str, str], *, last: bool = True) -> Sighting | None:
        """An indication gives what was seen. Unless it comes `last`, a log-in is waited for."""
        bench = self.bench
        if name in INDICATIONS:
            return self.mmi.shows(name, values, bench.timeouts.indication)
        self.mmi.perform(name, values)
        if name == "log_in" and not last and (stalled := await_log_in(bench)):
            bench.note(f"The log-in {stalled}")
        bench.clock.sleep(_QUIET_S)
        settle(bench)
        return None


@contextmanager
def trying(
    settings: Settings, clock: RunClock, listener: Callable[[Record], None], *, restart: bool = False
) -> Iterator[MmiTrial]:
    """The SS serves meanwhile. An app on a real phone is left as it is, unless `restart` is given."""
    station, device = settings.station, settings.device
    settings = replace(settings, drivers={"mmi": settings.drivers["mmi"]})
    virtual = None
    if device.virtual:
        from harness.virtual.bench import VirtualBench

        virtual = VirtualBench(settings)
    with ExitStack() as stack:
        stack.enter_context(holding(station.name, device.name))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mcxbench-")))
        journal = stack.enter_context(closing(Journal(folder, settings.secrets())))
        journal.listeners.append(listener)
        bench = Bench(settings, journal, clock, Prompter(Nobody(), journal, clock), virtual)
        stack.callback(bench.close)
        try:
            bench.prepare(gnss=False)
            if restart or virtual or not bench.mmi.runs_by_itself:
                bench.mmi.start()
            yield MmiTrial(bench)
        except DriverError as error:
            raise MmiTrialError(journal.mask(bench.explain(error))) from None
