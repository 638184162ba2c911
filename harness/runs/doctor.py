"""Examines every link of a bench without transmitting, and says which cases it can run."""

from __future__ import annotations

import errno
import socket
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from ipaddress import ip_address
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from drivers.base import Context, Driver
from drivers.errors import DriverError
from drivers.interfaces import Gnss, Modem
from harness.cases.catalogue import all_cases
from harness.engine.case import Case
from harness.engine.case_error import CaseError
from harness.engine.clock import Aborted, RunClock
from harness.engine.driver_factory import ROLES, check_imei, make_drivers, run_values, setting_to_check
from harness.engine.locks import Busy, holding
from harness.engine.requirements import (
    left_out_purposes,
    left_to_a_person,
    needs_gnss,
    not_applicable,
    outline_for,
    station_lacks,
)
from harness.runs.header import test_model
from harness.settings.bundle import Settings
from harness.settings.errors import SettingsError
from harness.settings.provisioning import Provisioning
from harness.sip.ipsec.privileges import ipsec_obstacle

if TYPE_CHECKING:
    from harness.virtual.bench import VirtualBench

#: For all the links together, whatever time-outs their files give.
LIMIT_S = 20.0


@dataclass(frozen=True)
class CheckupRow:
    #: "ss", "modem", "mmi", "cell" or "gnss".
    role: str
    subject: str
    ok: bool
    detail: str
    remedy: str = ""
    #: Marks a row that is `ok` but needs the reader's attention.
    warning: bool = False


class Readiness(NamedTuple):
    how: Literal["unattended", "with a person", "no"]
    reason: str = ""


@dataclass(frozen=True)
class Checkup:
    rows: list[CheckupRow]
    #: By role, what each device that answered says that it is.
    identities: dict[str, dict[str, str]]
    assess: Callable[[Case], Readiness]

    @cached_property
    def cases(self) -> dict[str, Readiness]:
        """Tells by id how each case can run. A role that was not examined is taken to work."""
        return {id: self.assess(case) for id, case in all_cases().items()}

    @property
    def ok(self) -> bool:
        return all(row.ok for row in self.rows)


def examine(
    settings: Settings, *, virtual: VirtualBench | None = None, roles: Collection[str] | None = None
) -> Checkup:
    """Examines the links. It takes no lock, so the caller must hold the station and the device.

    Virtual settings get emulators of their own, unless `virtual` brings them. Those are started and
    closed here, unless they are running already.
    """
    wanted = [role for role in ("ss", *ROLES) if roles is None or role in roles]
    addresses, clock = settings.station.ss, RunClock()
    rows = [*_ss_rows(settings), *_ipsec_rows(settings)] if "ss" in wanted else []
    with ExitStack() as resources:
        if virtual is None and (settings.station.virtual or settings.device.virtual):
            from harness.virtual.bench import VirtualBench

            virtual = VirtualBench(settings)
        if virtual and not virtual.running:
            resources.enter_context(closing(virtual)).start(Provisioning(addresses.host, addresses.sip_port))
        context = Context(
            clock, values=run_values(addresses.host, addresses.sip_port, Path(), addresses.tls_port)
        )
        drivers = make_drivers(settings, context, addresses=virtual.addresses() if virtual else None)
        exams = {role: _Examination(settings, role, drivers[role]) for role in wanted if role in drivers}
        _run_all(exams, drivers, clock)
        rows += [row for exam in exams.values() for row in exam.rows()]
    if "modem" in exams and not exams["modem"].resets:
        device = settings.device.model_copy(update={"reset_time_and_location": "mmi"})
        settings = replace(settings, device=device)
    return Checkup(
        rows,
        {role: exam.identity for role, exam in exams.items() if exam.identity},
        lambda case: _readiness(case, settings, rows),
    )


def examine_if_free(settings: Settings) -> Checkup:
    """Examines the bench under its locks. A bench that is in use is not touched."""
    try:
        with holding(settings.station.name, settings.device.name):
            return examine(settings)
    except Busy as busy:
        problem, _, remedy = str(busy).rpartition(". ")
        row = CheckupRow("ss", "bench free", False, problem, remedy)
        return Checkup([row], {}, lambda _: Readiness("no", "the bench is in use"))


class _Examination:
    """Examines one device. Its findings may be read while it still waits for an answer."""

    def __init__(self, settings: Settings, role: str, driver: Driver[Any]) -> None:
        self.identity: dict[str, str] = {}
        self.resets = True
        self._settings, self._role, self._driver = settings, role, driver
        self._rows: list[CheckupRow] = []
        self._subject: str | None = "link"

    def rows(self) -> list[CheckupRow]:
        if (subject := self._subject) is None:
            return self._rows
        where = self._settings.drivers[self._role].document.where(self._role)
        remedy = f"Check that it is switched on and cabled, and its address in {where}"
        return [
            *self._rows,
            CheckupRow(self._role, subject, False, f"no answer within {LIMIT_S:g} s", remedy),
        ]

    def run(self, first: Driver[Any] | None = None) -> None:
        """Opens and questions the device. `first` is a peer whose link this driver borrows."""
        try:
            if first:
                first.open()
            self._ask()
        except DriverError as error:
            check = setting_to_check(error, self._settings, self._role)
            self._add(
                False, f"{error.device} {error.problem}", ". ".join(filter(None, [error.remedy, check]))
            )
        except Exception as error:
            self._add(False, f"its driver has a bug: {error!r}", "Report it to the driver's author")
        self._subject = None

    def _ask(self) -> None:
        driver, role = self._driver, self._role
        driver.open()
        self.identity = driver.identity()
        said = ", ".join(f"{key} {value}" for key, value in self.identity.items())
        self._add(True, said or f"driver {self._settings.drivers[role].name}")
        self._subject = "checks"
        self._rows += [
            CheckupRow(role, row.subject, row.ok, row.detail, row.remedy, row.warning)
            for row in driver.diagnose()
        ]
        if isinstance(driver, Modem):
            self.resets = driver.supports_reset()
            self._compare_imsi()
            if self._settings.device.imei:
                self._subject = "IMEI"
                check_imei(self.identity, self._settings)
                self._add(True, "as the device file says")

    def _compare_imsi(self) -> None:
        """Compares the card with the USIM of the device file, for which the cell is set up."""
        found, wanted = self.identity.get("imsi"), self._settings.device.usim.imsi
        if "cell" in self._settings.drivers and found not in (None, wanted):
            remedy = f"Insert that USIM, or correct {self._settings.files['device'].where('usim', 'imsi')}"
            self._rows.append(
                CheckupRow("modem", "IMSI", False, f"is {found}, and usim.imsi is {wanted}", remedy)
            )

    def _add(self, ok: bool, detail: str, remedy: str = "") -> None:
        self._rows.append(CheckupRow(self._role, self._subject or "", ok, detail, remedy))


