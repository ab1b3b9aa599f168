"""The latest event of each recent incident, for `burstwatch incidents` and for feedback."""

import json
import sqlite3
from pathlib import Path

from burstwatch.agent.incident import Incident
from burstwatch.agent.service.database import Database
from burstwatch.agent.service.live_addon import LiveAddon
from burstwatch.agent.service.scribe import Scribe
from burstwatch.agent.wire.status import Status

FORMAT_VERSION = 1
MAX_INCIDENTS = 1000  # Of floods, and as many of the rest: the internet's scans must not push the floods out.

_SCHEMA = """
    CREATE TABLE incidents (number INTEGER PRIMARY KEY, id TEXT UNIQUE, flood INTEGER, open INTEGER, record TEXT)
"""


class History(LiveAddon):
    """Reading waits for what is yet to be written."""

    def __init__(self, folder: Path, scribe: Scribe) -> None:
        self._scribe = scribe
        self._db = Database(folder / "incidents.db", _SCHEMA, FORMAT_VERSION)

    def on_incident(self, incident: Incident) -> None:
        row = (incident.id, incident.is_flood, incident.event != "close", json.dumps(incident.to_record()))

        def store(db: sqlite3.Connection) -> None:
            db.execute(
                "INSERT OR REPLACE INTO incidents SELECT coalesce(max(number), 0) + 1, ?, ?, ?, ? FROM incidents", row
            )
            db.execute(
                """DELETE FROM incidents WHERE NOT open AND number IN
                   (SELECT number FROM incidents WHERE flood = ? ORDER BY number DESC LIMIT -1 OFFSET ?)""",
                (incident.is_flood, MAX_INCIDENTS),
            )

        self._scribe.later(lambda: self._db.run(store))

    def latest(self, count: int) -> list[Incident]:
        """The incidents with the most recent events, the newest first."""
        return self._select("ORDER BY number DESC LIMIT ?", count)

    def unclosed(self) -> list[Incident]:
        """The incidents whose latest event is not their close."""
        return self._select("WHERE open ORDER BY number")

    def beginning_with(self, prefix: str) -> list[Incident]:
        """Two at most, which shows whether a prefix of an id is enough."""
        return self._select("WHERE substr(id, 1, ?) = ? LIMIT 2", len(prefix), prefix)

    def amend(self, status: Status) -> Status:
        return status.troubled(self._db.problem)

    def close(self) -> None:
        self._db.close()

    def _select(self, clause: str, *values: object) -> list[Incident]:
        self._scribe.wait()
        incidents = []
        for (text,) in self._db.query(f"SELECT CAST(record AS BLOB) FROM incidents {clause}", *values):
            try:
                incidents.append(Incident.from_record(json.loads(text)))
            except (ValueError, TypeError, AttributeError):
                continue  # SQLite has no checksums, and one row that the flash has spoilt must not hide the others.
        return incidents
