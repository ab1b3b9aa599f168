"""Logging in and out."""

import functools
import ipaddress
import logging
import math
import re
import threading
import time
from typing import Annotated

from fastapi import APIRouter, Depends, Form, Request, Response
from fastapi.responses import RedirectResponse

from burstwatch.server import passwords
from burstwatch.server.store import accounts
from burstwatch.server.throttle import Warnings
from burstwatch.server.web import access
from burstwatch.server.web.render import page
from burstwatch.server.web.site import Site, TheSite

MAX_TRIES = 10  # From one address, before it has to wait.
TRY_SECONDS = 300
MAX_ADDRESSES = 10_000  # Whose tries are remembered.
MAX_CHECKS = 4  # At one time. Each takes 32 MiB and one of the threads that also serve pages.

router = APIRouter(include_in_schema=False)

_warnings = Warnings(logging.getLogger(__name__))
_checks = threading.Semaphore(MAX_CHECKS)
_Field = Annotated[str, Form()]


class Tries:
    """Counts tries by address, not by name, so that a stranger cannot lock the operator out."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._counts: dict[str, tuple[float, int]] = {}  # When the count began, and the count.

    def take(self, address: str, now: float) -> float:
        """Count one try. Returns how many seconds the address must wait first, which is 0 if it may go on."""
        key = _network(address)
        with self._lock:
            since, count = self._counts.pop(key, (now, 0))
            if now >= since + TRY_SECONDS:
                since, count = now, 0
            self._counts[key] = since, count + 1
            if len(self._counts) > MAX_ADDRESSES:
                del self._counts[next(iter(self._counts))]
        return since + TRY_SECONDS - now if count >= MAX_TRIES else 0

    def give_back(self, address: str) -> None:
        """A try that succeeded does not count."""
        key = _network(address)
        with self._lock:
            if key in self._counts:
                self._counts[key] = self._counts[key][0], self._counts[key][1] - 1


def _network(address: str) -> str:
    """One IPv6 host has a whole /64 to choose from."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or int(parsed) >> 64)


@router.get("/login")
def login_page(request: Request, site: TheSite, next: str = "/") -> Response:
    """The form."""
    return _form(request, site, next) if site.needs_login else RedirectResponse("/", 303)


@router.post("/login", dependencies=[Depends(access.check_form)])
def log_in(request: Request, site: TheSite, name: _Field = "", password: _Field = "", next: _Field = "/") -> Response:
    """Start a session, and go on to the page that was asked for."""
    name, address = name.strip(), request.client.host if request.client else ""
    tries: Tries = request.app.state.tries
    wait = tries.take(address, time.monotonic())
    if wait or not _checks.acquire(blocking=False):
        problem = f"Too many tries. Try again in {math.ceil(wait / 60)} min." if wait else "Busy. Try again."
        response = _form(request, site, next, name, problem, 429)
        response.headers["Retry-After"] = str(math.ceil(wait) or 1)
        return response
    try:
        is_right = _is_right(site, name, password)
    finally:
        _checks.release()
    if not is_right:
        _warnings.seldom("login", f"a login from {address} failed")
        return _form(request, site, next, name, "That name or password is wrong.", 401)
    tries.give_back(address)
    with site.database.write() as connection:
        token = accounts.add_token(connection, "session", name, time.time())
    response = RedirectResponse(next if re.fullmatch(r"/(?![/\\])[!-~]*", next) else "/", 303)
    access.set_cookie(request, response, token)
    return response


@router.post("/logout", dependencies=[Depends(access.check_form)])
def log_out(request: Request, site: TheSite) -> Response:
    """End this browser's session."""
    with site.database.write() as connection:
        accounts.end_session(connection, request.cookies[access.COOKIE])
    response = RedirectResponse("/login", 303)
    response.delete_cookie(access.COOKIE)
    return response


def _is_right(site: Site, name: str, password: str) -> bool:
    with site.read() as connection:
        stored = accounts.password_hash(connection, name) if accounts.is_name(name) else None
    # An unknown name takes as long as a known one.
    return passwords.matches(accounts.as_typed(password), stored or _decoy()) and stored is not None


@functools.cache
def _decoy() -> str:
    return passwords.hash_for_person(passwords.new_secret())


def _form(request: Request, site: Site, next: str, name: str = "", problem: str = "", status: int = 200) -> Response:
    with site.read() as connection:
        has_users = bool(accounts.user_names(connection))
    return page(request, "login.html", status, next=next, name=name, problem=problem, has_users=has_users)
