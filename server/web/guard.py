"""What is checked of every request before any route sees it, and the headers of every response."""

import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from burstwatch.config.server import is_loopback

MAX_BODY_BYTES = 16 << 10  # The largest is a login form.
MAX_QUERY_BYTES = 4 << 10
SAFE_METHODS = ("GET", "HEAD", "OPTIONS")

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",  # With no-referrer, a browser would blank the Origin of our own forms.
}
_HOST = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([A-Za-z0-9._-]+?)\.?)(?::[0-9]{1,5})?")


class Guard:
    """Without a login, only the Host header tells the operator from a foreign page whose name now means 127.0.0.1."""

    def __init__(self, app: ASGIApp, loopback_only: bool) -> None:
        self._app = app
        self._loopback_only = loopback_only

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                # Static files are linked with a digest in the query, so an upgrade changes their address.
                lasting = scope["path"].startswith("/static/") and message["status"] < 400
                headers["Cache-Control"] = "max-age=86400" if lasting else "no-store"
            await send(message)

        if refusal := self._refusal(scope):
            await JSONResponse({"detail": refusal[1]}, refusal[0])(scope, receive, send_with_headers)
        else:
            # Uptime monitors ask with HEAD. The HTTP server leaves the body out.
            method = "GET" if scope["method"] == "HEAD" else scope["method"]
            await self._app({**scope, "method": method}, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        headers = Headers(scope=scope)
        host = _HOST.fullmatch(headers.get("host", ""))
        if self._loopback_only and not (host and is_loopback(host[1] or host[2])):
            return 400, "This server has no login, so it answers only as localhost. Behind a proxy, set require_login."
        if len(scope["query_string"]) > MAX_QUERY_BYTES:
            return 414, f"The query is longer than {MAX_QUERY_BYTES} bytes."
        if "\0" in scope["path"] or b"%00" in scope["query_string"]:
            return 400, "The address has a zero byte in it."
        if scope["method"] in SAFE_METHODS:
            return None
        if _is_from_another_site(headers):
            return 403, "Another site's page cannot change anything here."
        if "transfer-encoding" in headers:
            return 411, "The request needs a Content-Length."
        length = headers.get("content-length", "0")
        if not re.fullmatch(r"[0-9]{1,9}", length) or int(length) > MAX_BODY_BYTES:
            return 413, f"The request is larger than {MAX_BODY_BYTES} bytes."
        return None


def _is_from_another_site(headers: Headers) -> bool:
    """Browsers send Sec-Fetch-Site over HTTPS and to loopback, and Origin with any POST. Programs send neither."""
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] not in ("same-origin", "none")
    if "origin" not in headers:
        return False
    try:
        return urlsplit(headers["origin"]).netloc.lower() != headers.get("host", "?").lower()
    except ValueError:
        return True
