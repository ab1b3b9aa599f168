"""The thread that stores what gateways send. Nothing is acknowledged before its commit."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Collection, Sequence

from burstwatch.server.batch import Batch, Stored
from burstwatch.server.metrics import Metrics
from burstwatch.server.mqtt.link import Message
from burstwatch.server.store.database import UNAVAILABLE, Database, cause
from burstwatch.server.throttle import Warnings

MAX_BATCH = 500  # Messages in one commit.
GATHER_SECONDS = 0.1  # Between commits: each costs a disk flush, and as much CPU as some dozens of messages.
BULK_GATHER_SECONDS = 0.25  # The same, where no incident is among the messages.
MAX_BACKLOG = 5000  # From here the links stop reading, and messages wait with their senders.
RETRY_SECONDS = 0.5

_log = logging.getLogger(__name__)


class Ingest:
    """An Inbox. `on_stored` runs on its thread after each commit."""

    def __init__(
        self,
        database: Database,
        seed_ids: Collection[int],
        metrics: Metrics,
        on_stored: Callable[[Stored], None],
        gather_seconds: float = GATHER_SECONDS,
    ) -> None:
        self._gather_seconds = gather_seconds
        self._database = database
        self._seed_ids = seed_ids
        self._metrics = metrics
        self._on_stored = on_stored
        self._waiting: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._warnings = Warnings(_log)
        self._thread = threading.Thread(target=self._run, name="ingest", daemon=True)

    def put(self, message: Message) -> None:
        """Take a message, from any thread."""
        self._waiting.put(message)

    def backlog(self) -> int:
        """How many messages wait."""
        return self._waiting.qsize()

    def is_full(self) -> bool:
        """Whether senders should wait."""
        return self._waiting.qsize() >= MAX_BACKLOG and not self._stopping.is_set()

    def start(self) -> None:
        """Begin to store."""
        self._thread.start()

    def stop(self) -> None:
        """Store what has come, if the database is there. The rest is unacknowledged, and will come again."""
        self._stopping.set()
        self._waiting.put(None)
        self._thread.join()

    def _run(self) -> None:
        while True:
            taken = [self._waiting.get()]
            next_commit = time.monotonic() + self._gather_seconds
            while len(taken) < MAX_BATCH and taken[-1] and not self._waiting.empty():
                taken.append(self._waiting.get())
            if not self._store([message for message in taken if message]) or taken[-1] is None:
                return
            if len(taken) < MAX_BATCH:
                self._stopping.wait(next_commit - time.monotonic())

    def _store(self, messages: Sequence[Message]) -> bool:
        """False if it gave up, because the server is stopping while the database is away."""
        if not messages:
            return True
        try:
            batch = Batch(messages)
            stored = self._commit(batch)
        except Exception as error:
            # Whatever one message does to a decoder or the database must not hold up the others, now or for ever.
            if len(messages) > 1:
                return self._store(messages[: len(messages) // 2]) and self._store(messages[len(messages) // 2 :])
            self._warnings.seldom("unstorable", f"dropped a message on {messages[0].topic}: {cause(error)}")
            self._metrics.messages.labels("other", "malformed").inc()
            messages[0].acknowledge()
            return True
        if stored is None:
            return False
        for message in messages:
            message.acknowledge()
        self._count(batch, stored, messages[0].received)
        self._on_stored(stored)
        return True

    def _commit(self, batch: Batch) -> Stored | None:
        while True:
            try:
                with self._database.write() as connection:
                    return batch.store(connection, self._seed_ids, time.time())
            except UNAVAILABLE as error:
                self._warnings.seldom("database", f"cannot store messages, and keeps trying: {cause(error)}")
                if self._stopping.wait(RETRY_SECONDS):
                    return None

    def _count(self, batch: Batch, stored: Stored, first_received: float) -> None:
        self._metrics.delay.observe(time.time() - first_received)
        for labels, number in stored.outcomes.items():
            self._metrics.messages.labels(*labels).inc(number)
        for rejection in batch.rejections:
            sender = rejection.gateway or "an unknown sender"
            self._warnings.seldom(rejection.outcome, f"dropped a message from {sender}: {rejection.reason}")
