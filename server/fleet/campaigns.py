"""Groups incidents of several gateways that share a target or a source, at about the same time."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, distinct, func, insert, select, true, update

from burstwatch.agent.incident import Incident
from burstwatch.server.fleet.scope import shared_form
from burstwatch.server.records import FLEET
from burstwatch.server.store.database import upsert
from burstwatch.server.store.tables import campaigns, clues, incidents

GAP_SECONDS = 600  # An attacker who walks from site to site is at the next one within this time.
OPEN_SECONDS = 3600  # How long an incident is taken to last after its last event, if that was no close.
BATCH = 300  # Incidents in one transaction.
MAX_CLUES = 8  # Targets, and as many sources, of one incident.

_c = incidents.c


def regroup(connection: Connection, now: float) -> int:
    """Look at the incidents that have changed. Returns how many there were, which is at most BATCH."""
    changed = connection.execute(select(incidents).where(_c.ungrouped == true()).order_by(_c.number).limit(BATCH)).all()
    found = [clue for row in changed for clue in _clues(row, now)]
    if found:
        statement = upsert(connection, clues)
        spans = {key: statement.excluded[key] for key in ("start", "until", "received")}
        connection.execute(statement.on_conflict_do_update(index_elements=["clue", "incident"], set_=spans), found)
    groups = list(_groups(connection, found)) if found else []
    moves, merged = _assign(connection, groups, now)
    _write(connection, changed, moves)
    for number, into in merged.items():
        connection.execute(update(incidents).where(_c.campaign == number).values(campaign=into))
        connection.execute(delete(campaigns).where(campaigns.c.number == number))
    for number in {*moves.values(), *merged.values()}:
        _recount(connection, number, now)
    return len(changed)


def _clues(row: Row[Any], now: float) -> Iterator[dict[str, Any]]:
    event = Incident.from_record(row.record)
    if event.drill:
        return
    until = max(event.start, event.time + OPEN_SECONDS if row.open else event.end or event.time)
    for role, texts in (("target", (event.target, *event.targets)), ("source", event.sources)):
        for address in sorted(set(filter(None, map(shared_form, texts[:MAX_CLUES])))):
            span = {"start": event.start, "until": until, "received": now}
            yield {"clue": f"{role} {address}", "incident": row.number, **span}


def _groups(connection: Connection, found: Sequence[dict[str, Any]]) -> Iterator[list[Row[Any]]]:
    """Runs of incidents that have one of these clues, follow each other closely, and span several gateways."""
    query = select(clues, _c.agent, _c.id, _c.campaign).join(incidents, _c.number == clues.c.incident)
    query = query.where(
        clues.c.clue.in_({clue["clue"] for clue in found}),
        clues.c.until >= min(clue["start"] for clue in found) - GAP_SECONDS,
        clues.c.start <= max(clue["until"] for clue in found) + GAP_SECONDS,
    )
    # Targets come first, so that a campaign that shares both is named for its victim.
    rows = connection.execute(query.order_by(clues.c.clue.desc(), clues.c.start)).all()
    for _, sharing in itertools.groupby(rows, key=lambda row: row.clue):
        runs: list[list[Row[Any]]] = []
        reach = -float("inf")
        for row in sharing:
            if row.start > reach + GAP_SECONDS:
                runs.append([])
            runs[-1].append(row)
            reach = max(reach, row.until)
        yield from (run for run in runs if len({row.agent for row in run} - {FLEET}) > 1)


def _assign(
    connection: Connection, groups: Sequence[Sequence[Row[Any]]], now: float
) -> tuple[dict[tuple[str, str], int], dict[int, int]]:
    """The campaign of each (agent, id) that had none, and the campaigns that turn out to be part of older ones."""
    moves: dict[tuple[str, str], int] = {}
    merged: dict[int, int] = {}

    def surviving(number: int) -> int:
        while number in merged:
            number = merged[number]
        return number

    for group in groups:
        known = {surviving(number) for row in group if (number := row.campaign or moves.get((row.agent, row.id)))}
        number = min(known) if known else _create(connection, group[0], now)
        merged.update(dict.fromkeys(known - {number}, number))
        moves.update({(row.agent, row.id): number for row in group if row.campaign is None})
    return {key: surviving(number) for key, number in moves.items()}, {number: surviving(number) for number in merged}


def _create(connection: Connection, first: Row[Any], now: float) -> int:
    role, address = first.clue.split(" ", 1)
    values = {"role": role, "address": address, "start": first.start, "incidents": 0, "gateways": 0, "received": now}
    number: int = connection.execute(insert(campaigns).values(values).returning(campaigns.c.number)).scalar_one()
    return number


def _write(connection: Connection, changed: Sequence[Row[Any]], moves: dict[tuple[str, str], int]) -> None:
    """One pass in the order in which ingest locks rows. An incident that has changed again stays ungrouped."""
    rows: dict[tuple[str, str], dict[str, Any]] = defaultdict(lambda: {"into": None, "as_of": -1.0})
    for row in changed:
        rows[row.agent, row.id]["as_of"] = row.received
    for key, number in moves.items():
        rows[key]["into"] = number
    if rows:
        change = update(incidents).where(_c.agent == bindparam("who"), _c.id == bindparam("which"))
        change = change.values(
            campaign=func.coalesce(bindparam("into", type_=_c.campaign.type), _c.campaign),
            ungrouped=_c.ungrouped & (_c.received != bindparam("as_of")),
        )
        connection.execute(change, [{"who": key[0], "which": key[1], **rows[key]} for key in sorted(rows)])


def _recount(connection: Connection, number: int, now: float) -> None:
    totals = select(func.min(_c.start), func.count(), func.count(distinct(func.nullif(_c.agent, FLEET))))
    start, count, gateways = connection.execute(totals.where(_c.campaign == number)).one()
    values = {"start": start, "incidents": count, "gateways": gateways, "received": now}
    connection.execute(update(campaigns).where(campaigns.c.number == number).values(values))
