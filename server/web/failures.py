"""Turns a failure into one sentence: as JSON for a program, and as a page for a person."""

import logging
from collections.abc import Mapping

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.exceptions import HTTPException

from burstwatch.server.store.database import UNAVAILABLE, cause
from burstwatch.server.throttle import Warnings
from burstwatch.server.web.render import link, page

RETRY_SECONDS = 5

_FOR_PROGRAMS = ("/api/", "/metrics", "/healthz", "/openapi.json", "/changes", "/static/")
_warnings = Warnings(logging.getLogger(__name__))


def install(app: FastAPI) -> None:
    """Replace the framework's handlers."""
    app.exception_handler(HTTPException)(_refused)
    app.exception_handler(RequestValidationError)(_invalid)
    for kind in UNAVAILABLE:
        app.exception_handler(kind)(_unavailable)


def _refused(request: Request, error: HTTPException) -> Response:
    if error.status_code == 401 and _is_page(request):
        query = request.scope["query_string"].decode("latin-1")
        wanted = request.scope["path"] + (f"?{query}" if query else "")
        return RedirectResponse(link("/login", next=wanted if request.method == "GET" and wanted != "/" else None), 303)
    detail = "There is nothing at this address." if error.detail == "Not Found" else error.detail
    return _answer(request, error.status_code, detail, error.headers)


def _invalid(request: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    place = ".".join(part for part in first["loc"][1:] if isinstance(part, str)) or "the body"
    return _answer(request, 422, f"{place}: {first['msg'].removeprefix('Value error, ')}.")


def _unavailable(request: Request, error: Exception) -> Response:
    _warnings.seldom("database", f"a request failed, as the database is away: {cause(error)}")
    detail = "The database cannot be reached. Gateways keep their incidents until it is back."
    return _answer(request, 503, detail, {"Retry-After": str(RETRY_SECONDS)})


def _answer(request: Request, status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    if not _is_page(request):
        return JSONResponse({"detail": detail}, status, headers)
    response = page(request, "failure.html", status, status=status, detail=detail)
    response.headers.update(headers or {})
    return response


def _is_page(request: Request) -> bool:
    return request.scope["path"] == "/api/docs" or not request.scope["path"].startswith(_FOR_PROGRAMS)
