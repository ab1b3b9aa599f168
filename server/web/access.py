"""Who is asking: a person with a session, a program with a token, or anybody on loopback."""

import hmac
import time
from typing import Annotated

from fastapi import Depends, Form, HTTPException, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from burstwatch.server import passwords
from burstwatch.server.store import accounts
from burstwatch.server.web.guard import SAFE_METHODS
from burstwatch.server.web.site import TheSite

# Every browser gets one, to tie its forms to. Logging in replaces it with a session's token.
COOKIE = "burstwatch"

_bearer = HTTPBearer(auto_error=False, description="From `burstwatch-server token add NAME`. Not needed on loopback.")
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]


def admit(request: Request, site: TheSite, bearer: _Bearer) -> None:
    """Refuse strangers where a login is needed, and note a person's name in `request.state.user`."""
    if not site.needs_login:
        return
    token = bearer.credentials if bearer else request.cookies.get(COOKIE)
    name = None
    if token:
        with site.read() as connection:
            name = accounts.holder(connection, "program" if bearer else "session", token, time.time())
    if name is None:
        detail = "That token is not known." if bearer else "Log in, or send `Authorization: Bearer TOKEN`."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    if not bearer:
        request.state.user = name


async def check_api_write(request: Request) -> None:
    """A browser sends its cookie unasked, so a session may only read the API. No form can send JSON."""
    if request.method in SAFE_METHODS:
        return
    if hasattr(request.state, "user"):
        raise HTTPException(403, "A change through the API needs a token, not a session.")
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "The Content-Type must be application/json.")


async def check_form(request: Request, csrf: Annotated[str, Form()] = "") -> None:
    """Refuse a form that we did not give to this browser."""
    cookie = request.cookies.get(COOKIE)
    if not cookie or not hmac.compare_digest(csrf.encode(errors="replace"), form_token(cookie).encode()):
        raise HTTPException(403, "This form has expired, or cookies are off. Go back, reload the page and try again.")


def form_token(cookie: str) -> str:
    """What a form must carry. It reveals nothing of the cookie, and differs from the stored digest of a session."""
    return passwords.digest(f"form {cookie}")


def set_cookie(request: Request, response: Response, value: str) -> None:
    """Lax, so that a link in a notification opens logged in."""
    secure = request.scope["scheme"] == "https"
    response.set_cookie(COOKIE, value, accounts.SESSION_SECONDS, secure=secure, httponly=True, samesite="lax")
