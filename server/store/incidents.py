"""Stores events exactly once, and keeps each incident at its latest state, in whatever order they come."""

import dataclasses
import functools
import secrets
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Insert, Row, and_, case, func, or_, select, true, update
from sqlalchemy.dialects import postgresql, sqlite

from burstwatch.agent.incident import Incident
from burstwatch.server.store.database import upsert
from burstwatch.server.store.tables import events, incidents, news

MAX_TIMELINE_EVENTS = 500
MAX_CHECKED_EVENTS = 10_000  # For gaps. A run can last for years.

_STATE = ("boot", "seq", "time", "start", "open", "drill", "kind", "severity", "direction", "target", "record")


def add(connection: Connection, arrived: Sequence[Incident], now: float) -> list[Incident]:
    """Store events, and return those that were not repeats."""
    unique = {(event.agent, event.boot, event.seq): event for event in reversed(arrived)}
    if not unique:
        return []
    # Here and elsewhere rows are written in the order of their keys, so that two workers cannot deadlock.
    rows = [_event_row(unique[key], now) for key in sorted(unique)]
    insert = upsert(connection, events).on_conflict_do_nothing().returning(events.c.agent, events.c.boot, events.c.seq)
    new = [unique[key] for key in sorted(map(tuple, connection.execute(insert, rows)))]
    if new:
        _advance(connection, sorted(new, key=lambda event: (event.agent, event.id)), now)
        connection.execute(news.insert(), [{"record": event.to_record()} for event in new])
    return new


def _event_row(event: Incident, now: float) -> dict[str, Any]:
    fields = {key: getattr(event, key) for key in ("agent", "boot", "seq", "event", "time", "severity", "pps")}
    return {**fields, "incident": event.id, "received": now}


def incident_row(event: Incident, now: float) -> dict[str, Any]:
    """An incident's row, if `event` is its latest."""
    derived = {"open": event.event != "close", "record": event.to_record(), "received": now, "ungrouped": True}
    return {key: getattr(event, key) for key in ("agent", "id", *_STATE) if key not in derived} | derived


def _advance(connection: Connection, new: Sequence[Incident], now: float) -> None:
    connection.execute(_advancing(connection.dialect.name), [incident_row(event, now) for event in new])


@functools.cache  # Building it takes longer than running it.
def _advancing(dialect: str) -> Insert:
    insert = sqlite.insert(incidents) if dialect == "sqlite" else postgresql.insert(incidents)
    old, event = incidents.c, insert.excluded
    # Within a run the numbers give the order, even if the clock jumps. Across runs a close is final.
    is_later = case(
        (event.boot == old.boot, event.seq > old.seq),
        (event.open != old.open, old.open),
        else_=or_(event.time > old.time, and_(event.time == old.time, event.boot > old.boot)),
    )
    changes = {key: event[key] for key in (*_STATE, "received", "ungrouped")}
    return insert.on_conflict_do_update(index_elements=["agent", "id"], set_=changes, where=is_later)


def close_all(connection: Connection, agent: str, now: float) -> None:
    """Close what a gateway has left open, at the time of its last event. The server's events have runs of their own."""
    rows = connection.execute(select(incidents).where(incidents.c.open == true(), incidents.c.agent == agent))
    lasts = [Incident.from_record(row.record) for row in rows]
    closes = [dataclasses.replace(last, event="close", end=last.time, boot=secrets.token_hex(6)) for last in lasts]
    add(connection, closes, now)


def find(connection: Connection, number: int) -> Row[Any] | None:
    """One incident."""
    return connection.execute(select(incidents).where(incidents.c.number == number)).first()


def timeline(connection: Connection, agent: str, incident: str) -> list[Row[Any]]:
    """An incident's latest events, oldest first."""
    query = select(events).where(events.c.agent == agent, events.c.incident == incident)
    latest = query.order_by(events.c.time.desc(), events.c.seq.desc()).limit(MAX_TIMELINE_EVENTS)
    return list(connection.execute(latest))[::-1]


def missing_events(connection: Connection, agent: str, boot: str) -> int:
    """How many numbers are absent between the stored events of one run, among its latest."""
    run = events.c.agent == agent, events.c.boot == boot
    last = connection.scalar(select(func.max(events.c.seq)).where(*run)) or 0
    gaps = func.max(events.c.seq) - func.min(events.c.seq) - func.count() + 1
    return connection.scalar(select(gaps).where(*run, events.c.seq > last - MAX_CHECKED_EVENTS)) or 0


def set_verdict(connection: Connection, number: int, verdict: str) -> None:
    """Note what the operator says that an incident was."""
    connection.execute(update(incidents).where(incidents.c.number == number).values(verdict=verdict))


def last_change(connection: Connection) -> float:
    """When any incident last changed."""
    return connection.scalar(select(func.max(incidents.c.received))) or 0.0
