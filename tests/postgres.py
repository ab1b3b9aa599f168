"""A real PostgreSQL on loopback, from the distribution's packages."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest

from tests.broker import free_port


def _program(name):
    # Debian keeps the server's programs off the path, a folder for each release.
    folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: -float(path.parent.name))
    return shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ.get("PATH", "")]))


class Postgres:
    """`settings` are lines of postgresql.conf. It refuses to run as root, so there it runs as `postgres`."""

    def __init__(self, *settings):
        if not _program("initdb"):
            pytest.skip("needs postgresql")
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="burstwatch-postgres-"))
        self._user = "postgres" if os.geteuid() == 0 else None
        self._numbers = itertools.count(1)
        if self._user:
            shutil.chown(self.folder, self._user)
        self._run("initdb", "--no-sync", "--auth=trust", "--username=burstwatch", "--encoding=UTF8", "--locale=C")
        own = [f"port = {self.port}", "listen_addresses = '127.0.0.1'", "unix_socket_directories = ''"]
        with (self.folder / "postgresql.conf").open("a") as file:
            file.write("\n".join([*own, *settings, ""]))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        if (self.folder / "postmaster.pid").exists():
            self.crash()
        shutil.rmtree(self.folder)

    @property
    def pid(self):
        return int((self.folder / "postmaster.pid").read_text().split()[0])

    def start(self):
        self._run("pg_ctl", "start", "--wait", "--timeout=120", f"--log={self.folder / 'log'}")

    def crash(self):
        """Stop without a checkpoint, so that the next start has to recover."""
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def new_database(self):
        """The URL of an empty database."""
        name = f"fleet{next(self._numbers)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://burstwatch@127.0.0.1:{self.port}/{name}"

    def _run(self, name, *words):
        command = [_program(name), "-D", self.folder, *words]
        done = subprocess.run(command, user=self._user, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
