"""The JSON API. Each route's docstring is its entry in the reference."""

import time
from typing import Annotated, Any, get_args

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import JSONResponse, StreamingResponse

from burstwatch.agent.incident import rfc3339
from burstwatch.agent.wire.summary import ANSWERED, UNANSWERED
from burstwatch.server.store import commands, gateways, incidents, search
from burstwatch.server.store.gateways import Condition
from burstwatch.server.web import downloads, shapes, traffic, verdicts, views
from burstwatch.server.web.heatmap import Sketch
from burstwatch.server.web.queries import CampaignQuery, GatewayQuery, IncidentFilter, IncidentQuery, Name, Number, Span
from burstwatch.server.web.site import TheSite

router = APIRouter(prefix="/api", responses={"default": {"model": shapes.Problem, "description": "A failure."}})

_Filter = Annotated[IncidentFilter, Query()]
_Span = Annotated[Span, Query(description="How far back from the last summary.")]
_CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}}


@router.get("/incidents", tags=["Incidents"], response_model=shapes.IncidentPage)
def list_incidents(site: TheSite, query: Annotated[IncidentQuery, Query()]) -> Response:
    """Each incident's latest state, the latest start first."""
    with site.read() as connection:
        found = search.search(connection, query.to_filter(time.time()), query.limit, query.cursor)
    return JSONResponse({"items": list(map(shapes.incident, found.rows)), "next": found.next})


@router.get("/incidents.csv", tags=["Incidents"], response_class=StreamingResponse, responses=_CSV)
def export_csv(site: TheSite, query: _Filter) -> Response:
    """Every match as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return downloads.as_csv(site, query.to_filter(time.time()))


@router.get("/incidents.json", tags=["Incidents"], response_model=list[shapes.Incident])
def export_json(site: TheSite, query: _Filter) -> Response:
    """Every match as one JSON array."""
    return downloads.as_json(site, query.to_filter(time.time()))


@router.get("/incidents/{number}", tags=["Incidents"], response_model=shapes.IncidentDetail)
def get_incident(site: TheSite, number: Number) -> Response:
    """One incident, with its events and the state of its feedback."""
    with site.read() as connection:
        row = views.incident(connection, number)
        events, sent = incidents.timeline(connection, row.agent, row.id), views.feedback(connection, row)
    history = [{"event": e.event, "time": rfc3339(e.time), "severity": e.severity, "pps": e.pps} for e in events]
    feedback = {"verdict": sent.verdict, "delivery": sent.delivery, "detail": sent.detail or ""} if sent else None
    return JSONResponse(shapes.incident(row) | {"events": history, "feedback": feedback})


@router.post("/incidents/{number}/feedback", tags=["Incidents"], response_model=shapes.IncidentDetail)
def give_feedback(site: TheSite, number: Number, feedback: shapes.Feedback) -> Response:
    """Say that an incident was normal, or an attack. The gateway is told now, or as soon as it is back."""
    verdicts.give(site, number, feedback.verdict)
    return get_incident(site, number)


@router.get("/campaigns", tags=["Campaigns"])
def list_campaigns(site: TheSite, query: Annotated[CampaignQuery, Query()]) -> shapes.CampaignPage:
    """Campaigns, the latest first."""
    with site.read() as connection:
        found, following = views.campaign_page(connection, query, query.limit)
    return shapes.CampaignPage(items=list(map(shapes.Campaign.of, found)), next=following)


@router.get("/campaigns/{number}", tags=["Campaigns"])
def get_campaign(site: TheSite, number: Number) -> shapes.Campaign:
    """One campaign. Its incidents are at `/api/incidents?campaign=NUMBER`."""
    with site.read() as connection:
        return shapes.Campaign.of(views.campaign(connection, number))


@router.get("/gateways", tags=["Gateways"])
def list_gateways(site: TheSite, query: Annotated[GatewayQuery, Query()]) -> shapes.GatewayPage:
    """Gateways by name."""
    with site.read() as connection:
        found, following = views.gateway_page(connection, query, query.limit, time.time())
        busy = search.open_by_agent(connection)
    return shapes.GatewayPage(items=[shapes.Gateway.of(view, busy) for view in found], next=following)


@router.get("/gateways/{name}", tags=["Gateways"])
def get_gateway(site: TheSite, name: Name) -> shapes.Gateway:
    """One gateway."""
    with site.read() as connection:
        return shapes.Gateway.of(views.gateway(connection, name, time.time()), search.open_by_agent(connection))


@router.get("/gateways/{name}/traffic", tags=["Gateways"])
def get_gateway_traffic(site: TheSite, name: Name, span: _Span = "1h") -> shapes.Traffic:
    """A gateway's rates over time."""
    now = time.time()
    with site.read() as connection:
        return shapes.Traffic.of(traffic.of_gateway(connection, views.gateway(connection, name, now).row, span, now))


@router.get("/gateways/{name}/sketch", tags=["Gateways"])
def get_gateway_sketch(site: TheSite, name: Name) -> shapes.Sketch:
    """The counts behind the heat map: a gateway's last minute of summaries, added up."""
    with site.read() as connection:
        sketch = Sketch.read(connection, name, views.gateway(connection, name, time.time()).row.window_start)
    if sketch is None:
        raise HTTPException(404, f"{name} has sent no summary in the last hour.")
    counts = {"unanswered": sketch.graph[UNANSWERED].tolist(), "answered": sketch.graph[ANSWERED].tolist()}
    return shapes.Sketch(start=rfc3339(sketch.start), seconds=sketch.seconds, **counts)


@router.get("/fleet", tags=["Fleet"])
def get_fleet(site: TheSite) -> shapes.Fleet:
    """The figures at the top of the overview."""
    now = time.time()
    with site.read() as connection:
        census, (pps, bps) = gateways.census(connection, now), gateways.current_rates(connection, now)
        open_incidents = sum(search.open_by_agent(connection).values())
    counts = {condition: census.get(condition, 0) for condition in get_args(Condition)}
    return shapes.Fleet(gateways=counts, open_incidents=open_incidents, pps=pps, bps=bps)


@router.get("/fleet/traffic", tags=["Fleet"])
def get_fleet_traffic(site: TheSite, span: _Span = "1h") -> shapes.Traffic:
    """The sum of all gateways' rates over time. It is kept for a day."""
    with site.read() as connection:
        return shapes.Traffic.of(traffic.of_fleet(connection, span, time.time()))


@router.get("/models", tags=["Fleet"])
def list_models(site: TheSite) -> shapes.ModelList:
    """Which models run, and on how many gateways. `/api/gateways?model=SHA256` names them."""
    with site.read() as connection:
        rollouts = commands.rollouts(connection)
    dated = (model | {"published": model["published"] and rfc3339(model["published"])} for model in rollouts)
    return shapes.ModelList(items=list(map(shapes.Model.model_validate, dated)))
