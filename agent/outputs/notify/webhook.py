"""Posts a notice to a URL: as JSON, or in the form that ntfy or Slack shows."""

import contextlib
import html
import http.client
import json
import socket
import ssl
import threading
import time
from collections.abc import Callable

from burstwatch.agent.incident import Severity
from burstwatch.agent.outputs.notify.notice import Notice
from burstwatch.agent.outputs.notify.receiver import Failure, Receiver
from burstwatch.config.errors import InputError
from burstwatch.config.notify import Form, Url, WebhookSettings

CONNECT_SECONDS = 10
ANSWER_SECONDS = 10  # For the whole answer, however it trickles in.
LONGEST_REST_SECONDS = 3600  # Of what Retry-After may ask for.

_UNFIT = {400, 413, 415, 422}  # The fault is in this message, and sending it again would hold up the rest.
_ADVICE = {401: "check the token", 403: "check the token and the URL", 404: "check the URL", 405: "check the URL"}
_JSON = {"Content-Type": "application/json"}
# ntfy's priority, from 1 to 5, and a tag that it shows as an emoji.
_NTFY = {"notice": ("3", "mag"), "warning": ("4", "warning"), "critical": ("5", "rotating_light")}
_NTFY_OVER = ("2", "white_check_mark")
_NTFY_BYTES = 4000  # Past 4,096 it makes a message an attachment.

Request = tuple[dict[str, str], bytes]


def _plain(notice: Notice, text: str) -> Request:
    return _JSON, json.dumps(notice.record | {"title": notice.title, "text": text}).encode()


def _ntfy(notice: Notice, text: str) -> Request:
    priority, tag = _NTFY_OVER if notice.over else _NTFY[notice.severity]
    title = notice.title.encode("ascii", "backslashreplace").decode()
    headers = {"Content-Type": "text/plain; charset=utf-8", "Title": title, "Priority": priority, "Tags": tag}
    return headers, text.encode()[:_NTFY_BYTES].decode(errors="ignore").encode()


def _slack(notice: Notice, text: str) -> Request:
    # Escaped, <!channel> calls nobody. Without markup, an IPv6 address keeps its colons and underscores stay.
    words = html.escape(f"{notice.title}\n{text}", quote=False)
    return _JSON, json.dumps({"text": words, "mrkdwn": False}).encode()


_FORMS: dict[Form, Callable[[Notice, str], Request]] = {"json": _plain, "ntfy": _ntfy, "slack": _slack}


class Webhook(Receiver):
    """Secrets are read at each post, so a renewed one needs no reload. A redirect could carry them off, and fails."""

    def __init__(self, settings: WebhookSettings, severity: Severity) -> None:
        self._settings = settings
        self._form = settings.format or settings.find_url().form
        super().__init__("webhook" if self._form == "json" else self._form, settings.severity or severity)
        settings.find_token()  # Bad secrets and certificates are an error now, not a warning during a flood.
        if settings.find_url().tls and settings.ca_file:
            self._tls()

    def send(self, notice: Notice) -> None:
        headers, body = _FORMS[self._form](notice, notice.text_at(time.time()))
        try:
            url, token = self._settings.find_url(), self._settings.find_token()
            if authorization := f"Bearer {token}" if token else url.authorization:
                headers = headers | {"Authorization": authorization}
            status, rest = self._post(url, headers | {"User-Agent": "burstwatch"}, body)
        except InputError as error:
            raise Failure(str(error)) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise Failure(_explain(error)) from None
        if not 200 <= status < 300:
            advice = "set the URL that it leads to" if 300 <= status < 400 else _ADVICE.get(status)
            cause = f"it answered {status} {http.client.responses.get(status, '')}".strip()
            wait = min(float(rest), LONGEST_REST_SECONDS) if rest.isdecimal() else 0
            raise Failure(cause + f": {advice}" * bool(advice), final=status in _UNFIT, wait=wait)

    def _post(self, url: Url, headers: dict[str, str], body: bytes) -> tuple[int, str]:
        """The status, and Retry-After. The rest of an answer may repeat the URL, and is never read."""
        with contextlib.closing(self._connect(url)) as connection:
            deadline = threading.Timer(ANSWER_SECONDS, _cut, [connection.sock])
            deadline.daemon = True
            deadline.start()
            try:
                connection.request("POST", url.path, body, headers)
                with connection.getresponse() as answer:
                    return answer.status, answer.getheader("Retry-After", "")
            finally:
                deadline.cancel()

    def _connect(self, url: Url) -> http.client.HTTPConnection:
        # The system's folder of authorities is read only as needed, which takes 1.3 MB less than its bundle of them.
        if url.tls and not self._settings.ca_file and (folder := ssl.get_default_verify_paths().capath):
            with contextlib.suppress(ssl.SSLCertVerificationError):  # Some systems fill only the bundle.
                return _connected(url, ssl.create_default_context(capath=folder))
        return _connected(url, self._tls() if url.tls else None)

    def _tls(self) -> ssl.SSLContext:
        path = self._settings.ca_file
        try:
            return ssl.create_default_context(cafile=path)
        except ssl.SSLError:
            raise InputError(f"{path}: not a certificate in PEM form") from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None


def _connected(url: Url, tls: ssl.SSLContext | None) -> http.client.HTTPConnection:
    connection = (
        http.client.HTTPSConnection(url.host, url.port, timeout=CONNECT_SECONDS, context=tls)
        if tls
        else http.client.HTTPConnection(url.host, url.port, timeout=CONNECT_SECONDS)
    )
    connection.connect()
    return connection


def _cut(sock: socket.socket) -> None:
    with contextlib.suppress(OSError):
        socket.socket.shutdown(sock, socket.SHUT_RDWR)  # Beneath TLS, whose state belongs to the other thread.


def _explain(error: Exception) -> str:
    """In words of our own, since those of the libraries may quote the URL."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return "its certificate is not trusted: check ca_file, the host's name and the clock"
    if isinstance(error, ssl.SSLError):
        return "TLS failed: check http:// against https://, and the port"
    if isinstance(error, OSError):
        return error.strerror or "it did not answer"
    return "it did not answer in HTTP"
