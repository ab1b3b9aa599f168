"""The one place where stored incidents, the fleet's own among them, reach add-ons such as webhooks.

An event is queued in the transaction that stores it, and one worker takes it from that queue. So no repeat, retry or
restart hands it over twice or loses it. Only a worker that dies between the call and its commit causes a second call.
"""

import logging
from collections.abc import Callable, Sequence

from sqlalchemy import Connection, delete, select

from burstwatch.agent.addon import Addon
from burstwatch.agent.incident import Incident
from burstwatch.server.store.database import Database
from burstwatch.server.store.tables import news
from burstwatch.server.throttle import Warnings

EVENTS_PER_ROUND = 500

Queue = Callable[[Connection, Sequence[Incident]], None]

_log = logging.getLogger(__name__)


class Handover:
    """Calls each add-on's `on_incident`, inside a transaction: as on a gateway, it must not wait for a network."""

    def __init__(self, database: Database, addons: Sequence[Addon], queue: Queue | None = None) -> None:
        self._queue = queue  # Writes in the same transaction, and so has each event exactly once.
        self._database = database
        self._addons = addons
        self._uncommitted: set[int] = set()  # Handed over, and still queued because the commit failed.
        self._warnings = Warnings(_log)

    def run(self) -> bool:
        """One round. Returns whether more is waiting."""
        with self._database.write(alone="handover") as connection:
            rows = connection.execute(select(news).order_by(news.c.number).limit(EVENTS_PER_ROUND)).all()
            if rows:
                connection.execute(delete(news).where(news.c.number.in_([row.number for row in rows])))
                if self._queue:
                    self._queue(connection, [Incident.from_record(row.record) for row in rows])
            for row in rows:
                if row.number not in self._uncommitted:
                    self._uncommitted.add(row.number)
                    self._hand(Incident.from_record(row.record))
        self._uncommitted.difference_update(row.number for row in rows)
        return len(rows) == EVENTS_PER_ROUND

    def _hand(self, event: Incident) -> None:
        for addon in self._addons:
            try:
                addon.on_incident(event)
            except Exception as error:  # Trying again would repeat the event for the add-ons that took it.
                name = type(addon).__name__
                self._warnings.seldom(name, f"{name} failed on incident {event.id} of {event.agent}: {error}")
