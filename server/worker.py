"""One server process, but for its web side: a link to the gateways, ingest, and the chores around the database."""

import socket
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from burstwatch.agent.addon import Addon
from burstwatch.agent.wire.buckets import Buckets
from burstwatch.agent.wire.commands import encode_command
from burstwatch.config.server import ServerSettings
from burstwatch.server import courier
from burstwatch.server.batch import Stored
from burstwatch.server.chore import Chore
from burstwatch.server.fleet import campaigns, floods
from burstwatch.server.handover import Handover
from burstwatch.server.ingest import BULK_GATHER_SECONDS, Ingest
from burstwatch.server.metrics import Metrics
from burstwatch.server.mqtt.choice import embedded_link, shared_link
from burstwatch.server.mqtt.link import Link
from burstwatch.server.notify import Notifier
from burstwatch.server.store import facts, retention
from burstwatch.server.store.database import Database

ROUND_SECONDS = 1.0
RETENTION_SECONDS = 10.0


class Worker:
    """Runs inside a `with` block. Given a socket and a folder for its keys, it is the broker too."""

    def __init__(
        self,
        settings: ServerSettings,
        database: Database,
        addons: Sequence[Addon] = (),
        embedded: tuple[socket.socket, Path] | None = None,
    ) -> None:
        self.metrics = Metrics()
        self._database = database
        with database.write() as connection:
            seed = facts.fleet_seed(connection, settings.mqtt.find_seed())
        # Gateways that were never enrolled have the seed 0.
        self._hashes = {buckets.seed_id: buckets for buckets in (Buckets(seed), Buckets(0))}
        self._ingests = [Ingest(database, self._hashes, self.metrics, self._after_commit)]
        if embedded:  # Its acknowledgements must keep each gateway's order, so all messages take one way.
            self.link: Link = embedded_link(settings, *embedded, database, self._ingests[0], self.metrics)
        else:
            self._ingests.append(Ingest(database, self._hashes, self.metrics, self._after_commit, BULK_GATHER_SECONDS))
            self.link = shared_link(settings, database, urgent=self._ingests[0], bulk=self._ingests[1])
        self.metrics.backlog.set_function(lambda: sum(ingest.backlog() for ingest in self._ingests))
        self.metrics.broker_up.set_function(self.link.is_up)
        self.courier = Chore("delivery", ROUND_SECONDS, lambda: courier.deliver(database, self.link, time.time()))
        self._notifier = Notifier(settings.notify, database, self.link.is_up, self.metrics.registry)
        self._handover = Chore("notification", ROUND_SECONDS, Handover(database, addons, self._notifier.queue).run)
        self._chores = (
            self.courier,
            self._handover,
            Chore("the heartbeat", ROUND_SECONDS, self._beat),
            Chore("fleet detection", ROUND_SECONDS, self._detect),
            Chore("grouping", ROUND_SECONDS, self._regroup),
            Chore("retention", RETENTION_SECONDS, lambda: retention.expire(database, settings, time.time())),
        )

    def __enter__(self) -> Self:
        with ExitStack() as started:
            # Ingest ends before the link, so that what it stores last is still acknowledged.
            parts: list[Link | Ingest | Notifier | Chore] = [self.link, *self._ingests, self._notifier, *self._chores]
            for part in parts:
                part.start()
                started.callback(part.stop)
            self._started = started.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._started.close()

    def _after_commit(self, stored: Stored) -> None:
        for gateway, receipt in stored.receipts:
            self.link.send(gateway, encode_command(receipt))
        if stored.events:
            self._handover.wake()

    def _beat(self) -> None:
        is_up = False
        try:
            with self._database.read() as connection:
                is_up = facts.get(connection, "seed") is not None
        finally:
            self.metrics.database_up.set(is_up)
        self.link.look_after(time.time())

    def _detect(self) -> bool:
        with self._database.write(alone="fleet") as connection:
            events = floods.detect(connection, self._hashes, time.time())
            is_behind = floods.is_behind(connection)
        if events:
            self._handover.wake()
        return is_behind

    def _regroup(self) -> bool:
        with self._database.write(alone="campaigns") as connection:
            return campaigns.regroup(connection, time.time()) == campaigns.BATCH
