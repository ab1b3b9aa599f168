"""Lists and counts incidents, a page at a time, at a cost that does not grow with the page's depth."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

from sqlalchemy import ColumnElement, Connection, Row, Select, false, func, literal, select, true, tuple_

from burstwatch.agent.incident import Direction, Kind, Severity
from burstwatch.agent.wire.messages import MAX_NUMBER
from burstwatch.server.store.tables import incidents

FEW = 2000  # Up to this many matches are picked out and sorted. Where there are more, a walk in time soon meets some.

_EXACT = ("agent", "id", "target", "kind", "severity", "direction", "campaign")
_TRAITS = {"kind": get_args(Kind), "severity": get_args(Severity), "direction": get_args(Direction)}
_OPEN = incidents.c.open == true()
_ORDER = incidents.c.start, incidents.c.number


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
    query = _ordered(select(incidents), wanted, cursor).limit(limit + 1)
    if (by_traits := _by_traits(wanted, cursor)) is not None:
        found = connection.execute(by_traits.limit(FEW + 1)).all()
        if len(found) <= FEW:
            numbers = [number for _, number in heapq.nlargest(limit + 1, map(tuple, found))]
            query = _ordered(select(incidents), Filter(), None).where(incidents.c.number.in_(numbers))
    rows = connection.execute(query).all()
    return Page(rows[:limit], f"{rows[limit - 1].start!r}_{rows[limit - 1].number}" if len(rows) > limit else None)


def count(connection: Connection, wanted: Filter, most: int, cursor: str | None = None) -> int:
    """How many incidents match from `cursor` on, counting no further than `most`."""
    if (matching := _by_traits(wanted, cursor)) is None:
        # In this order the count goes on in the index where the page left off, and neither reads what the other did.
        matching = _ordered(select(incidents.c.number), wanted, cursor)
    return connection.scalar(select(func.count()).select_from(matching.limit(most).subquery())) or 0


def open_by_agent(connection: Connection) -> dict[str, int]:
    """How many incidents each gateway has open, drills aside."""
    # Grouping by an expression keeps SQLite on the small index of open incidents, and off the large one by agent.
    agent = incidents.c.agent.concat("").label("name")
    query = select(agent, func.count().label("number")).where(_OPEN, _is_drill(False)).group_by("name")
    return {row.name: row.number for row in connection.execute(query)}


def _ordered(query: Select[Any], wanted: Filter, cursor: str | None) -> Select[Any]:
    found = [incidents.c[key] == getattr(wanted, key) for key in _EXACT if getattr(wanted, key) is not None]
    if wanted.drill is not None:
        found.append(_is_drill(wanted.drill))
    if wanted.state:
        found.append(_OPEN if wanted.state == "open" else incidents.c.open == false())
    return query.where(*found, *_span(wanted, cursor)).order_by(*(column.desc() for column in _ORDER))


def _is_drill(drill: bool) -> ColumnElement[bool]:
    # An equality would tempt SQLite onto the index of traits, and into sorting nearly every incident.
    return incidents.c.drill != (false() if drill else true())


def _by_traits(wanted: Filter, cursor: str | None) -> Select[Any, Any] | None:
    """The start and number of each match, in no order. None where another index is narrower, or nothing narrows."""
    if wanted.agent or wanted.target or wanted.campaign is not None or wanted.state == "open":
        return None
    if not (wanted.drill or any(getattr(wanted, key) for key in _TRAITS)):
        return None
    # With every column's values listed, each of their mixes is one seek.
    values: dict[str, Sequence[object]] = {
        "drill": (False, True) if wanted.drill is None else (wanted.drill,),
        "open": (False,) if wanted.state else (False, True),
        **{key: (getattr(wanted, key),) if getattr(wanted, key) else known for key, known in _TRAITS.items()},
    }
    return select(*_ORDER).where(*(incidents.c[key].in_(values[key]) for key in values), *_span(wanted, cursor))


def _span(wanted: Filter, cursor: str | None) -> list[ColumnElement[bool]]:
    found = [tuple_(*_ORDER) < tuple_(*map(literal, position(cursor)))] if cursor else []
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
