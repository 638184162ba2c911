"""Tries the entries of a device's MMI profile outside any case."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path

from drivers.errors import ClientExited, DriverError, ProfileError
from drivers.interfaces import Mmi, Sighting
from drivers.mmi.vocabulary import ACTIONS, INDICATIONS, placeholders
from harness.engine.bench import Bench
from harness.engine.clock import RunClock
from harness.engine.journal import Journal
from harness.engine.locks import holding
from harness.engine.operator import Nobody, Prompter
from harness.engine.preamble import PreambleIncomplete, await_log_in, restart_ue, settle
from harness.records.kinds import Record
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError, suggest

#: Of silence at the SS, before an action counts as over.
_QUIET_S = 0.3

Entry = tuple[str, Mapping[str, str]]


class MmiTrialError(Exception):
    """Reports a fault of the bench or the profile, with the file and line to check."""


def parse_entries(words: Sequence[str], settings: Settings) -> list[Entry]:
    """Reads names of actions and indications, each of which may be followed by `key=value` words."""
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
    """Tries entries on a bench that is up."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.mmi = bench.mmi

    def restart(self) -> None:
        """Does what a preamble does before the log-in: forgets the UE, attaches it, starts the client."""
        self.mmi.stop()
        restart_ue(self.bench)
        self.mmi.start()

    def attempt(self, name: str, values: Mapping[str, str]) -> Sighting | None:
        """Tries one entry. An indication gives what was seen, and `log_in` gives how far it got."""
        bench = self.bench
        if name in INDICATIONS:
            return self.mmi.shows(name, values, bench.timeouts.indication)
        outcome = None
        if name == "log_in":
            outcome = self._log_in(values)
        else:
            self.mmi.perform(name, values)
        if outcome is None or outcome.seen:
            bench.clock.sleep(_QUIET_S)
            settle(bench)
        return outcome

    def _log_in(self, values: Mapping[str, str]) -> Sighting:
        bench = self.bench
        try:
            try:
                self.mmi.perform("log_in", values)
            except ProfileError:
                # A UE that was turned away never shows the next screen, and the profile is not to blame.
                if not any(refusal.final for refusal in bench.ss.status.progress.refusals.values()):
                    raise
            if stalled := await_log_in(bench):
                bench.check()
        except ClientExited as error:
            stalled = str(error)
        return Sighting(not stalled, bench.journal.mask(stalled))


@contextmanager
def trying(
    settings: Settings,
    clock: RunClock,
    listener: Callable[[Record], None],
    *,
    restart: bool = False,
    cell: bool = False,
) -> Iterator[MmiTrial]:
    """Holds the bench, with the SS serving, while entries are tried.

    An app on a real phone is left as it is, unless `restart` is given. With `cell`, the station's cell is on
    and the UE attached meanwhile. It is switched off as after a run, or an `unsafe` record says so.
    """
    station, device = settings.station, settings.device
    if not (cell and "cell" in settings.drivers):
        settings = replace(settings, drivers={"mmi": settings.drivers["mmi"]})
    virtual = None
    if device.virtual or station.virtual:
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
            if bench.cell:
                restart_ue(bench)
            if restart or device.virtual or not bench.mmi.runs_by_itself:
                bench.mmi.start()
            yield MmiTrial(bench)
        except DriverError as error:
            raise MmiTrialError(journal.mask(bench.explain(error))) from None
        except PreambleIncomplete as error:
            raise MmiTrialError(journal.mask(f"the UE {error}")) from None
