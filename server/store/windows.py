"""The fleet's sums: in parts as workers commit them, and whole by window."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from sqlalchemy import Connection, delete, func, insert, select

from burstwatch.server.fleet.sums import Sum
from burstwatch.server.store.database import upsert
from burstwatch.server.store.summaries import Arrival
from burstwatch.server.store.tables import partial_sums, windows

MAX_PARTS = 200  # Taken in one transaction.
HISTORY_SECONDS = 86400  # A calm window that is older says little about today.


def add_parts(connection: Connection, arrivals: Iterable[Arrival], seed_ids: Collection[int]) -> None:
    """Sum new summaries by window. Done in the transaction that stores them, this counts each exactly once."""
    parts: dict[int, Sum] = defaultdict(Sum)
    for arrival in arrivals:
        parts[arrival.summary.start].add(arrival.gateway, arrival.summary, seed_ids)
    if parts:
        connection.execute(insert(partial_sums), [{"start": start, "total": parts[start].encode()} for start in parts])


def take_parts(connection: Connection) -> dict[int, Sum]:
    """Remove the oldest parts, and return the new sum of each window that they belong to. The caller must `put` it."""
    oldest = select(partial_sums.c.number).order_by(partial_sums.c.number).limit(MAX_PARTS).correlate(None)
    taken = delete(partial_sums).where(partial_sums.c.number.in_(oldest))
    parts = connection.execute(taken.returning(partial_sums.c.start, partial_sums.c.total)).all()
    if not parts:
        return {}
    stored = select(windows.c.start, windows.c.total).where(windows.c.start.in_({part.start for part in parts}))
    totals: dict[int, Sum] = defaultdict(Sum)
    for start, total in [*connection.execute(stored), *parts]:
        totals[start].merge(Sum.decode(total))
    return dict(sorted(totals.items()))


def waiting_parts(connection: Connection) -> int:
    """How many parts have yet to be taken."""
    return connection.scalar(select(func.count()).select_from(partial_sums)) or 0


def put(connection: Connection, start: int, total: Sum, calm: bool, now: float) -> None:
    """Store a window's sum."""
    values = {key: getattr(total, key) for key in ("gateways", "pps", "bps", "unanswered")}
    values |= {"calm": calm, "received": now, "total": total.encode()}
    statement = upsert(connection, windows).values(start=start, **values)
    connection.execute(statement.on_conflict_do_update(index_elements=["start"], set_=values))


def calm_before(connection: Connection, start: int, limit: int) -> list[Sum]:
    """The last calm windows before one. Leaving the others out keeps a long flood from becoming usual."""
    query = select(windows.c.total).where(windows.c.start.between(start - HISTORY_SECONDS, start - 1), windows.c.calm)
    return [Sum.decode(total) for total in connection.scalars(query.order_by(windows.c.start.desc()).limit(limit))]
