"""Brings a lab's database up to date with the Alembic scripts in `versions`.

A script's revision is the format version that it leads to. A released script never changes.
"""

import threading
from pathlib import Path

import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations
from alembic.script import ScriptDirectory

# Alembic's `op` is one object for the whole process.
_ONE_AT_A_TIME = threading.Lock()


def upgrade(connection: sa.Connection, version: int) -> None:
    """Runs the scripts that follow `version`, in the caller's transaction. A new database has version 0."""
    with _ONE_AT_A_TIME, Operations.context(MigrationContext.configure(connection)):
        scripts = ScriptDirectory(Path(__file__).parent).iterate_revisions("head", str(version or "base"))
        for script in reversed(list(scripts)):
            script.module.upgrade()
