"""A PostgreSQL cluster of the tests' own, on loopback, which they may restart."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import psycopg

from tests.support.outside import missing

PASSWORD = "tr0ub4dor-of-the-lab"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class Cluster:
    def __init__(self):
        found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
        self._bin = Path(next(filter(None, found), None) or missing("PostgreSQL is not installed")).parent
        # PostgreSQL refuses to run as root, and no other user can enter root's pytest folders.
        self._user = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
        self._folder = Path(tempfile.mkdtemp(prefix="mcxbench-postgres-"))
        if self._user:
            shutil.chown(self._folder, self._user)
        self.port = free_port()

    def create(self):
        (self._folder / "password").write_text(PASSWORD, encoding="utf-8")
        self._run("initdb", "-U", "lab", "--pwfile=password", "-A", "password", "-E", "UTF8", "--no-sync")
        with (self._folder / "data" / "postgresql.conf").open("a", encoding="utf-8") as settings:
            settings.write(f"listen_addresses = '127.0.0.1'\nport = {self.port}\n")
            settings.write("unix_socket_directories = ''\nfsync = off\n")
        self.start()

    def start(self):
        self._run("pg_ctl", "start", "-w", "-l", "log")

    def stop(self):
        self._run("pg_ctl", "stop", "-w", "-m", "fast")

    def close(self):
        self._run("pg_ctl", "stop", "-w", "-m", "immediate", check=False)
        shutil.rmtree(self._folder)

    def new_database(self):
        """Returns its URL."""
        server, name = f"postgresql://lab:{PASSWORD}@127.0.0.1:{self.port}", f"lab_{secrets.token_hex(4)}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def _run(self, program, *arguments, check=True):
        subprocess.run(
            [self._bin / program, "-D", "data", *arguments],
            cwd=self._folder,
            user=self._user,
            stdout=subprocess.DEVNULL,
            check=check,
            timeout=120,
        )
