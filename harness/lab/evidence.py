"""Stores a job's journal and files in the database, and reads them back, a piece at a time."""

import json
import zlib
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.orm import Session

from harness.engine.verdict import worst
from harness.lab.database import Database
from harness.lab.tables import FileRow, JobRow, JournalRow

PIECE_BYTES = 1 << 20
_ROWS_A_READ = 16


def append_journal(session: Session, job: JobRow, lines: Sequence[bytes]) -> None:
    """Adds whole lines to the stored journal, and their verdicts to the job, which the session has locked."""
    for line in lines:
        if b'"kind":"verdict"' in line and not (record := json.loads(line)).get("interrupted", True):
            case = record["case"]
            earlier: Any = job.verdicts.get(case, record["verdict"])
            job.verdicts = {**job.verdicts, case: worst([record["verdict"], earlier])}
            if record.get("partial") and case not in job.partial:
                job.partial = [*job.partial, case]
    data = b"".join(lines)
    job.model = job.model or json.loads(lines[0]).get("test_model")
    job.mirrored += len(data)
    job.records += len(lines)
    row = {"job": job.id, "last_record": job.records, "data": zlib.compress(data)}
    session.execute(sa.insert(JournalRow).values(row))


def clear_journal(session: Session, job: JobRow) -> None:
    session.execute(sa.delete(JournalRow).where(JournalRow.job == job.id))
    job.mirrored, job.records, job.verdicts, job.partial = 0, 0, {}, []


def journal_lines(db: Database, job: int, after: int = 0) -> Iterator[bytes]:
    """Yields the stored lines that follow the first `after`. No connection is held between reads."""
    while True:
        with db.transaction() as session:
            rows = session.execute(
                sa.select(JournalRow.last_record, JournalRow.data)
                .where(JournalRow.job == job, JournalRow.last_record > after)
                .order_by(JournalRow.last_record)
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


def store_file(session: Session, job: int, path: Path) -> None:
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
            session.execute(sa.insert(FileRow).values(row))
            if len(data) < PIECE_BYTES:
                return


def file_sizes(db: Database, job: int) -> dict[str, int]:
    sizes = sa.select(FileRow.name, sa.func.sum(FileRow.size)).where(FileRow.job == job)
    with db.transaction() as session:
        return {name: int(size) for name, size in sorted(session.execute(sizes.group_by(FileRow.name)))}


def file_pieces(db: Database, job: int, name: str) -> Iterator[bytes]:
    """Yields a stored file's content, or nothing if there is no such file."""
    for part in count():
        with db.transaction() as session:
            row = session.get(FileRow, (job, name, part))
        if not row:
            return
        # Format 1 stored a file of any size as one part.
        inflater = zlib.decompressobj()
        yield inflater.decompress(row.data, PIECE_BYTES)
        while not inflater.eof and (piece := inflater.decompress(inflater.unconsumed_tail, PIECE_BYTES)):
            yield piece
        if row.size != PIECE_BYTES:
            return
