"""The pages about the fleet: its overview, its gateways and their models."""

import time
from typing import Annotated, get_args

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse

from burstwatch.server.records import FLEET
from burstwatch.server.store import commands, gateways, incidents, search
from burstwatch.server.store.gateways import Condition
from burstwatch.server.web import attention, charts, traffic, views
from burstwatch.server.web.charts import Band, Chart, Series
from burstwatch.server.web.heatmap import Sketch
from burstwatch.server.web.queries import GatewayQuery, Name, Span
from burstwatch.server.web.render import page
from burstwatch.server.web.site import TheSite
from burstwatch.server.web.views import IncidentView

ROWS = 50  # In a listing.
GLANCE_ROWS = 6  # In a listing that is part of another page.
MAX_COUNTED = 10_000  # Of the last day's incidents.
MAX_BANDS = 100  # Incidents shaded in a gateway's chart.
DAY = 86400

router = APIRouter(include_in_schema=False)


@router.get("/")
def overview(request: Request, site: TheSite, span: Span | None = None) -> Response:
    """The fleet at a glance."""
    now = time.time()
    with site.read() as connection:
        census, busy = gateways.census(connection, now), search.open_by_agent(connection)
        recent = search.search(connection, search.Filter(), GLANCE_ROWS).rows
        if not census and not recent:
            return page(request, "welcome.html")
        stretch = traffic.of_fleet(connection, span, now)
        today = search.count(connection, search.Filter(drill=False, since=now - DAY), MAX_COUNTED + 1)
        watched = attention.gateways_to_watch(connection, census, busy, now, GLANCE_ROWS)
        values = {
            "concerns": attention.concerns(connection, census, busy, watched, now),
            "gateways": watched,
            "rates": gateways.current_rates(connection, now),
            "today": f"{MAX_COUNTED:,}+" if today > MAX_COUNTED else f"{today:,}",
            "incidents": list(map(IncidentView.of, recent)),
            "chart": Chart(
                "packets/s", stretch.since, stretch.until, charts.packet_series(stretch.points, stretch.step)
            ),
        }
    affected = len(busy.keys() - {FLEET})
    return page(request, "overview.html", census=census, busy=busy, affected=affected, span=stretch.span, **values)


@router.get("/changes")
def changes(site: TheSite) -> Response:
    """A mark that differs once any incident has changed. Open pages ask every second, so it is one index lookup."""
    with site.read() as connection:
        return PlainTextResponse(repr(incidents.last_change(connection)))


@router.get("/gateways")
def gateway_list(request: Request, site: TheSite, query: Annotated[GatewayQuery, Query()]) -> Response:
    """All gateways, by name."""
    now = time.time()
    with site.read() as connection:
        found, following = views.gateway_page(connection, query, ROWS, now)
        census, busy = gateways.census(connection, now), search.open_by_agent(connection)
    given = query.model_dump(exclude={"limit", "cursor"}, exclude_defaults=True)
    values = {"census": census, "busy": busy, "conditions": get_args(Condition), "given": given}
    return page(request, "gateways.html", gateways=found, cursor=query.cursor, next=following, **values)


@router.get("/gateways/{name}")
def gateway(request: Request, site: TheSite, name: Name, span: Span | None = None) -> Response:
    """One gateway's traffic, sketch, health and incidents."""
    now = time.time()
    with site.read() as connection:
        view = views.gateway(connection, name, now)
        stretch = traffic.of_gateway(connection, view.row, span, now)
        recent = list(map(IncidentView.of, search.search(connection, search.Filter(agent=name), MAX_BANDS).rows))
        values = {
            "sketch": Sketch.read(connection, name, view.row.window_start),
            "sent_model": commands.latest(connection, name, "model"),
            "gaps": incidents.missing_events(connection, name, view.row.boot) if view.row.boot else 0,
        }
    bands = [
        Band(item.latest.start, max(item.end, stretch.until) if item.is_open else item.end)
        for item in recent
        if not item.latest.drill
    ]
    bits = [Series("Bits", "main", charts.runs(stretch.points, "bps", stretch.step))]
    packets = charts.packet_series(stretch.points, stretch.step)
    return page(
        request,
        "gateway.html",
        gateway=view,
        span=stretch.span,
        packets=Chart("packets/s", stretch.since, stretch.until, packets, bands),
        bits=Chart("bit/s", stretch.since, stretch.until, bits, bands),
        incidents=recent[:GLANCE_ROWS],
        **values,
    )


@router.get("/models")
def models(request: Request, site: TheSite) -> Response:
    """Which model runs where."""
    now = time.time()
    with site.read() as connection:
        rollouts = commands.rollouts(connection)
        refusals = commands.failed_models(connection, ROWS)
        census = gateways.census(connection, now)
        running = {
            model["sha256"]: gateways.listing(connection, now, limit=GLANCE_ROWS, model=model["sha256"])
            for model in rollouts[:ROWS]
            if model["running"]
        }
    fleet = sum(census.values()) - census.get("revoked", 0)
    values = {"without": fleet - sum(model["running"] for model in rollouts), "unlisted": len(rollouts[ROWS:])}
    return page(request, "models.html", rollouts=rollouts[:ROWS], running=running, refusals=refusals, **values)
