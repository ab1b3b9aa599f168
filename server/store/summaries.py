"""The gateways' summaries, and the traffic charts that outlive them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, delete, func, literal_column, select

from burstwatch.agent.wire.summary import WINDOW_SECONDS, Summary, decode_summary
from burstwatch.server.store.database import greater, upsert, upsert_many
from burstwatch.server.store.tables import summaries, traffic, windows

PERIOD_SECONDS = 300  # What one row of `traffic` covers.
FOLD_SECONDS = 60  # How much is folded in one transaction, which incidents may have to wait for.

_RATES = ("pps", "bps", "unanswered")


@dataclass(frozen=True)
class Arrival:
    """A summary with its sender and its bytes."""

    gateway: str
    summary: Summary
    payload: bytes


@dataclass(frozen=True)
class Point:
    """The peak rates, each a second, of the step that begins at `time`."""

    time: int
    pps: float
    bps: float
    unanswered: float


def rates(summary: Summary) -> tuple[float, float, float]:
    """Packets, bits and unanswered attempts, each a second."""
    return summary.packets / WINDOW_SECONDS, summary.bytes * 8 / WINDOW_SECONDS, summary.unanswered / WINDOW_SECONDS


def add(connection: Connection, arrived: Sequence[Arrival], now: float) -> list[Arrival]:
    """Store summaries, and return those that were not repeats."""
    unique = {(arrival.gateway, arrival.summary.start): arrival for arrival in reversed(arrived)}
    if not unique:
        return []
    insert, rows = upsert_many(connection, summaries, [_row(unique[key], now) for key in sorted(unique)])
    new = insert.on_conflict_do_nothing().returning(summaries.c.gateway, summaries.c.start)
    return [unique[gateway, start] for gateway, start in connection.execute(new, rows)]


def _row(arrival: Arrival, now: float) -> dict[str, Any]:
    row = {"gateway": arrival.gateway, "start": arrival.summary.start, "received": now, "payload": arrival.payload}
    return row | dict(zip(_RATES, rates(arrival.summary), strict=True))


def between(connection: Connection, gateway: str, since: float, until: float) -> list[Summary]:
    """A gateway's summaries that start in a span of its own time."""
    query = select(summaries.c.payload).where(summaries.c.gateway == gateway, _within(summaries, since, until))
    return [decode_summary(payload) for payload in connection.scalars(query.order_by(summaries.c.start))]


def series(connection: Connection, gateway: str | None, since: float, until: float, step: int) -> list[Point]:
    """One gateway's traffic, or with None the fleet's, in steps of `step` seconds. Steps without data are left out."""
    peaks: dict[int, tuple[float, ...]] = {}
    for table in (summaries, traffic) if gateway else (windows,):
        query = select(_floor(table, step), *(func.max(table.c[key]) for key in _RATES))
        query = query.where(_within(table, since, until), *([table.c.gateway == gateway] if gateway else []))
        for time, *found in connection.execute(query.group_by(_floor(table, step))):
            peaks[time] = tuple(map(max, found, peaks.get(time, found)))
    return [Point(time, *peaks[time]) for time in sorted(peaks)]


def fold_oldest(connection: Connection, before: float) -> bool:
    """Replace the oldest summaries by their peaks, if they arrived before `before`. Returns whether there were any."""
    oldest = connection.scalar(select(func.min(summaries.c.received)))
    if oldest is None or oldest + FOLD_SECONDS > before:
        return False
    expired, period, kept = summaries.c.received < oldest + FOLD_SECONDS, _floor(summaries, PERIOD_SECONDS), [*_RATES]
    kept.append("received")
    # As an expression, the name cannot tempt SQLite to walk the whole table in the order of its key.
    gateway = summaries.c.gateway.concat(literal_column("''"))
    peaks = select(gateway, period, *(func.max(summaries.c[key]) for key in kept)).where(expired)
    insert = upsert(connection, traffic).from_select(["gateway", "start", *kept], peaks.group_by(gateway, period))
    changes = {key: greater(traffic.c[key], insert.excluded[key]) for key in kept}
    connection.execute(insert.on_conflict_do_update(index_elements=["gateway", "start"], set_=changes))
    connection.execute(delete(summaries).where(expired))
    return True


def _within(table: Table, since: float, until: float) -> ColumnElement[bool]:
    return table.c.start.between(int(since), int(until))


def _floor(table: Table, step: int) -> ColumnElement[int]:
    # A literal, since PostgreSQL cannot tell that two parameters are the same in SELECT and in GROUP BY.
    return table.c.start - table.c.start % literal_column(str(int(step)))
