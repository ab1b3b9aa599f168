"""The pages about incidents and campaigns."""

import itertools
import math
import time
from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Form, Query, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import Connection, Row

from burstwatch.agent.wire.summary import WINDOW_SECONDS
from burstwatch.server.store import campaigns, gateways, incidents, search, summaries
from burstwatch.server.store.commands import Verdict
from burstwatch.server.store.summaries import Point
from burstwatch.server.web import access, charts, verdicts, views
from burstwatch.server.web.charts import Band, Chart, Series
from burstwatch.server.web.heatmap import SPAN_SECONDS, Sketch
from burstwatch.server.web.queries import CampaignQuery, IncidentQuery, Number
from burstwatch.server.web.render import page
from burstwatch.server.web.site import TheSite
from burstwatch.server.web.views import IncidentView

ROWS = 50
MAX_COUNTED = 1000  # An exact count would cost a walk over every match.
MARGIN_SECONDS = 60  # The least that an incident's chart shows before and after it.
MAX_POINTS = 360
MAX_CONTEXT_RATIO = 4  # Of the surrounding traffic to the incident, for both to share one axis.
EVENTS_SHOWN = 8

router = APIRouter(include_in_schema=False)


@router.get("/incidents")
def incident_list(request: Request, site: TheSite, query: Annotated[IncidentQuery, Query()]) -> Response:
    """Incidents, filtered."""
    wanted = query.to_filter(time.time())
    with site.read() as connection:
        found = search.search(connection, wanted, ROWS, query.cursor)
        rest = search.count(connection, wanted, MAX_COUNTED + 1 - ROWS, found.next) if found.next else 0
    total = len(found.rows) + rest
    values = {"total": min(total, MAX_COUNTED), "has_more": total > MAX_COUNTED, "given": query.given()}
    listed = list(map(IncidentView.of, found.rows))
    return page(request, "incidents.html", incidents=listed, cursor=query.cursor, next=found.next, **values)


@router.get("/incidents/{number}")
def incident(request: Request, site: TheSite, number: Number) -> Response:
    """One incident's reason, sources and rate."""
    with site.read() as connection:
        row = views.incident(connection, number)
        view = IncidentView.of(row)
        events = incidents.timeline(connection, row.agent, row.id)
        is_real = not (view.is_fleet_wide or row.drill)
        values = {
            "chart": _rate_chart(connection, view, events),
            "gateway": gateways.find(connection, row.agent, time.time()),
            "campaign": campaigns.find(connection, row.campaign) if row.campaign else None,
            "feedback": views.feedback(connection, row),
            "sketch": Sketch.read(connection, row.agent, min(view.end, row.start + SPAN_SECONDS)) if is_real else None,
        }
    news = _news(events)
    shown = [*news[:1], *news[1:][1 - EVENTS_SHOWN :]]
    return page(request, "incident.html", incident=view, events=shown, unlisted=len(news) - len(shown), **values)


def _news(events: Sequence[Row[Any]]) -> list[Row[Any]]:
    """Without the updates that say the same as the one before."""
    alike = itertools.groupby(events, lambda event: (event.event == "close", event.severity, event.pps))
    return [next(same) for _, same in alike]


def _rate_chart(connection: Connection, view: IncidentView, events: Sequence[Row[Any]]) -> Chart:
    """The peak as its events reported it, against what was usual, over the traffic that the summaries saw."""
    latest = view.latest
    margin = max(MARGIN_SECONDS, (view.end - latest.start) / 4)
    since, until = latest.start - margin, view.end + margin
    step = WINDOW_SECONDS * math.ceil((until - since) / MAX_POINTS / WINDOW_SECONDS)
    gateway = None if view.is_fleet_wide else latest.agent
    points = [] if latest.drill else summaries.series(connection, gateway, since, until, step)
    if not latest.pps:  # A record need not have a rate.
        return Chart("packets/s", since, until, charts.packet_series(points, step), [Band(latest.start, view.end)])
    # An event reports the peak that was reached at some time since the one before.
    reports = {min(max(event.time, latest.start), view.end): event.pps for event in events} | {view.end: latest.pps}
    steps = [(latest.start, 0.0)]
    for at, peak in reports.items():
        steps += [(steps[-1][0], peak), (at, peak)]
    series = [
        *_context(view, points, step),
        Series("Peak so far", "alarm", [steps if view.is_open else [*steps, (view.end, 0)]]),
        Series("Usual", "usual", [[(since, latest.baseline_pps), (until, latest.baseline_pps)]], filled=False),
    ]
    return Chart("packets/s", since, until, series)


def _context(view: IncidentView, points: Sequence[Point], step: int) -> list[Series]:
    """All packets, or else the unanswered ones, unless they would flatten the incident."""
    whose = "fleet" if view.is_fleet_wide else "gateway"
    for rate, name in (("pps", f"All packets of the {whose}"), ("unanswered", f"Unanswered at the {whose}")):
        if all(getattr(point, rate) <= MAX_CONTEXT_RATIO * view.latest.pps for point in points):
            return [Series(name, "context", charts.runs(points, rate, step))]
    return []


@router.post("/incidents/{number}/feedback", dependencies=[Depends(access.check_form)])
def feedback(site: TheSite, number: Number, verdict: Annotated[Verdict, Form()]) -> Response:
    """The two buttons."""
    verdicts.give(site, number, verdict)
    return RedirectResponse(f"/incidents/{number}", 303)


@router.get("/campaigns")
def campaign_list(request: Request, site: TheSite, query: Annotated[CampaignQuery, Query()]) -> Response:
    """Campaigns, the latest first."""
    with site.read() as connection:
        found, following = views.campaign_page(connection, query, ROWS)
    return page(request, "campaigns.html", campaigns=found, cursor=query.cursor, next=following)


@router.get("/campaigns/{number}")
def campaign(request: Request, site: TheSite, number: Number) -> Response:
    """One campaign's incidents, side by side in time."""
    with site.read() as connection:
        row = views.campaign(connection, number)
        members = list(map(IncidentView.of, search.search(connection, search.Filter(campaign=number), ROWS).rows))
    since = min((member.latest.start for member in members), default=row.start)
    until = max([since + 1, *(member.end for member in members)])
    return page(request, "campaign.html", campaign=row, incidents=members, since=since, until=until)
