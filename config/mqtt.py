"""The [mqtt] section of the settings."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from burstwatch.config.encoding import decode_text
from burstwatch.config.errors import InputError

PASSWORD_VARIABLE = "BURSTWATCH_MQTT_PASSWORD"
SEED_VARIABLE = "BURSTWATCH_FLEET_SEED"
MAX_SECRET_BYTES = 4096
MAX_OUTBOX_MB = 128  # Weeks of summaries. Its size is added up for each event.

_USES_TLS = {"mqtt": False, "tcp": False, "mqtts": True, "ssl": True, "tls": True}


@dataclass(frozen=True)
class Broker:
    """Where a broker is. As text it never shows the credentials."""

    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        """Read `[mqtt[s]://][user[:password]@]host[:port]`. Raises ValueError."""
        url = url.strip()
        shown = re.sub(r"(?s)(^|(?<=://))(?!\w+://).*@", "", url)
        problem = ValueError(f"broker must look like mqtt://host:1883 or mqtts://host:8883, not {shown!r}")
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            tls, port, host = _USES_TLS[parts.scheme], parts.port, parts.hostname or ""
            host.encode("idna")
        except (KeyError, ValueError):
            raise problem from None
        if not re.fullmatch(r"[\w.:%-]+", host) or port == 0 or parts.path.strip("/") or parts.query or parts.fragment:
            raise problem
        username, password = (unquote(part) if part else None for part in (parts.username, parts.password))
        return cls(host, port or (8883 if tls else 1883), tls, username, password)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


@dataclass(frozen=True)
class MqttSettings:
    """Where to report, as whom, and how much to tell. Without `broker`, nothing leaves the gateway."""

    broker: str | None = field(default=None, repr=False)
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    password_file: Path | None = None
    ca: str | None = field(default=None, repr=False)  # PEM text, so that one file can hold all of a gateway's settings.
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    fleet_seed: int | None = field(default=None, repr=False)
    fleet_seed_file: Path | None = None
    summaries: bool = True
    summary_addresses: bool = True
    outbox_mb: float = 8

    def __post_init__(self) -> None:
        if self.broker and not Broker.parse(self.broker).tls and (self.ca or self.ca_file or self.cert_file):
            raise ValueError("broker must begin with mqtts:// when certificates are set, or they would go unused")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        for key in ("password", "fleet_seed"):
            if getattr(self, key) is not None and getattr(self, f"{key}_file"):
                raise ValueError(f"{key} and {key}_file are both set: keep one")
        if not 0 <= (self.fleet_seed or 0) < 1 << 64:
            raise ValueError("fleet_seed must be between 0 and 2^64 - 1")
        if not 0.01 <= self.outbox_mb <= MAX_OUTBOX_MB:
            raise ValueError(f"outbox_mb must be between 0.01 and {MAX_OUTBOX_MB}, not {self.outbox_mb}")

    def find_password(self) -> str | None:
        """The password from these settings, their file, or else the environment."""
        return self.password or read_secret(self.password_file, PASSWORD_VARIABLE)

    def find_seed(self) -> int:
        """The fleet's seed from these settings, their file, or else the environment. 0 where there is no fleet."""
        if self.fleet_seed is not None:
            return self.fleet_seed
        text = (read_secret(self.fleet_seed_file, SEED_VARIABLE) or "0").strip()
        if not re.fullmatch(r"[0-9]{1,20}", text) or int(text) >> 64:
            raise InputError(f"{self.fleet_seed_file or SEED_VARIABLE}: the fleet's seed must be a number below 2^64")
        return int(text)


def read_secret(path: Path | None, variable: str) -> str | None:
    """The one line of a file, or with no file the environment's variable. Raises InputError."""
    if path is None:
        return os.environ.get(variable) or None
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SECRET_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    lines = [line for line in decode_text(raw).splitlines() if line.strip()]
    if len(raw) > MAX_SECRET_BYTES or len(lines) != 1:
        raise InputError(f"{path}: a secret's file must hold one line of at most {MAX_SECRET_BYTES} bytes")
    return lines[0].strip()
