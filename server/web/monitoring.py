"""What a load balancer and Prometheus ask."""

import contextlib

from fastapi import APIRouter, Depends, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from sqlalchemy import exc

from burstwatch.server.store import incidents
from burstwatch.server.web import access, api, shapes
from burstwatch.server.web.site import TheSite

_TEXT_FORMAT = "text/plain; version=0.0.4"

router = APIRouter(tags=["Monitoring"])


@router.get("/healthz", responses={503: {"model": shapes.Health, "description": "The database or the broker is away."}})
def get_health(site: TheSite, response: Response) -> shapes.Health:
    """200 while this worker reaches its database and its broker, and 503 otherwise. It needs no token."""
    has_database, has_broker = False, site.broker_up
    with contextlib.suppress(exc.SQLAlchemyError), site.read() as connection:
        incidents.last_change(connection)
        has_database = True
    is_well = has_database and has_broker
    response.status_code = 200 if is_well else 503
    return shapes.Health(status="ok" if is_well else "unavailable", database=has_database, broker=has_broker)


@router.get("/metrics", response_class=PlainTextResponse, dependencies=[Depends(access.admit)])
def get_metrics(site: TheSite) -> Response:
    """This worker's counters and the fleet's gauges, for Prometheus."""
    # With the database away the other metrics matter most, so the fleet's keep their last values.
    with contextlib.suppress(exc.SQLAlchemyError):
        fleet = api.get_fleet(site)
        site.metrics.open_incidents.set(fleet.open_incidents)
        for condition, number in fleet.gateways.items():
            site.metrics.gateways.labels(condition).set(number)
    return Response(generate_latest(site.metrics.registry), media_type=_TEXT_FORMAT)
