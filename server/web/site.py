"""What every route works with."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated

from fastapi import Depends, Request
from sqlalchemy import Connection

from burstwatch.server.metrics import Metrics
from burstwatch.server.store.database import Database

MAX_READERS = 6  # Well below the pool's size, so that no crowd of browsers can keep ingest from its connection.


@dataclass(frozen=True)
class Site:
    """`wake` tells the courier that a command waits."""

    database: Database
    metrics: Metrics
    needs_login: bool
    wake: Callable[[], None]
    _readers: threading.Semaphore = field(default_factory=lambda: threading.Semaphore(MAX_READERS))

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A connection for queries."""
        with self._readers, self.database.read() as connection:
            yield connection

    @property
    def broker_up(self) -> bool:
        """Whether this worker hears the fleet."""
        return any(sample.value for metric in self.metrics.broker_up.collect() for sample in metric.samples)


async def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


TheSite = Annotated[Site, Depends(_site)]
