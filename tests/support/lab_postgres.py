"""A PostgreSQL cluster of the tests' own, which they may restart or freeze.

It listens on a Unix socket in its own folder, so nothing can take its address while it is down.
"""

import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg

from tests.support.outside import missing

PASSWORD = "tr0ub4dor-of-the-lab"


class Cluster:
    def __init__(self):
        if os.name == "nt":
            missing("the tests' PostgreSQL needs a Unix socket")
        found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), shutil.which("initdb")]
        self._bin = Path(next(filter(None, found), None) or missing("PostgreSQL is not installed")).parent
        # PostgreSQL refuses to run as root, and no other user can enter root's pytest folders.
        self._user = "nobody" if os.geteuid() == 0 else None
        self._folder = Path(tempfile.mkdtemp(prefix="mcxbench-postgres-"))
        if self._user:
            shutil.chown(self._folder, self._user)

    def create(self):
        (self._folder / "password").write_text(PASSWORD, encoding="utf-8")
        self._run("initdb", "-U", "lab", "--pwfile=password", "-A", "password", "-E", "UTF8", "--no-sync")
        with (self._folder / "data" / "postgresql.conf").open("a", encoding="utf-8") as settings:
            settings.write(
                f"listen_addresses = ''\nunix_socket_directories = '{self._folder}'\nfsync = off\n"
            )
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
        name = f"lab_{secrets.token_hex(4)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    @contextmanager
    def frozen(self):
        """Suspends the server's processes. The system still takes connections and bytes for them."""
        server = psutil.Process(int((self._folder / "data" / "postmaster.pid").read_bytes().split()[0]))
        server.suspend()
        processes = [server, *server.children()]
        try:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
            yield
        finally:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.resume()

    def _url(self, database):
        return f"postgresql://lab:{PASSWORD}@/{database}?host={self._folder}"

    def _run(self, program, *arguments, check=True):
        subprocess.run(
            [self._bin / program, "-D", "data", *arguments],
            cwd=self._folder,
            user=self._user,
            stdout=subprocess.DEVNULL,
            check=check,
            timeout=120,
        )
