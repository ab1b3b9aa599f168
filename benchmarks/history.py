"""Fills a database with a large fleet's past, far quicker than ingest would."""

import contextlib
import json
import random
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, insert, text

from burstwatch.agent.columns import Column
from burstwatch.agent.wire.buckets import Buckets
from burstwatch.agent.wire.status import Status
from burstwatch.agent.wire.summary import CELLS, Summary, encode_summary
from burstwatch.server.store import tables
from burstwatch.server.store.database import Database

DAY = 86400
GATEWAYS = 10_000
OPEN = 2000  # The latest incidents. Half of them are one campaign, number 1.
CAMPAIGNS = 20_000
# Real fleets are skewed. One gateway has a fifth of all incidents, and one target a quarter of the others'.
BUSY_GATEWAY, BUSY_TARGET = "site-00000", "192.168.1.1"

_KINDS = ("syn_flood", "udp_flood", "scan", "amplification", "scan", "ack_flood", "syn_flood", "connection_flood")
_INCIDENT = "agent id boot seq time start open drill kind severity direction target received ungrouped campaign record"
_ADD_EVENTS = """
    INSERT INTO events (agent, boot, seq, incident, event, time, severity, pps, received)
    SELECT agent, boot, seq - back, id, CASE WHEN back = 1 THEN 'open' WHEN open THEN 'update' ELSE 'close' END,
        time - 60 * back, severity, 5000 - 3000 * back, received
    FROM incidents CROSS JOIN (SELECT 0 AS back UNION ALL SELECT 1) AS both_events ORDER BY 1, 3
"""


def fill(database: Database, incidents: int) -> None:
    """Store `incidents` over 85 days with two events each, 10,000 gateways, and the traffic behind the charts."""
    now = time.time()
    with database.write() as connection:
        with _indexed_afterwards(connection, tables.incidents):
            _load(connection, _incidents(incidents, now))
        with _indexed_afterwards(connection, tables.events):
            connection.execute(text(_ADD_EVENTS))
        _add_fleet(connection, now)
    if database.engine.dialect.name == "postgresql":  # As autovacuum would have. Nothing analyzes SQLite.
        with database.read() as connection:
            connection.execution_options(isolation_level="AUTOCOMMIT").execute(text("VACUUM ANALYZE"))


def _incidents(count: int, now: float) -> Iterator[tuple[Any, ...]]:
    draw = random.Random(0).random
    same = {"v": 1, "boot": "b", "port": 443, "protocol": "tcp", "source_count": 900, "pps": 5000, "bps": 2e6}
    same |= {"sources": [f"198.51.100.{host}" for host in range(5)], "baseline_pps": 3, "scores": {"midas-f": 9e4}}
    same |= {
        "reason": "The target got up to 5,000 SYNs a second that never became connections, where about 3 is usual."
    }
    tail = json.dumps(same)[1:]
    starts = np.linspace(now - 85 * DAY, now - 120, count).round(3)
    for at, (start, began, ended) in enumerate(zip(starts.tolist(), _texts(starts), _texts(starts + 60), strict=True)):
        is_open = at >= count - OPEN
        agent = BUSY_GATEWAY if draw() < 0.2 else f"site-{1 + int(draw() * (GATEWAYS - 1)):05}"
        is_usual = draw() < 0.25 and agent != BUSY_GATEWAY
        target = BUSY_TARGET if is_usual else f"10.0.{int(draw() * 200)}.{int(draw() * 250)}"
        kind = _KINDS[int(draw() * len(_KINDS))]
        severity = "notice" if kind == "scan" else "critical" if draw() < 0.3 else "warning"
        direction = "inbound" if draw() < 0.8 else "outbound"
        campaign = 1 if is_open and at % 2 else 2 + at * (CAMPAIGNS - 1) // count if at % 10 == 0 else None
        name, seq, event, end = f"{at:012x}", 2 * at + 2, "update" if is_open else "close", start + 60
        record = (
            f'{{"id":"{name}","agent":"{agent}","seq":{seq},"event":"{event}","time":"{ended}",'
            f'"start":"{began}","end":{"null" if is_open else json.dumps(ended)},"kind":"{kind}",'
            f'"severity":"{severity}","direction":"{direction}","target":"{target}",{tail}'
        )
        state = is_open, False, kind, severity, direction, target
        yield agent, name, "b", seq, end, start, *state, end, False, campaign, record


def _texts(seconds: Column) -> list[str]:
    return np.datetime_as_string((1000 * seconds).round().astype("datetime64[ms]"), timezone="UTC").tolist()


@contextlib.contextmanager
def _indexed_afterwards(connection: Connection, table: Table) -> Iterator[None]:
    for index in table.indexes:
        index.drop(connection)
    yield
    for index in sorted(table.indexes, key=lambda index: str(index.name)):
        index.create(connection)


def _load(connection: Connection, rows: Iterable[tuple[Any, ...]]) -> None:
    names = _INCIDENT.split()
    cursor: Any = connection.connection.cursor()
    if connection.dialect.name == "sqlite":
        cursor.executemany(f"INSERT INTO incidents ({','.join(names)}) VALUES ({','.join('?' * len(names))})", rows)
    else:
        with cursor.copy(f"COPY incidents ({','.join(names)}) FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)


def _add_fleet(connection: Connection, now: float) -> None:
    def add(table: Table, same: dict[str, Any], rows: Iterable[dict[str, Any]]) -> None:
        connection.execute(insert(table), [same | row for row in rows])

    last, later, seed_id = int(now) // 10 * 10, now + 3600, Buckets(0).seed_id  # Heard "later", they stay online.
    names = [f"site-{number:05}" for number in range(GATEWAYS)]
    state = {"summarized": later, "window_start": last, "pps": 900, "bps": 5e6, "state": "online", "boot": "b"}
    heard = ({"name": name, "seen": now - 600 if at % 100 == 99 else later} for at, name in enumerate(names))
    add(tables.gateways, state | {"seed_id": seed_id, "stated": now, "model": "ab" * 32}, heard)
    status = Status(state="online", boot="b", version="0.1.0", cpu=2.0, memory=44_000_000).encode()
    add(tables.health, {"received": now, "status": status}, ({"gateway": name} for name in names))
    shared = {"role": "source", "address": "198.51.100.1", "start": now - 7200, "received": now}
    sizes = [OPEN // 2, *[5] * (CAMPAIGNS - 1)]
    add(tables.campaigns, shared, ({"incidents": size, "gateways": size} for size in sizes))

    def every(seconds: int, span: int) -> Iterator[dict[str, Any]]:
        return ({"start": start} for start in range(last // seconds * seconds, last - span, -seconds))

    rates = {"pps": 900, "bps": 5e6, "unanswered": 4, "received": now}
    payload = encode_summary(Summary(start=last, seed_id=seed_id, counters=np.random.default_rng(0).poisson(3, CELLS)))
    add(tables.summaries, rates | {"gateway": BUSY_GATEWAY, "payload": payload}, every(10, 3600))
    add(tables.traffic, rates | {"gateway": BUSY_GATEWAY}, every(300, 7 * DAY))
    add(tables.windows, rates | {"gateways": GATEWAYS, "calm": False, "total": payload * 4}, every(10, DAY))
