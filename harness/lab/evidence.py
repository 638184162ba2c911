"""Stores a job's journal and files in the database, and reads them back, a piece at a time."""

import json
import zlib
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from harness.engine.verdict import worst
from harness.lab.database import Database
from harness.lab.tables import (
    JobRow,
    files,
    jobs,
    journals,
)

PIECE_BYTES = 1 << 20
_ROWS_A_READ = 16


def append_journal(connection: sa.Connection, job: JobRow, lines: Sequence[bytes]) -> JobRow:
    """Adds whole lines to a locked job's journal, and their verdicts to the job. Returns the new job."""
    verdicts, partial = dict(job.verdicts), list(job.partial)
    for line in lines:
        if b'"kind":"verdict"' in line and not (record := json.loads(line)).get("interrupted", True):
            case, verdict = record["case"], record["verdict"]
            verdicts[case] = worst([verdict, verdicts.get(case, verdict)])
            if record.get("partial") and case not in partial:
                partial.append(case)
    data, records = b"".join(lines), job.records + len(lines)
    connection.execute(journals.insert().values(job=job.id, last_record=records, data=zlib.compress(data)))
    model, size = job.model or json.loads(lines[0]).get("test_model"), job.mirrored + len(data)
    return _change(
        connection, job, model=model, mirrored=size, records=records, verdicts=verdicts, partial=partial
    )


def clear_journal(connection: sa.Connection, job: JobRow) -> JobRow:
    connection.execute(journals.delete().where(journals.c.job == job.id))
    return _change(connection, job, mirrored=0, records=0, verdicts={}, partial=[])


def _change(connection: sa.Connection, job: JobRow, **values: Any) -> JobRow:
    connection.execute(jobs.update().where(jobs.c.id == job.id).values(values))
    return job._replace(**values)


def journal_lines(db: Database, job: int, after: int = 0) -> Iterator[bytes]:
    """Yields the stored lines that follow the first `after`. No connection is held between reads."""
    while True:
        with db.transaction() as connection:
            rows = connection.execute(
                sa.select(journals.c.last_record, journals.c.data)
                .where(journals.c.job == job, journals.c.last_record > after)
                .order_by(journals.c.last_record)
                .limit(_ROWS_A_READ)
            ).all()
        for last, data in rows:
            lines = zlib.decompress(data).split(b"\n")[:-1]
            yield from (line + b"\n" for line in lines[after - last :])
            after = last
        if len(rows) < _ROWS_A_READ:
            return


def journal_pieces(db: Database, job: int) -> Iterator[bytes]:
    piece = bytearray()
    for line in journal_lines(db, job):
        piece += line
        while len(piece) >= PIECE_BYTES:
            yield bytes(piece[:PIECE_BYTES])
            del piece[:PIECE_BYTES]
    yield bytes(piece)


def store_file(connection: sa.Connection, job: int, path: Path) -> None:
    with path.open("rb") as file:
        for part in count():
            data = file.read(PIECE_BYTES)
            row = {
                "job": job,
                "name": path.name,
                "part": part,
                "size": len(data),
                "data": zlib.compress(data),
            }
            connection.execute(files.insert().values(row))
            if len(data) < PIECE_BYTES:
                return


def file_sizes(db: Database, job: int) -> dict[str, int]:
    sizes = sa.select(files.c.name, sa.func.sum(files.c.size)).where(files.c.job == job)
    with db.transaction() as connection:
        return {name: int(size) for name, size in sorted(connection.execute(sizes.group_by(files.c.name)))}


def file_pieces(db: Database, job: int, name: str) -> Iterator[bytes]:
    """Yields a stored file's content, or nothing if there is no such file."""
    parts = sa.select(files.c.size, files.c.data).where(files.c.job == job, files.c.name == name)
    for part in count():
        with db.transaction() as connection:
            if not (row := connection.execute(parts.where(files.c.part == part)).first()):
                return
        # Format 1 stored a file of any size as one part.
        (size, data), inflater = row, zlib.decompressobj()
        yield inflater.decompress(data, PIECE_BYTES)
        while not inflater.eof and (piece := inflater.decompress(inflater.unconsumed_tail, PIECE_BYTES)):
            yield piece
        if size != PIECE_BYTES:
            return
