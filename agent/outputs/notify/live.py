"""The live agent's notifications. They wait on disk, since a flood may take down both the uplink and the router."""

import json
import logging
import sqlite3
import time
from collections.abc import Mapping, Sequence

from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.notify.memory import Memory
from burstwatch.agent.outputs.notify.messenger import MAX_WAITING, Messenger, Waiting, stop_all
from burstwatch.agent.outputs.notify.notice import Notice
from burstwatch.agent.outputs.notify.receiver import Receiver
from burstwatch.agent.outputs.notify.trial import Results, Trial
from burstwatch.agent.service.database import Database
from burstwatch.agent.service.live_addon import Context, Figure, LiveAddon
from burstwatch.agent.wire.status import Status

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
KEEP_CLOSED = 16  # Only a crash repeats an event, and only the last.

_SCHEMA = """
    CREATE TABLE notices (number INTEGER PRIMARY KEY AUTOINCREMENT, receiver TEXT, message TEXT);
    CREATE TABLE receivers (name TEXT PRIMARY KEY, memory TEXT)
"""


class _Tray:
    """Failures are counted in memory, so that an outage does not wear the card."""

    def __init__(self, db: Database, name: str) -> None:
        self.waiting = self.overflowed = 0
        self._db, self._name = db, name
        self._failed = (0, 0)  # A notice's number, and its tries.
        db.run(self._count)

    def recall(self) -> Memory:
        rows = self._db.query("SELECT CAST(memory AS BLOB) FROM receivers WHERE name = ?", self._name)
        return Memory.decode(rows[0][0]) if rows else Memory()

    def add(self, notices: Sequence[Notice], memory: str) -> None:
        def store(db: sqlite3.Connection) -> int:
            db.execute("INSERT OR REPLACE INTO receivers VALUES (?, ?)", (self._name, memory))
            rows = [(self._name, json.dumps(notice.stored())) for notice in notices]
            db.executemany("INSERT INTO notices (receiver, message) VALUES (?, ?)", rows)
            older = "SELECT number FROM notices WHERE receiver = ? ORDER BY number DESC LIMIT -1 OFFSET ?"
            dropped = db.execute(f"DELETE FROM notices WHERE number IN ({older})", (self._name, MAX_WAITING)).rowcount
            self._count(db)
            return dropped

        self.overflowed += self._db.run(store)

    def take(self) -> Waiting | None:
        first = "SELECT number, CAST(message AS BLOB) FROM notices WHERE receiver = ? ORDER BY number LIMIT 1"
        for number, text in self._db.query(first, self._name):
            try:
                stored = json.loads(text)
            except (ValueError, TypeError):
                stored = None
            return Waiting(number, stored, self._failed[1] if self._failed[0] == number else 0)
        return None

    def remove(self, waiting: Waiting) -> None:
        def delete(db: sqlite3.Connection) -> None:
            db.execute("DELETE FROM notices WHERE number = ?", (waiting.number,))
            self._count(db)

        self._db.run(delete)

    def postpone(self, waiting: Waiting, seconds: float) -> None:
        self._failed = waiting.number, waiting.tries + 1

    def _count(self, db: sqlite3.Connection) -> None:
        (self.waiting,) = db.execute("SELECT count(*) FROM notices WHERE receiver = ?", (self._name,)).fetchone()


class Notifications(LiveAddon):
    """Events reach the trays by way of the scribe, and a messenger for each receiver takes them from there."""

    def __init__(self, receivers: Sequence[Receiver], context: Context) -> None:
        self._trial: Trial | None = None
        self._context = context
        self._db = Database(context.folder / "notices.db", _SCHEMA, FORMAT_VERSION)
        names = [receiver.name for receiver in receivers]
        self._db.query(f"DELETE FROM notices WHERE receiver NOT IN ({', '.join('?' * len(names))})", *names)
        trays = [_Tray(self._db, name) for name in names]
        self._lines = [
            (Messenger(each, tray), tray, tray.recall()) for each, tray in zip(receivers, trays, strict=True)
        ]
        for messenger, _, _ in self._lines:
            messenger.start()

    def on_incident(self, incident: Incident) -> None:
        self._context.scribe.later(lambda: self._queue(incident))

    def trial(self, *, begin: bool) -> Results | None:
        """What came of the test notification. With `begin`, send another unless one is under way."""
        if not self._trial or (begin and self._trial.results()):
            self._trial = Trial([messenger.receiver for messenger, _, _ in self._lines], self._context.agent)
        results = self._trial.results()
        for messenger, tray, _ in self._lines:
            if results and not results[messenger.receiver.name] and not tray.waiting:
                messenger.failure = None  # Or a fault that has been mended would show until the next incident.
        return results

    def amend(self, status: Status) -> Status:
        failing = [messenger for messenger, _, _ in self._lines if messenger.failure]
        return status.troubled(self._db.problem, *(f"cannot notify {m.receiver.name}: {m.failure}" for m in failing))

    def facts(self) -> Mapping[str, str]:
        parts = []
        for messenger, tray, _ in self._lines:
            counts = {"sent": messenger.sent, "waiting": tray.waiting, "lost": messenger.lost + tray.overflowed}
            told = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
            parts.append(messenger.receiver.name + f" ({told})" * bool(told))
        return {"notify": ", ".join(parts)}

    def figures(self) -> Sequence[Figure]:
        return [
            Figure(name, about, value, {"receiver": messenger.receiver.name})
            for messenger, tray, _ in self._lines
            for name, about, value in (
                ("notifications_sent_total", "Notifications that a receiver took.", messenger.sent),
                ("notifications_lost_total", "Notifications that were given up.", messenger.lost + tray.overflowed),
                ("notifications_waiting", "Notifications that a receiver has yet to take.", tray.waiting),
            )
        ]

    def close(self) -> None:
        stop_all(messenger for messenger, _, _ in self._lines)
        self._db.close()

    def _queue(self, incident: Incident) -> None:
        for messenger, tray, memory in self._lines:
            before = memory.encode(KEEP_CLOSED)
            notices = messenger.receiver.hear(incident, incident.id, memory, time.time())
            del memory.closed[:-KEEP_CLOSED]
            if (after := memory.encode(KEEP_CLOSED)) != before:
                tray.add(notices, after)
                messenger.wake()
