"""The [notify] section, which the agent's settings and the server's share."""

import base64
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self
from urllib.parse import quote, unquote, urlsplit

from burstwatch.config.errors import InputError
from burstwatch.config.mqtt import read_secret

Form = Literal["json", "ntfy", "slack"]
Threshold = Literal["notice", "warning", "critical"]

WEBHOOK_VARIABLE = "BURSTWATCH_WEBHOOK"
MAX_WEBHOOKS = 8
SYSLOG_PORT = 514

_URL_SHAPE = "must look like https://ntfy.sh/TOPIC or http://host:8080/path"


@dataclass(frozen=True)
class Url:
    """A webhook's URL, taken apart. All of it is a secret: whoever knows it can post there."""

    tls: bool
    host: str = field(repr=False)
    port: int
    path: str = field(repr=False)
    authorization: str | None = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises ValueError, which does not repeat the text."""
        try:
            parts = urlsplit(text.strip())
            tls, port = {"http": False, "https": True}[parts.scheme], parts.port
            host = (parts.hostname or "").encode("idna").decode()
            path = quote((parts.path or "/") + f"?{parts.query}" * bool(parts.query), safe="!$%&'()*+,/:;=?@[]")
            login = base64.b64encode(unquote(f"{parts.username}:{parts.password or ''}").encode()).decode()
        except (KeyError, ValueError):
            raise ValueError(_URL_SHAPE) from None
        if port == 0 or not re.fullmatch(r"[\w.:%-]+", host):
            raise ValueError(_URL_SHAPE)
        return cls(tls, host, port or (443 if tls else 80), path, None if parts.username is None else f"Basic {login}")

    @property
    def form(self) -> Form:
        """What this host is known to expect."""
        return "ntfy" if self.host.startswith("ntfy.") else "slack" if self.host == "hooks.slack.com" else "json"


@dataclass(frozen=True)
class WebhookSettings:
    """One [[notify.webhook]]. A key that ends in `_env` names a variable of the environment."""

    url: str | None = field(default=None, repr=False)
    url_file: Path | None = None
    url_env: str | None = None
    format: Form | None = None  # Found from the URL's host, unless set.
    token: str | None = field(default=None, repr=False)
    token_file: Path | None = None
    token_env: str | None = None
    ca_file: Path | None = None
    severity: Threshold | None = None  # In place of the section's.

    def __post_init__(self) -> None:
        if sum(map(bool, (self.url, self.url_file, self.url_env))) != 1:
            raise ValueError("url, url_file or url_env must be set, and only one of them")
        if sum(map(bool, (self.token, self.token_file, self.token_env))) > 1:
            raise ValueError("token, token_file and token_env: keep one")
        for key in ("url_env", "token_env"):
            if not re.fullmatch(r"[A-Z_][A-Z0-9_]*", getattr(self, key) or "_"):
                raise ValueError(f"{key} must be a variable's name in capitals, not the secret itself")
        try:
            Url.parse(self.url) if self.url else None
        except ValueError as error:
            raise ValueError(f"url {error}") from None

    def find_url(self) -> Url:
        """Raises InputError."""
        try:
            return Url.parse(self.url or _needed(self.url_file, self.url_env))
        except ValueError as error:
            raise InputError(f"{self.url_file or f'${self.url_env}'}: the webhook's URL {error}") from None

    def find_token(self) -> str | None:
        """Raises InputError."""
        if not (self.token or self.token_file or self.token_env):
            return None
        token = (self.token or _needed(self.token_file, self.token_env)).strip()
        if not re.fullmatch(r"[!-~]+", token):
            place = self.token_file or (f"${self.token_env}" if self.token_env else "notify.webhook.token")
            raise InputError(f"{place}: a token must be ASCII, with no spaces")
        return token


@dataclass(frozen=True)
class SyslogAddress:
    """A socket's path with no port, or a host."""

    transport: Literal["unix", "udp", "tcp"]
    place: str
    port: int = 0

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `/PATH`, `[udp://]HOST[:PORT]` or `tcp://HOST[:PORT]`. Raises ValueError."""
        if (text := text.strip()).startswith("/") and text.isprintable():
            return cls("unix", text)
        found = re.fullmatch(r"(?a)(?:(udp|tcp)://)?(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?/?", text.lower())
        if not found or not 0 < (port := int(found[4] or SYSLOG_PORT)) <= 0xFFFF:
            raise ValueError(f"syslog must look like /dev/log, udp://host:514 or tcp://host:514, not {text!r}")
        return cls("tcp" if found[1] == "tcp" else "udp", found[2] or found[3], port)


@dataclass(frozen=True)
class NotifySettings:
    """Who is told of incidents of at least `severity`. Scans and anomalies are notices, and floods are more."""

    webhook: tuple[WebhookSettings, ...] = ()
    syslog: str | None = None
    command: Path | None = None
    severity: Threshold = "warning"

    def __post_init__(self) -> None:
        if len(self.webhook) > MAX_WEBHOOKS:
            raise ValueError(f"webhook may be given at most {MAX_WEBHOOKS} times")
        if self.syslog:
            SyslogAddress.parse(self.syslog)

    def webhooks(self) -> tuple[WebhookSettings, ...]:
        """Those that are set, or else the environment's."""
        if self.webhook or not os.environ.get(WEBHOOK_VARIABLE):
            return self.webhook
        return (WebhookSettings(url_env=WEBHOOK_VARIABLE),)

    @property
    def wanted(self) -> bool:
        """Whether there is anyone to tell."""
        return bool(self.webhooks() or self.syslog or self.command)


def _needed(path: Path | None, variable: str | None) -> str:
    if secret := read_secret(path, variable or ""):
        return secret
    raise InputError(f"${variable} is not set, and a webhook's settings name it")
