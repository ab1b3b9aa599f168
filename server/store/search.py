"""Lists and counts incidents, a page at a time, at a cost that does not grow with the page's depth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, Row, Select, false, func, literal, select, true, tuple_

from burstwatch.agent.wire.messages import MAX_NUMBER
from burstwatch.server.store.tables import incidents

_EXACT = ("agent", "id", "target", "kind", "severity", "direction", "drill", "campaign")
_OPEN = incidents.c.open == true()


@dataclass(frozen=True)
class Filter:
    """What the incidents must match. `since` and `until` bound their start."""

    agent: str | None = None
    id: str | None = None
    target: str | None = None
    kind: str | None = None
    severity: str | None = None
    direction: str | None = None
    drill: bool | None = None
    campaign: int | None = None
    state: Literal["open", "closed"] | None = None
    since: float | None = None
    until: float | None = None


@dataclass(frozen=True)
class Page:
    """Some rows, and the cursor of those that follow."""

    rows: Sequence[Row[Any]]
    next: str | None


def search(connection: Connection, wanted: Filter, limit: int, cursor: str | None = None) -> Page:
    """Incidents by their start, the latest first."""
    rows = connection.execute(_ordered(select(incidents), wanted, cursor).limit(limit + 1)).all()
    return Page(rows[:limit], f"{rows[limit - 1].start!r}_{rows[limit - 1].number}" if len(rows) > limit else None)


def count(connection: Connection, wanted: Filter, most: int, cursor: str | None = None) -> int:
    """How many incidents match from `cursor` on, counting no further than `most`."""
    # In this order the count goes on in the index where the page left off, and neither reads what the other did.
    matching = _ordered(select(incidents.c.number), wanted, cursor).limit(most).subquery()
    return connection.scalar(select(func.count()).select_from(matching)) or 0


def open_by_agent(connection: Connection) -> dict[str, int]:
    """How many incidents each gateway has open, drills aside."""
    # Grouping by an expression keeps SQLite on the small index of open incidents, and off the large one by agent.
    agent = incidents.c.agent.concat("").label("name")
    query = select(agent, func.count().label("number")).where(_OPEN, incidents.c.drill == false()).group_by("name")
    return {row.name: row.number for row in connection.execute(query)}


def _ordered(query: Select[Any], wanted: Filter, cursor: str | None) -> Select[Any]:
    order = incidents.c.start, incidents.c.number
    if cursor:
        query = query.where(tuple_(*order) < tuple_(*map(literal, position(cursor))))
    return query.where(*_conditions(wanted)).order_by(*(column.desc() for column in order))


def _conditions(wanted: Filter) -> list[ColumnElement[bool]]:
    found = [incidents.c[key] == getattr(wanted, key) for key in _EXACT if getattr(wanted, key) is not None]
    if wanted.state:
        found.append(_OPEN if wanted.state == "open" else incidents.c.open == false())
    if wanted.since is not None:
        found.append(incidents.c.start >= wanted.since)
    if wanted.until is not None:
        found.append(incidents.c.start < wanted.until)
    return found


def position(cursor: str) -> tuple[float, int]:
    """The start and the number of the last incident before a page. Raises ValueError for a cursor that is not ours."""
    start, _, number = cursor.partition("_")
    found = float(start), int(number)
    if not math.isfinite(found[0]) or not 0 <= found[1] <= MAX_NUMBER:
        raise ValueError("the cursor is out of range")
    return found
