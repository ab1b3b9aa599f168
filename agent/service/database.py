"""A small SQLite file that carries on in memory while its disk is full, read-only or gone."""

import contextlib
import logging
import os
import sqlite3
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from burstwatch.agent.service.files import set_aside

log = logging.getLogger(__name__)
Result = TypeVar("Result")

RETRY_SECONDS = 60  # Between attempts to move back to the disk.


class Database:
    """Safe to share between threads. `schema` creates the tables; with no `path`, they last until `close`."""

    def __init__(self, path: Path | None, schema: str, version: int) -> None:
        self.problem: str | None = None
        self._path = path
        self._schema = f"BEGIN; {schema}; PRAGMA user_version = {version}; COMMIT"
        self._version = version
        self._lock = threading.Lock()
        self._retry_at = 0.0
        self._db = self._in_memory()
        if path:
            try:
                self._db = self._on_disk(path)
            except (sqlite3.Error, OSError) as error:
                self._retreat(path, error)

    def run(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        """Do `work` in one transaction. It is done anew in memory if the disk fails."""
        with self._lock:
            if self._path and self.problem and time.monotonic() >= self._retry_at:
                self._return(self._path)
            try:
                with self._db:
                    return work(self._db)
            except sqlite3.DatabaseError as error:
                if self._path is None or self.problem:
                    raise
                self._retreat(self._path, error)
            with self._db:
                return work(self._db)

    def query(self, sql: str, *values: object) -> list[Any]:
        """The rows of one statement."""
        return self.run(lambda db: db.execute(sql, values).fetchall())

    def close(self) -> None:
        """Close the file, after a last attempt to bring it up to date."""
        with self._lock:
            if self._path and self.problem:
                self._return(self._path)
            self._db.close()

    def _in_memory(self) -> sqlite3.Connection:
        db = sqlite3.connect(":memory:", check_same_thread=False)
        db.executescript(self._schema)
        return db

    def _on_disk(self, path: Path) -> sqlite3.Connection:
        try:
            return self._connect(path)
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError as error:
            set_aside(path, error)
            return self._connect(path)

    def _connect(self, path: Path) -> sqlite3.Connection:
        if not path.exists():
            os.close(os.open(path, os.O_CREAT, 0o600))
        db = sqlite3.connect(path, check_same_thread=False, timeout=0.2)
        try:
            # No write-ahead log: it needs a shared mapping, which the flash file systems of routers lack.
            db.execute("PRAGMA page_size = 1024")  # A row changes several pages, and each is written twice.
            db.executescript("PRAGMA journal_mode = TRUNCATE; PRAGMA cache_size = -256; PRAGMA temp_store = MEMORY")
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version not in (0, self._version):
                raise sqlite3.DatabaseError(f"its version is {version}")
            if db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("it fails its check")
            if version == 0 and not _columns(db):
                db.executescript(self._schema)
            with contextlib.closing(self._in_memory()) as empty:
                if _columns(db) != _columns(empty):
                    raise sqlite3.DatabaseError("its tables are not ours")
        except sqlite3.Error:
            db.close()
            raise
        return db

    def _retreat(self, path: Path, error: Exception) -> None:
        """Move to memory, with whatever can still be read."""
        failed, self._db = self._db, self._in_memory()
        with contextlib.suppress(sqlite3.Error):
            failed.rollback()
            if failed.execute("PRAGMA quick_check(1)").fetchone() == ("ok",):
                failed.backup(self._db)
        failed.close()
        self._retry_at = time.monotonic() + RETRY_SECONDS
        cause = getattr(error, "strerror", None) or error
        self.problem = f"cannot write {path} ({cause}): its contents are held in memory, and a restart loses them"
        log.warning("%s", self.problem)

    def _return(self, path: Path) -> None:
        self._retry_at = time.monotonic() + RETRY_SECONDS
        try:
            disk = self._on_disk(path)
        except (sqlite3.Error, OSError):
            return
        try:
            # Taking the lock first makes a busy file an error, where the copy would wait for it without end.
            disk.executescript("BEGIN EXCLUSIVE; COMMIT")
            self._db.backup(disk)
        except sqlite3.Error:
            disk.close()
            return
        self._db.close()
        self._db, self.problem = disk, None
        log.info("%s can be written again", path)


def _columns(db: sqlite3.Connection) -> list[Any]:
    tables = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
    return db.execute(f"{tables} AND t.name NOT LIKE 'sqlite%' ORDER BY 1, 2").fetchall()
