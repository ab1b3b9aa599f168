"""What has yet to reach the broker, and what has yet to be confirmed by the server, within a bounded size."""

import itertools
import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path

from burstwatch.agent.incident import Incident
from burstwatch.agent.service.database import Database
from burstwatch.agent.wire.commands import Receipt

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
KEEP_SECONDS = 7 * 86400  # How long a sent event waits for a first server, which may be down for a holiday.
SUMMARIES_IN_MEMORY = 30  # Five minutes' worth. While the broker keeps up, none touches the disk.
FORGET_AT_ONCE = 256  # Sent summaries leave the disk in batches, since each transaction costs some pages of flash.
TRIM_TO = 0.9  # A full outbox makes this much room at once, so that it need not for every message.

_SCHEMA = """
    CREATE TABLE incidents (
        id INTEGER PRIMARY KEY AUTOINCREMENT, boot TEXT, seq INTEGER, event TEXT, sent REAL, payload BLOB);
    CREATE INDEX by_sent ON incidents (sent);
    CREATE INDEX by_number ON incidents (boot, seq);
    CREATE TABLE summaries (id INTEGER PRIMARY KEY, payload BLOB);
    CREATE TABLE facts (lost_incidents INTEGER, lost_summaries INTEGER, has_server INTEGER);
    INSERT INTO facts VALUES (0, 0, 0)
"""

# What gives way in a full outbox, in order: the table, the rows, and the loss that they count as.
_SACRIFICES = (
    ("incidents", "sent NOT NULL AND NOT (SELECT has_server FROM facts)", None),
    ("summaries", "1", "lost_summaries"),
    ("incidents", "event = 'update'", "lost_incidents"),
    ("incidents", "1", "lost_incidents"),
)


@dataclass(frozen=True)
class Backlog:
    """An outbox in numbers."""

    incidents: int  # Events that the broker has yet to take.
    summaries: int
    unconfirmed: int  # Events that the broker took, with no receipt.
    lost_incidents: int
    lost_summaries: int
    has_server: int  # Whether a receipt has ever come.


