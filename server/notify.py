"""The server's notifications, of its gateways' incidents, the fleet's own, and gateways that fall silent.

They wait in the database, where they are queued in the transaction that takes their event. One worker at a time serves
a receiver, so each is told once and in order, and only a worker that dies while it sends causes a repeat.
"""

import logging
import time
from collections.abc import Callable, Sequence

from prometheus_client import CollectorRegistry, Gauge
from sqlalchemy import Connection, delete, select, update

from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.notify.choice import receivers_for
from burstwatch.agent.outputs.notify.memory import Memory
from burstwatch.agent.outputs.notify.messenger import MAX_WAITING, Messenger, Waiting, stop_all
from burstwatch.agent.outputs.notify.notice import Notice
from burstwatch.agent.outputs.notify.receiver import Receiver
from burstwatch.config.notify import NotifySettings
from burstwatch.server.chore import Chore
from burstwatch.server.store.database import Database, upsert
from burstwatch.server.store.gateways import condition
from burstwatch.server.store.tables import gateways, notices, receivers
from burstwatch.server.throttle import Warnings

POLL_SECONDS = 0.5
LEASE_SECONDS = 120  # Longer than any attempt. After it, another worker takes over from one that died.
CENSUS_SECONDS = 10  # Gateways that fall silent within one of these share a notice.
# Longer than a gateway waits to reconnect, so that neither its restart nor the server's or the broker's is news.
SILENT_SECONDS = 90
KEEP_CLOSED = 1000  # An opening that another worker stores after its close must not be told.

_LOCK = "handover"  # The queue is filled under this lock, so whatever else changes it takes the same.


class _Tray:
    def __init__(self, database: Database, name: str) -> None:
        self._database = database
        self._own = receivers.c.name == name
        joined = select(notices.c.number, notices.c.message, receivers.c.tries).where(self._own)
        self._first = joined.where(notices.c.receiver == receivers.c.name).order_by(notices.c.number).limit(1)

    def take(self) -> Waiting | None:
        with self._database.read() as connection:
            if not self._due(connection):  # Most looks end here, without the lock.
                return None
        with self._database.write(alone=_LOCK) as connection:
            if waiting := self._due(connection):
                connection.execute(update(receivers).where(self._own).values(due=time.time() + LEASE_SECONDS))
        return waiting

    def remove(self, waiting: Waiting) -> None:
        with self._database.write(alone=_LOCK) as connection:
            connection.execute(delete(notices).where(notices.c.number == waiting.number))
            connection.execute(update(receivers).where(self._own).values(due=0, tries=0))

    def postpone(self, waiting: Waiting, seconds: float) -> None:
        with self._database.write(alone=_LOCK) as connection:
            due = time.time() + seconds
            connection.execute(update(receivers).where(self._own).values(due=due, tries=waiting.tries + 1))

    def _due(self, connection: Connection) -> Waiting | None:
        row = connection.execute(self._first.where(receivers.c.due <= time.time())).first()
        return Waiting(*row) if row else None


class Notifier:
    """`can_hear` says whether this worker's link to the gateways is up. Raises InputError for a bad receiver."""

    def __init__(
        self, settings: NotifySettings, database: Database, can_hear: Callable[[], bool], registry: CollectorRegistry
    ) -> None:
        self._database, self._can_hear = database, can_hear
        self._warnings = Warnings(logging.getLogger(__name__))
        self._hearing_since: float | None = None
        self._messengers = [
            Messenger(each, _Tray(database, each.name), POLL_SECONDS) for each in receivers_for(settings)
        ]
        self._census = Chore("the search for silent gateways", CENSUS_SECONDS, lambda: self.take_census(time.time()))
        about = "1 while this worker's last notification to a receiver has failed."
        failing = Gauge("burstwatch_server_receiver_failing", about, ["receiver"], registry=registry)
        for each in self._messengers:
            failing.labels(each.receiver.name).set_function(each.is_failing)

    def start(self) -> None:
        """Begin to deliver, and to look for silent gateways."""
        self._census.start()
        for messenger in self._messengers:
            messenger.start()

    def stop(self) -> None:
        """What is not delivered in a moment stays for the next worker."""
        self._census.stop()
        stop_all(self._messengers)

    def queue(self, connection: Connection, events: Sequence[Incident]) -> None:
        """Queue what new events call for, in the handover's transaction."""
        now = time.time()

        def hear(receiver: Receiver, memory: Memory) -> list[Notice]:
            return [notice for each in events for notice in receiver.hear(each, f"{each.agent} {each.id}", memory, now)]

        self._tell(connection, hear)

    def take_census(self, now: float) -> None:
        """Queue notices of the gateways that have fallen silent, or come back."""
        # A round that fails leaves it unset: with the database away, no gateway was heard either.
        since, self._hearing_since = self._hearing_since, None
        if not self._messengers or not self._can_hear():
            return
        since = now if since is None else since
        with self._database.write(alone=_LOCK) as connection:
            rows = connection.execute(select(gateways.c.name, gateways.c.seen, condition(now).label("state"))).all()
            silent = [
                row.name for row in rows if row.state == "silent" and now - max(row.seen, since) >= SILENT_SECONDS
            ]
            heard = {row.name for row in rows if row.state == "online"}
            self._tell(connection, lambda receiver, memory: receiver.hear_of_gateways(silent, heard, memory, now))
        self._hearing_since = since

    def _tell(self, connection: Connection, hear: Callable[[Receiver, Memory], list[Notice]]) -> None:
        for messenger in self._messengers:
            name = messenger.receiver.name
            memory = Memory.decode(connection.scalar(select(receivers.c.memory).where(receivers.c.name == name)) or "")
            before = memory.encode(KEEP_CLOSED)
            new = hear(messenger.receiver, memory)
            if (after := memory.encode(KEEP_CLOSED)) != before:
                insert = upsert(connection, receivers).values(name=name, memory=after, due=0, tries=0)
                connection.execute(insert.on_conflict_do_update(index_elements=["name"], set_={"memory": after}))
            if new:
                rows = [{"receiver": name, "message": each.stored()} for each in new]
                connection.execute(notices.insert(), rows)
                own = select(notices.c.number).where(notices.c.receiver == name).order_by(notices.c.number.desc())
                if connection.execute(delete(notices).where(notices.c.number.in_(own.offset(MAX_WAITING)))).rowcount:
                    self._warnings.seldom(
                        name, f"over {MAX_WAITING:,} notifications wait for {name}: dropped the oldest"
                    )
                messenger.wake()
