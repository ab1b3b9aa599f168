"""Fills the templates. Whatever goes into one is text: escaped, and unable to reorder or hide its neighbours."""

import hashlib
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from burstwatch.agent.console import printable
from burstwatch.agent.incident import rfc3339
from burstwatch.agent.outputs.terminal import TITLES, bit_rate, moment, whole
from burstwatch.server import passwords
from burstwatch.server.web import access, words

STATIC = Path(__file__).parent.parent / "static"


def link(path: str, **query: object) -> str:
    """An address with those parameters that have a value."""
    given = {key: value for key, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given)}" if given else path


def _as_text(value: object) -> object:
    return printable(value) if type(value) is str and not value.isprintable() else value


def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(STATIC.parent / "templates"),
        autoescape=True,
        finalize=_as_text,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    filters = (words.short, words.counted, words.lasting, words.ago, words.size, words.service)
    shared = (bit_rate, moment, rfc3339, whole)
    environment.filters.update({function.__name__: function for function in (*filters, *shared)})
    environment.filters["headline"] = words.title
    stamp = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(STATIC.glob("*.*")))).hexdigest()[:10]
    environment.globals.update(
        link=link, campaign_title=words.campaign, stamp=stamp, KINDS=TITLES, DIRECTIONS=words.DIRECTIONS
    )
    return environment


_TEMPLATES = _environment()


def page(request: Request, template: str, status: int = 200, /, **values: Any) -> Response:
    """A whole page. A browser that has no cookie gets one, for its forms."""
    cookie = request.cookies.get(access.COOKIE) or passwords.new_secret()
    frame = {
        "now": time.time(),
        "path": request.scope["path"],
        "user": getattr(request.state, "user", None),
        "csrf": access.form_token(cookie),
        "broker_up": request.app.state.site.broker_up,
    }
    response = HTMLResponse(_TEMPLATES.get_template(template).render(frame | values), status)
    if cookie != request.cookies.get(access.COOKIE):
        access.set_cookie(request, response, cookie)
    return response


def compile_templates() -> None:
    """Spare the first visitor the wait."""
    for name in _TEMPLATES.list_templates(["html"]):
        _TEMPLATES.get_template(name)