class Outbox:
    """Holds at most `max_bytes` of payloads, for any thread. An event is on disk when `add_incident` returns."""

    def __init__(self, path: Path | None, max_bytes: int) -> None:
        self._db = Database(path, _SCHEMA, FORMAT_VERSION)
        self._max_bytes = max_bytes
        self._lock = threading.RLock()
        self._fresh: dict[int, bytes] = {}  # The newest summaries. They keep their keys when they go to the disk.
        self._sent: set[int] = set()  # Summaries that are still on the disk, though the broker has them.
        self._keys = itertools.count(1 + (self._db.query("SELECT max(id) FROM summaries")[0][0] or 0))
        self._warned: set[str] = set()
        self._stored = self._db.run(_count)

    @property
    def problem(self) -> str | None:
        """Why the disk cannot be used, if so."""
        return self._db.problem

    @property
    def backlog(self) -> Backlog:
        """How much waits, and how much was lost."""
        return replace(self._stored, summaries=max(self._stored.summaries - len(self._sent), 0) + len(self._fresh))

    def add_incident(self, incident: Incident) -> None:
        """Queue an event."""
        row = (incident.boot, incident.seq, incident.event, incident.to_json().encode())
        self._add("INSERT INTO incidents (boot, seq, event, payload) VALUES (?, ?, ?, ?)", [row])

    def add_summary(self, payload: bytes) -> None:
        """Queue a summary."""
        with self._lock:
            self._fresh[next(self._keys)] = payload
            if len(self._fresh) > SUMMARIES_IN_MEMORY:
                self._shelve()

    def incidents(self, count: int) -> list[tuple[int, bytes]]:
        """The oldest unsent events, with their keys."""
        sql = "SELECT id, payload FROM incidents WHERE sent IS NULL ORDER BY id LIMIT ?"
        return self._db.query(sql, count) if self._stored.incidents else []

    def summaries(self, count: int) -> list[tuple[int, bytes]]:
        """The oldest summaries, with their keys."""
        with self._lock:
            sql = "SELECT id, payload FROM summaries WHERE id > ? ORDER BY id LIMIT ?"
            stored = self._db.query(sql, max(self._sent, default=0), count) if self._stored.summaries else []
            return [*stored, *self._fresh.items()][:count]

    def taken(self, incidents: Collection[int], summaries: Collection[int]) -> None:
        """Note what the broker has acknowledged. Events stay, since a broker may hold them in memory only."""
        now = time.time()

        def note(db: sqlite3.Connection) -> None:
            db.executemany("UPDATE incidents SET sent = ? WHERE id = ?", [(now, key) for key in incidents])
            if incidents and not self._stored.has_server:
                db.execute("DELETE FROM incidents WHERE sent < ?", (now - KEEP_SECONDS,))

        with self._lock:
            self._sent.update(key for key in summaries if self._fresh.pop(key, None) is None)
            if incidents or (self._sent and len(self._sent) >= min(FORGET_AT_ONCE, self._stored.summaries)):
                self._change(note)

    def confirm(self, receipt: Receipt) -> None:
        """Forget the events that the server has stored."""

        def forget(db: sqlite3.Connection) -> None:
            db.execute("UPDATE facts SET has_server = 1 WHERE NOT has_server")
            db.executemany(
                "DELETE FROM incidents WHERE boot = ? AND seq BETWEEN ? AND ?",
                [(receipt.boot, first, last) for first, last in receipt.ranges],
            )

        self._change(forget)

    def resend(self, since: float = 0) -> None:
        """Queue again the unconfirmed events that the broker took at or after this time."""
        if self._stored.unconfirmed:
            self._change(lambda db: db.execute("UPDATE incidents SET sent = NULL WHERE sent >= ?", (since,)))

    def close(self) -> None:
        """Store what is in memory, and close the file."""
        with self._lock:
            self._shelve()
            self._db.close()

    def _change(self, work: Callable[[sqlite3.Connection], object]) -> None:
        def change(db: sqlite3.Connection) -> Backlog:
            db.executemany("DELETE FROM summaries WHERE id = ?", [(key,) for key in self._sent])
            work(db)
            return _count(db)

        with self._lock:
            self._stored, self._sent = self._db.run(change), set()

    def _shelve(self) -> None:
        if self._fresh or self._sent:
            self._add("INSERT OR REPLACE INTO summaries VALUES (?, ?)", self._fresh.items())
            self._fresh.clear()

    def _add(self, sql: str, rows: Collection[tuple[object, ...]]) -> None:
        def add(db: sqlite3.Connection) -> None:
            db.executemany(sql, rows)
            sizes = (db.execute(f"SELECT total(length(payload)) FROM {table}") for table in ("incidents", "summaries"))
            size = sum(cursor.fetchone()[0] for cursor in sizes)
            if size > self._max_bytes:
                self._trim(db, size - TRIM_TO * self._max_bytes, needed=size - self._max_bytes)

        self._change(add)

    def _trim(self, db: sqlite3.Connection, wanted: float, needed: float) -> None:
        """Free `wanted` bytes, but give up events only for the `needed` ones."""
        freed = 0
        for table, condition, loss in _SACRIFICES:
            doomed = []
            for key, size in db.execute(f"SELECT id, length(payload) FROM {table} WHERE {condition} ORDER BY id"):
                if freed >= (needed if loss == "lost_incidents" else wanted):
                    break
                doomed.append((key,))
                freed += size
            db.executemany(f"DELETE FROM {table} WHERE id = ?", doomed)
            if doomed and loss:
                db.execute(f"UPDATE facts SET {loss} = {loss} + ?", (len(doomed),))
                if loss not in self._warned:
                    self._warned.add(loss)
                    log.warning("the MQTT outbox is full: the oldest %s are being dropped, and counted", table)


def _count(db: sqlite3.Connection) -> Backlog:
    counts = db.execute(
        """SELECT (SELECT count(*) FROM incidents WHERE sent IS NULL), (SELECT count(*) FROM summaries),
                  (SELECT count(sent) FROM incidents), * FROM facts"""
    ).fetchone()
    return Backlog(*counts)
