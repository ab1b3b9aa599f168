"""Turns the findings of each window into fleet-wide incidents.

A window is judged again whenever more of it arrives, and all state is in the database. So it does not matter which
worker does this, how late a summary is, or in what order windows fill.
"""

import dataclasses
import secrets
from collections import Counter
from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, Row, select, true, update

from burstwatch.agent.flows import ICMP, ICMPV6, TCP, UDP
from burstwatch.agent.incident import Incident, Kind
from burstwatch.agent.wire.buckets import Buckets
from burstwatch.agent.wire.summary import WINDOW_SECONDS
from burstwatch.server.fleet import judge
from burstwatch.server.fleet.judge import Finding
from burstwatch.server.fleet.sums import MAX_NAMES
from burstwatch.server.records import FLEET
from burstwatch.server.store import incidents, windows
from burstwatch.server.store.tables import incidents as table

JOIN_SECONDS = 60  # A pause up to this long, in the traffic's time, is part of one incident.
CLOSE_SECONDS = 35  # With nothing new for this long, three windows have been quiet.
NORMAL_HEADROOM = 2  # After "this was normal", the same target stays quiet up to this many times that rate.
CRITICAL_RATE = judge.OVERWHELMING_RATE
NAMES_IN_REASON = 3
RECENT_INCIDENTS = 200  # How many are searched for the one that a finding continues.

_MIXED: tuple[Kind, str | None] = ("connection_flood", None)
_PROTOCOLS: dict[int, tuple[Kind, str | None]] = {
    TCP: ("syn_flood", "tcp"),
    UDP: ("udp_flood", "udp"),
    ICMP: ("icmp_flood", "icmp"),
    ICMPV6: ("icmp_flood", "icmpv6"),
}


def detect(connection: Connection, hashes: Mapping[int, Buckets], now: float) -> list[Incident]:
    """Judge the windows that have grown, and close what has ended. Returns the events that it stored."""
    events: list[Incident] = []
    for start, total in windows.take_parts(connection).items():
        verdict = judge.Verdict()
        if judge.needs_history(total):
            verdict = judge.judge(total, windows.calm_before(connection, start, judge.HISTORY_WINDOWS), hashes)
        floods = [finding for finding in verdict.findings if not _is_called_normal(connection, finding)]
        windows.put(connection, start, total, not (floods or verdict.outage), now)
        for finding in floods:
            events += _report(connection, finding, start, now)
    ended = select(table).where(table.c.open == true(), table.c.gateways.is_not(None))
    for row in connection.execute(ended.where(table.c.received < now - CLOSE_SECONDS)).all():
        last = Incident.from_record(row.record)
        events += incidents.add(
            connection, [dataclasses.replace(last, event="close", seq=last.seq + 1, end=last.time)], now
        )
    return events


def is_behind(connection: Connection) -> bool:
    """Whether a whole round's work is waiting already."""
    return windows.waiting_parts(connection) >= windows.MAX_PARTS


def _is_called_normal(connection: Connection, finding: Finding) -> bool:
    query = select(table.c.record).where(table.c.agent == FLEET, table.c.target == finding.target)
    records = connection.scalars(query.where(table.c.verdict == "normal"))
    return any(finding.rate <= NORMAL_HEADROOM * record["pps"] for record in records)


def _continued(connection: Connection, finding: Finding, start: int) -> Row[Any] | None:
    near = table.c.start <= start + WINDOW_SECONDS + JOIN_SECONDS, table.c.time >= start - JOIN_SECONDS
    query = select(table).where(table.c.agent == FLEET, table.c.verdict.is_distinct_from("normal"), *near)
    for row in connection.execute(query.order_by(table.c.start.desc()).limit(RECENT_INCIDENTS)).all():
        if {finding.target, *finding.targets} & {row.target, *row.record.get("targets", ())}:
            return row
    return None


def _report(connection: Connection, finding: Finding, start: int, now: float) -> list[Incident]:
    row = _continued(connection, finding, start)
    names = sorted({*finding.tally.names, *(row.gateways if row else ())})[:MAX_NAMES]
    event = _opening(finding, names, start)
    if row:
        last = Incident.from_record(row.record)
        peak = event if event.pps > last.pps else last
        event = dataclasses.replace(
            peak,
            id=last.id,
            boot=last.boot,
            seq=last.seq,
            event=last.event,
            start=min(last.start, event.start),
            time=max(last.time, event.time),
            end=last.end,
            source_count=max(last.source_count, event.source_count),
        )
        if event == last and names == row.gateways:
            return []
        event = dataclasses.replace(event, event="update", seq=last.seq + 1, end=None)
    stored = incidents.add(connection, [event], now)
    connection.execute(update(table).where(table.c.agent == FLEET, table.c.id == event.id).values(gateways=names))
    return stored


def _opening(finding: Finding, names: list[str], start: int) -> Incident:
    proto, port = _dominant_service(finding)
    kind, protocol = _PROTOCOLS.get(proto, _MIXED)
    identity = secrets.token_hex(6)
    return Incident(
        id=identity,
        agent=FLEET,
        boot=identity,  # Each is a run of its own, so that its events are numbered without a shared counter.
        seq=1,
        event="open",
        time=start + WINDOW_SECONDS,
        start=start,
        kind=kind,
        severity="critical" if finding.rate >= CRITICAL_RATE else "warning",
        direction="outbound",
        target=finding.target,
        targets=finding.targets,
        port=port or None,
        protocol=protocol,
        source_count=max(finding.tally.senders, len(names)),
        pps=round(finding.rate, 1),
        baseline_pps=round(finding.baseline, 1),
        scores=finding.scores,
        reason=_reason(finding),
    )


def _dominant_service(finding: Finding) -> tuple[int, int]:
    """The protocol and the port that have most of what the senders disclose, or 0."""
    protos: Counter[int] = Counter()
    ports: Counter[int] = Counter()
    for service, weight in finding.tally.services.items():
        proto, port = map(int, service.split("/"))
        if proto:
            protos[proto] += weight
            ports[port] += weight
    proto, port = (next((key for key in found if 2 * found[key] > found.total()), 0) for found in (protos, ports))
    return proto, port


def _reason(finding: Finding) -> str:
    senders, named = finding.tally.senders, finding.tally.names[:NAMES_IN_REASON]
    others = f" and {senders - len(named):,} more" if senders > len(named) else ""
    victim = (
        "one address that they keep out of their summaries" if finding.target == judge.UNDISCLOSED else finding.target
    )
    if finding.targets:
        victim = f"several addresses in {victim}" if "/" in victim else f"{victim} and other addresses"
    return (
        f"{senders:,} gateways ({', '.join(named)}{others}) together sent {finding.rate:,.0f} unanswered packets/s "
        f"to {victim}, about {finding.rate / senders:,.0f} each; usual is {finding.baseline:,.0f}."
    )