def _run_all(exams: Mapping[str, _Examination], drivers: Mapping[str, Driver[Any]], clock: RunClock) -> None:
    """Examines the devices side by side. A thread stuck in a library closes its link when it can."""
    gnss = drivers.get("gnss")
    borrows = isinstance(gnss, Gnss) and not gnss.over_the_air
    rounds = [["modem"], ["cell"], *([["mmi", "gnss"]] if borrows else [["mmi"], ["gnss"]])]

    def go(roles: list[str]) -> None:
        with suppress(Aborted), ExitStack() as links:
            for role in roles:
                if role in drivers:
                    links.callback(drivers[role].close)
                if role in exams:
                    exams[role].run(drivers["mmi"] if borrows and role == "gnss" else None)

    threads = [threading.Thread(target=go, args=(roles,), name="doctor", daemon=True) for roles in rounds]
    deadline = time.monotonic() + LIMIT_S
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(0, deadline - time.monotonic()))
    clock.abort("the examination is over")


def _ss_rows(settings: Settings) -> Iterator[CheckupRow]:
    addresses, where = settings.station.ss, settings.files["station"].where
    host, remedy = addresses.host, f"Set ss.host in {where('ss', 'host')} to the address that the UE reaches"
    if error := _try_to_bind(host, 0, "TCP"):
        yield CheckupRow("ss", "address", False, f"{host} is not this PC's: {error.strerror}", remedy)
        return
    if ip_address(host).is_loopback and "cell" in settings.drivers and test_model(settings) != "virtual":
        yield CheckupRow(
            "ss", "address", False, f"{host} is loopback, which no UE reaches through a cell", remedy
        )
    else:
        yield CheckupRow("ss", "address", True, f"{host} is this PC's")
    full = settings.device.preamble == "full"
    opened = {
        "sip_port": True,
        "tls_port": settings.opens_sip_tls,
        "https_port": full,
        "proxy_port": full,
        "dns_port": addresses.dns_port is not None,
    }
    seen: dict[int, str] = {}
    for key in filter(opened.get, opened):
        port, remedy = getattr(addresses, key), f"Change ss.{key} in {where('ss', key)}"
        transports = {"sip_port": ("UDP", "TCP"), "dns_port": ("UDP",)}.get(key, ("TCP",))
        errors = {each: error for each in transports if port and (error := _try_to_bind(host, port, each))}
        if errors:
            error = next(iter(errors.values()))
            if error.errno == errno.EADDRINUSE:
                remedy += ", or end the program that holds it"
            yield CheckupRow("ss", key, False, f"{' and '.join(errors)} {port}: {error.strerror}", remedy)
        elif port and seen.setdefault(port, key) != key:
            yield CheckupRow("ss", key, False, f"{port} is also {seen[port]}", remedy)
        else:
            yield CheckupRow(
                "ss", key, True, f"{port} is free" if port else "a free one is picked for each run"
            )


def _ipsec_rows(settings: Settings) -> Iterator[CheckupRow]:
    """Checks that IPsec can work. An obstacle only warns, since not every UE asks for IPsec."""
    if settings.device.sip.auth != "aka":
        return
    if obstacle := ipsec_obstacle():
        detail = f"{obstacle.problem}, so a UE that requires it will be refused"
        yield CheckupRow("ss", "IPsec", True, detail, obstacle.remedy, warning=True)
    else:
        yield CheckupRow("ss", "IPsec", True, "available, if the UE offers it")


def _try_to_bind(host: str, port: int, transport: str) -> OSError | None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        if transport == "TCP":
            socket.create_server((host, port), family=family).close()
        else:
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.bind((host, port))
    except OSError as error:
        return error
    return None


def _readiness(case: Case, settings: Settings, rows: list[CheckupRow]) -> Readiness:
    try:
        outline = outline_for(case, settings)
    except (SettingsError, CaseError) as error:
        return Readiness("no", str(error))
    if reason := not_applicable(case, settings) or station_lacks(outline, settings):
        return Readiness("no", reason)
    failed = [row for row in rows if not row.ok and (row.role != "gnss" or needs_gnss(outline))]
    if failed:
        return Readiness("no", "it needs " + ", ".join(f"{row.role} ({row.subject})" for row in failed))
    reasons = []
    if missing := left_to_a_person(outline, settings):
        reasons.append(f"the profile lacks {', '.join(missing)}")
    if left_out := left_out_purposes(case, settings):
        reasons.append(f"in part, without TP {', '.join(map(str, left_out))}")
    return Readiness("with a person" if missing else "unattended", "; ".join(reasons))
