"""Which workers are alive, so that what the broker holds for a dead one is not left there."""

from sqlalchemy import Connection, delete, select, update

from burstwatch.server.store.database import upsert
from burstwatch.server.store.tables import workers

DEAD_SECONDS = 5  # A worker beats every second.
RETIRED = 0.0  # The last beat of a worker that stopped in good order.


def beat(connection: Connection, worker: str, now: float) -> None:
    """Note that a worker's session on the broker is being served."""
    insert = upsert(connection, workers).values(id=worker, beat=now)
    connection.execute(insert.on_conflict_do_update(index_elements=["id"], set_={"beat": now}))


def claim_dead(connection: Connection, now: float, *, only_retired: bool) -> list[str]:
    """The workers that have stopped beating. The caller now beats for them, so that nobody else claims them."""
    last_beat = RETIRED if only_retired else now - DEAD_SECONDS
    dead = list(connection.scalars(select(workers.c.id).where(workers.c.beat <= last_beat)))
    if dead:
        connection.execute(update(workers).where(workers.c.id.in_(dead)).values(beat=now))
    return dead


def forget(connection: Connection, worker: str) -> None:
    """Note that a worker's session is gone."""
    connection.execute(delete(workers).where(workers.c.id == worker))
