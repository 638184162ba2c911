"""Works out where a device stands, with the same matrix as `mcxbench summary`."""

import hashlib
from collections.abc import Sequence
from functools import partial
from pathlib import PurePath
from typing import Any

from harness.cases.catalogue import all_cases
from harness.engine.journal import FILE_NAME, NotAJournal
from harness.lab.client import Lab
from harness.reports.matrix import Matrix, Row, Source
from harness.reports.results import summarise
from harness.settings.files import available


def read_matrix(lab: Lab, device: str, jobs: Sequence[str]) -> Matrix:
    """Makes the device's matrix. `jobs` are those of its finished jobs that have a journal."""
    matrix, added = Matrix(all_cases().values()), set()
    for job, result in lab.results(device):
        matrix.add(result, _source(lab, job.id))
        added.add(job.id)
    for id in jobs:
        if id not in added:  # It has no reports, but its journal may hold a fail.
            try:
                matrix.add(summarise(lab.records(id)).as_json(), _source(lab, id))
            except NotAJournal as error:
                matrix.unread.append(f"job {id}: {error}")
    return matrix


def order_for_open_cases(lab: Lab, row: Row) -> dict[str, Any]:
    """Returns the fields of the submit form that run a build's open cases as its latest job was run."""
    job = lab.job(row.runs[-1].source.link.removeprefix("/jobs/"))
    # Only a build that a person gave is passed on. Any other is read from the device again.
    order = {key: job.meta.get(key, "") for key in ("build", "sample")}
    order |= {"device": row.device, "attended": "on" if job.attended else ""}
    for header in lab.journal(job.id, limit=1):
        for kind in ("device", "plan", "pixit"):
            if header["kind"] == "run" and (name := PurePath(header["files"][kind]).stem) in available(kind):
                order[kind] = name
    return {**{key: value for key, value in order.items() if value}, "cases": row.open_cases}


def _source(lab: Lab, job: str) -> Source:
    return Source(f"job {job}", f"/jobs/{job}", partial(_digest, lab, job))


def _digest(lab: Lab, job: str) -> str:
    digest = hashlib.sha256()
    for piece in lab.stream(job, FILE_NAME):
        digest.update(piece)
    return digest.hexdigest()
