"""Lists what needs the operator, the most urgent first."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row

from burstwatch.agent.outputs.terminal import bit_rate, whole
from burstwatch.server.store import commands, gateways, urgent
from burstwatch.server.web import words
from burstwatch.server.web.render import link
from burstwatch.server.web.views import GatewayView, IncidentView

MAX_INCIDENTS = 6  # And as many campaigns. The rest are one click away.
MAX_GATEWAYS = 3  # With the same trouble. More of them become one entry.

_LEVELS = (*urgent.SEVERITIES, "drill")


@dataclass(frozen=True)
class Concern:
    """One entry. `level` is a severity or "drill", `label` marks what spans gateways, and `since` a time."""

    level: str
    label: str
    icon: str
    title: str
    detail: str
    href: str
    gateway: str = ""
    since: float | None = None


def gateways_to_watch(
    connection: Connection, census: Mapping[str, int], busy: Mapping[str, int], now: float, limit: int
) -> list[GatewayView]:
    """The silent ones, then those with the most open incidents (which `busy` counts), the online ones, and the rest."""
    names = urgent.silent_gateways(connection, now, limit) if "silent" in census else []
    names += heapq.nlargest(limit, sorted(busy), key=busy.__getitem__)
    rows = sorted(
        gateways.listing(connection, now, limit=2 * limit, names=names), key=lambda row: names.index(row.name)
    )
    rows += gateways.listing(connection, now, limit=limit, only="online") if len(rows) < limit else ()
    rows += gateways.listing(connection, now, limit=limit) if len({row.name for row in rows}) < limit else ()
    return list(map(GatewayView.of, {row.name: row for row in rows}.values()))[:limit]


def concerns(
    connection: Connection,
    census: Mapping[str, int],
    busy: Mapping[str, int],
    watched: Sequence[GatewayView],
    now: float,
) -> list[Concern]:
    """`watched` is what `gateways_to_watch` gave."""
    silent = [view.row for view in watched if view.row.condition == "silent"][:MAX_GATEWAYS]
    found = [
        *_campaigns(connection),
        *_incidents(connection),
        *_silences(silent, census.get("silent", 0), busy),
        *_problems(connection, now),
        *_refused_models(connection),
        *(() if "online" in census else _first_gateway(connection, now)),
    ]
    return sorted(found, key=lambda concern: _LEVELS.index(concern.level))


def _campaigns(connection: Connection) -> Iterator[Concern]:
    for row in urgent.ongoing_campaigns(connection, MAX_INCIDENTS):
        title = words.campaign(row.role, row.address, row.gateways)
        detail = f"{words.counted(row.incidents, 'incident')} with the same {row.role}, {row.ongoing:,} still open."
        level = urgent.SEVERITIES[row.gravity]
        yield Concern(level, "Campaign", "campaign", title, detail, f"/campaigns/{row.number}", since=row.start)


def _incidents(connection: Connection) -> Iterator[Concern]:
    for view in map(IncidentView.of, urgent.single_incidents(connection, MAX_INCIDENTS)):
        event = view.latest
        level, label, icon, where = event.severity, "", "incident", event.agent
        if view.is_fleet_wide:
            label, icon, where = "Fleet-wide", "fleet", words.counted(event.source_count, "gateway")
        href = f"/incidents/{view.number}"
        yield Concern(
            "drill" if event.drill else level, label, icon, words.title(event), event.reason, href, where, event.start
        )


def _silences(rows: Sequence[Row[Any]], count: int, busy: Mapping[str, int]) -> Iterator[Concern]:
    if count > MAX_GATEWAYS:
        level = "critical" if rows and rows[0].name in busy else "warning"
        names = ", ".join(row.name for row in rows)
        detail = f"{names} and {count - len(rows):,} more. When many go at once, check what they share."
        href = link("/gateways", condition="silent")
        yield Concern(level, "", "silent", f"{count:,} gateways have gone silent", detail, href)
        return
    for row in rows:
        detail = "A flood may have filled its line, or it has lost power."
        if row.name in busy:
            detail = "It had an incident open, so the flood may have filled its line."
        if row.pps is not None:
            detail += f" It last carried {whole(row.pps)} packets/s, {bit_rate(row.bps)}."
        level, title = "critical" if row.name in busy else "warning", f"{row.name} has gone silent"
        yield Concern(level, "", "silent", title, detail, f"/gateways/{row.name}", since=row.seen)


def _problems(connection: Connection, now: float) -> Iterator[Concern]:
    rows = gateways.listing(connection, now, limit=MAX_GATEWAYS + 1, only="online", troubled=True)
    if len(rows) > MAX_GATEWAYS:
        detail = f"Among them {', '.join(row.name for row in rows)}."
        href = link("/gateways", condition="online", troubled="true")
        yield Concern("notice", "", "gateway", "Several gateways report problems", detail, href)
        return
    for view in map(GatewayView.of, rows):
        name, detail = view.row.name, " ".join(view.status.problems if view.status else ())
        yield Concern("notice", "", "gateway", f"{name} reports a problem", detail, f"/gateways/{name}")


def _first_gateway(connection: Connection, now: float) -> Iterator[Concern]:
    for row in gateways.listing(connection, now, limit=1, only="waiting"):
        title = f"{row.name} is enrolled, and has not been heard yet"
        detail = f"Copy its settings to the gateway, and start burstwatch run --config {row.name}.toml there."
        yield Concern("notice", "", "gateway", title, detail, f"/gateways/{row.name}")


def _refused_models(connection: Connection) -> Iterator[Concern]:
    if rows := commands.failed_models(connection, 2):
        first = rows[0]
        title = f"{first.gateway}{' and others' if rows[1:] else ''} refused the model {first.name}"
        yield Concern("notice", "", "model", title, first.detail or "", "/models")
