"""Puts the dashboard and the API together."""

import logging
from collections.abc import Callable
from importlib.metadata import version

from fastapi import Depends, FastAPI
from fastapi.staticfiles import StaticFiles

from burstwatch.config.server import Endpoint, ServerSettings, is_loopback
from burstwatch.server.metrics import Metrics
from burstwatch.server.store import accounts
from burstwatch.server.store.database import Database
from burstwatch.server.web import (
    access,
    api,
    failures,
    fleet_pages,
    incident_pages,
    login,
    monitoring,
    reference,
    render,
)
from burstwatch.server.web.guard import Guard
from burstwatch.server.web.site import Site

__all__ = ["create_app", "needs_login"]

_log = logging.getLogger(__name__)


def needs_login(settings: ServerSettings) -> bool:
    """Whether anybody but this machine's own users could reach the server."""
    return settings.require_login or _is_exposed(settings)


def _is_exposed(settings: ServerSettings) -> bool:
    return not is_loopback(Endpoint.parse(settings.listen).host)


def create_app(
    database: Database, settings: ServerSettings, metrics: Metrics, wake: Callable[[], None] = lambda: None
) -> FastAPI:
    """An ASGI app. It calls `wake` when feedback waits to be sent."""
    site = Site(database, metrics, needs_login(settings), wake)
    about = "The incidents, campaigns, gateways and models of one fleet."
    # The framework's own reference loads its scripts from the internet, and would need no login.
    app = FastAPI(title="burstwatch", description=about, version=version("burstwatch"), openapi_url=None)
    app.router.generate_unique_id_function = lambda route: route.name
    app.state.site, app.state.tries = site, login.Tries()
    app.add_middleware(Guard, loopback_only=not site.needs_login)
    failures.install(app)

    admitted = Depends(access.admit)
    app.include_router(api.router, dependencies=[admitted, Depends(access.check_api_write)])
    for router in (fleet_pages.router, incident_pages.router, reference.router):
        app.include_router(router, dependencies=[admitted])
    app.include_router(monitoring.router)
    app.include_router(login.router)
    app.mount("/static", StaticFiles(directory=render.STATIC))
    render.compile_templates()

    with site.read() as connection:
        if site.needs_login and not accounts.user_names(connection):
            _log.warning("the dashboard needs a login, and has no user yet: run `burstwatch-server user add NAME`")
    if _is_exposed(settings) and not settings.cert_file:
        _log.warning("the dashboard speaks plain HTTP, which shows passwords to the network: set cert_file for HTTPS")
    return app
