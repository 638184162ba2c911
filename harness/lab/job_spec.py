"""A job's own copy of its settings and options, as they were when it was submitted."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass, field, replace
from functools import lru_cache
from pathlib import Path

from drivers.interfaces import Mmi
from harness.cases.catalogue import all_cases
from harness.engine.requirements import needs_gnss, not_applicable, outline_for
from harness.lab.matching import Needs
from harness.runs.run import RunOptions
from harness.runs.settings import load
from harness.settings.bundle import Settings
from harness.settings.document import Document
from harness.settings.files import available


@dataclass(frozen=True, repr=False)
class JobSpec:
    """What a worker needs to run a job. It holds the device's secrets, so it goes nowhere else."""

    #: By kind, the path and the text.
    files: dict[str, list[str]]
    #: The device's own `documents:`, in base64.
    documents: dict[str, str]
    cases: Sequence[str]
    repeat: int
    faults: Sequence[str]
    real_time: bool
    step: bool
    meta: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: Settings, cases: Sequence[str], options: RunOptions, step: bool) -> JobSpec:
        files = {
            kind: [document.path.resolve().as_posix(), document.text]
            for kind, document in settings.files.items()
            if kind != "station"
        }
        documents = {key: base64.b64encode(data).decode() for key, data in settings.documents.items()}
        return cls(
            files,
            documents,
            cases,
            options.repeat,
            options.faults,
            options.real_time,
            step,
            dict(options.meta),
        )

    @classmethod
    def decode(cls, text: str) -> JobSpec:
        return cls(**json.loads(text))

    def encode(self) -> str:
        return json.dumps(asdict(self))

    @property
    def profile(self) -> str:
        """A digest of the device file. Jobs that share it have the same outcome of their checks."""
        return hashlib.sha256(json.dumps(self.files["device"]).encode()).hexdigest()[:16]

    @property
    def options(self) -> RunOptions:
        return RunOptions(self.repeat, self.faults, self.real_time, self.meta)

    def settings(self, station: Document) -> Settings:
        files = {kind: deepcopy(_parsed(path, text)) for kind, (path, text) in self.files.items()}
        device = files["device"]
        device.data.pop("documents", None)
        # A console client's program is looked for beside the device file, whose folder differs among PCs.
        if not device.path.parent.is_dir():
            device.path = available("device").get(device.path.stem, Path(device.path.name))
        settings = load(station=station, **files, cases=self.cases)
        documents = {key: base64.b64decode(data) for key, data in self.documents.items()}
        # A job waits for a manual run in the queue, where it blocks no other.
        timeouts = settings.station.timeouts.model_copy(update={"busy": 0.0})
        impatient = settings.station.model_copy(update={"timeouts": timeouts})
        return replace(settings, documents=documents, station=impatient)


@lru_cache(maxsize=32)
def _parsed(path: str, text: str) -> Document:
    """Parses a file once for all the jobs that share it, which shortens the start of each."""
    return Document(Path(path), text)


def needs_of(settings: Settings) -> Needs:
    cases, mmi = [all_cases()[id] for id in settings.plan.cases], settings.drivers["mmi"]
    return Needs(
        cases=[case.id for case in cases],
        gnss_cases=[
            case.id
            for case in cases
            if needs_gnss(outline_for(case, settings)) and not not_applicable(case, settings)
        ],
        drivers=[f"{role}:{one.name}" for role, one in settings.drivers.items() if role in ("modem", "mmi")],
        virtual=bool(settings.device.virtual),
        portable=bool(settings.device.virtual) or (mmi.name == "console" and "modem" not in settings.drivers),
        sets_location=issubclass(mmi.driver, Mmi) and "set_location" in mmi.driver.repertoire(mmi.options),
    )
