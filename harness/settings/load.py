"""Loads and checks a run's settings in full, before any instrument is touched."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from ipaddress import ip_address
from itertools import combinations
from pathlib import Path
from typing import Any, TypeVar

from drivers.registry import driver_names, find_driver
from harness.settings.bundle import DriverChoice, Settings
from harness.settings.case_ids import case_ids, split_purpose
from harness.settings.device import Device
from harness.settings.document import Document
from harness.settings.doubts import doubts
from harness.settings.errors import SettingsError, first_few, suggest
from harness.settings.files import FOLDERS, lab_folders, labs_around, locate, read_bytes, shipped_folder
from harness.settings.pixit import Pixit
from harness.settings.plan import Plan
from harness.settings.scenarios import Scenario, Scenarios
from harness.settings.station import Station
from harness.settings.typed_values import same_word
from harness.settings.validation import validate

#: A name, a path, or a file's text that was stored elsewhere.
Source = str | Document
NamedT = TypeVar("NamedT", Plan, Station, Device)

_THROUGH_MMI = ("mmi", "android-mock")


def load_settings(
    plan: Source = "all",
    station: Source = "virtual",
    device: Source = "virtual-phone",
    pixit: Source = "pixit",
    scenarios: Source = "gnss-scenarios",
    *,
    known_cases: Collection[str],
    cases: Sequence[str] = (),
) -> Settings:
    """Loads a run's files. `cases` replaces the plan's list. Raises `SettingsError` with every problem."""
    sources = {"station": station, "device": device, "plan": plan, "pixit": pixit, "scenarios": scenarios}
    labs = lab_folders(sources)
    files: dict[str, Document] = {}
    problems: list[str] = []
    with _noting(problems):
        files["plan"] = read("plan", plan, labs)
        plan_model = load_plan(files["plan"], known_cases, cases)
    with _noting(problems):
        files["station"] = read("station", station, labs)
        station_model, instruments = load_station(files["station"])
    with _noting(problems):
        files["device"] = read("device", device, labs)
        device_model, handset = load_device(files["device"], known_cases)
        documents = _lab_documents(files["device"], device_model)
    with _noting(problems):
        files["pixit"] = read("pixit", pixit, labs)
        pixit_model = validate(files["pixit"], Pixit, files["pixit"].data)
    with _noting(problems):
        files["scenarios"] = read("scenarios", scenarios, labs)
        scenario = load_scenario(files["scenarios"])
    _raise_any(problems)

    pixit_model = pixit_model.model_copy(update=device_model.pixit.model_dump(exclude_none=True))
    settings = Settings(
        plan_model,
        station_model,
        device_model,
        pixit_model,
        scenario,
        documents,
        handset | instruments,
        files,
    )
    _raise_any([*_shared_identities(settings), *_misfits(settings)])
    return replace(
        settings, warnings=tuple(first_few([*_passed_over(sources, files, labs), *doubts(settings, labs)]))
    )


def read(kind: str, source: Source, labs: Sequence[Path] = ()) -> Document:
    return source if isinstance(source, Document) else Document.read(locate(kind, source, labs))


def load_plan(document: Document, known_cases: Collection[str], cases: Sequence[str] = ()) -> Plan:
    plan = _named(document, Plan, document.data)
    if cases:
        cases = case_ids(cases) or cases
        _raise_any([_unknown_case("--case", case, known_cases) for case in cases if case not in known_cases])
        return plan.model_copy(update={"cases": tuple(dict.fromkeys(cases))})
    problems = _unknown_cases(document, "cases", plan.cases, known_cases)
    problems += [
        f"{document.where('cases', index)}: case {case} is listed twice. Use --repeat to run it again"
        for index, case in enumerate(plan.cases)
        if case in plan.cases[:index]
    ]
    if not plan.cases:
        problems.append(f"{document.where('cases')}: cases: must list at least 1")
    _raise_any(first_few(problems))
    return plan


def load_station(document: Document) -> tuple[Station, dict[str, DriverChoice]]:
    station, drivers = _with_drivers(document, Station, ("cell", "gnss"))
    if station.virtual and not station.virtual.ipsec and not ip_address(station.ss.host).is_loopback:
        raise SettingsError(f"{document.where('ss', 'host')}: a virtual station listens on loopback only")
    paths = {
        key: str((document.path.parent / name).resolve())
        for key in ("certificate", "private_key")
        if (name := getattr(station.ss, key))
    }
    return station.model_copy(update={"ss": station.ss.model_copy(update=paths)}), drivers


def load_device(document: Document, known_cases: Collection[str]) -> tuple[Device, dict[str, DriverChoice]]:
    device, drivers = _with_drivers(document, Device, ("modem", "mmi"))
    cases = [split_purpose(entry)[0] for entry in device.not_applicable]
    _raise_any(_unknown_cases(document, "not_applicable", cases, known_cases))
    return device, drivers


def load_scenario(source: Source = "gnss-scenarios") -> Scenario:
    document = read("scenarios", source)
    return validate(document, Scenarios, document.data).scenarios.four


@contextmanager
def _noting(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except SettingsError as error:
        problems += error.problems


def _raise_any(problems: Sequence[str]) -> None:
    if problems:
        raise SettingsError(*problems)


def _named(document: Document, model: type[NamedT], data: dict[str, Any]) -> NamedT:
    return validate(document, model, data | {"name": data.get("name") or document.path.stem})


def _with_drivers(
    document: Document, model: type[NamedT], roles: Sequence[str]
) -> tuple[NamedT, dict[str, DriverChoice]]:
    problems: list[str] = []
    drivers = {}
    sections = {
        role: section | {"driver": _driver_name(role, section["driver"])}
        for role in roles
        if isinstance(section := document.data.get(role), dict) and isinstance(section.get("driver"), str)
    }
    with _noting(problems):
        loaded = _named(document, model, document.data | sections)
    for role, section in sections.items():
        with _noting(problems):
            if choice := _choose_driver(document, role, section):
                drivers[role] = choice
    _raise_any(problems)
    return loaded, drivers


def _driver_name(role: str, typed: str) -> str:
    # Listing the installed drivers takes time, and a name that is found as typed needs no list.
    with suppress(ImportError):
        if typed != "none" and find_driver(role, typed) is None:
            return same_word(typed, [*driver_names(role), "none"])
    return typed


def _choose_driver(document: Document, role: str, section: dict[str, Any]) -> DriverChoice | None:
    options = dict(section)
    name = options.pop("driver")
    optional = [] if role == "mmi" else ["none"]
    if name in optional:
        unread = [
            f"{document.where(role, key)}: unknown key '{role}.{key:.60}': no driver reads it"
            for key in options
        ]
        _raise_any(first_few(unread))
        return None
    where = document.where(role, "driver")
    try:
        driver = find_driver(role, name)
    except ImportError as error:
        raise SettingsError(f"{where}: {role} driver '{name}': {error}") from None
    if driver is None:
        raise SettingsError(
            f"{where}: no {role} driver '{name:.80}'. {suggest(name, driver_names(role) + optional)}"
        )
    return DriverChoice(
        role, name, driver, validate(document, driver.options_model, options, (role,)), document
    )


def _unknown_case(where: str, case: str, known: Collection[str]) -> str:
    return f"{where}: there is no test case '{case:.80}'. {suggest(case, known)}"


def _unknown_cases(document: Document, key: str, cases: Sequence[str], known: Collection[str]) -> list[str]:
    unknown = [(index, case) for index, case in enumerate(cases) if case not in known]
    return first_few(unknown, lambda one: _unknown_case(document.where(key, one[0]), one[1], known))


def _passed_over(
    sources: Mapping[str, Source], files: Mapping[str, Document], labs: Sequence[Path]
) -> Iterator[str]:
    """Names each file of a lab folder in whose place another of the same name is used."""
    labs = [*labs, *(one for one in labs_around(Path.cwd()) if one not in (*labs, shipped_folder()))]
    for kind, name in sources.items():
        for lab in labs if isinstance(name, str) else ():
            other, used = lab / FOLDERS[kind] / f"{name}.yaml", files[kind].path
            if other.is_file() and not other.samefile(used):
                yield f"{used} is in use, and not {other}. Give a path to choose the other"


def _lab_documents(document: Document, device: Device) -> dict[str, bytes]:
    documents = {}
    for key, name in device.documents.model_dump(exclude_none=True).items():
        try:
            documents[key] = read_bytes(document.path.parent / name)
        except SettingsError as error:
            raise SettingsError(f"{document.where('documents', key)}: {error}") from None
    return documents


def _shared_identities(settings: Settings) -> Iterator[str]:
    """Finds users or groups with the same URI, which could hide a wrong one from a check."""
    names = ("user_a", "user_b", "user_c", "group_a", "group_b", "group_d", "alias")
    for pair in combinations(names, 2):
        if len({getattr(settings.pixit, name).lower() for name in pair}) == 1:
            first, second = (str(Pixit.model_fields[name].alias) for name in pair)
            overridden = [
                key for key in (second, first) if key in (settings.files["device"].data.get("pixit") or {})
            ]
            where = (
                settings.files["device"].where("pixit", overridden[0])
                if overridden
                else settings.files["pixit"].where(second)
            )
            yield f"{where}: {first} and {second} must differ"


def _misfits(settings: Settings) -> Iterator[str]:
    station, device, drivers = settings.station, settings.device, settings.drivers
    where = settings.files["station"].where
    on_air = [role for role in ("cell", "gnss") if role in drivers and drivers[role].name not in _THROUGH_MMI]
    instruments = f"instruments of station '{station.name}'"
    if on_air and station.virtual and not device.virtual:
        yield (
            f"{where('virtual')}: the emulated {instruments} cannot reach the device '{device.name}'. "
            "Choose a station with --station, such as ip-only"
        )
    if on_air and device.virtual and not station.virtual:
        yield (
            f"{where(on_air[0])}: the {instruments} cannot reach the emulated phone '{device.name}'. "
            "Choose a device with --device"
        )
    if station.gnss.driver == "android-mock" and device.mmi.driver != "android":
        yield f"{where('gnss')}: android-mock needs the android MMI driver, which '{device.name}' lacks"
