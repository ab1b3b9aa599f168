"""The fleet server's settings: one TOML file, in which nothing has to be set."""

import ipaddress
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from burstwatch.config.mqtt import MqttSettings
from burstwatch.config.notify import NotifySettings

DATABASE_VARIABLE = "BURSTWATCH_DATABASE"
MAX_DAYS = 36500


def is_loopback(host: str) -> bool:
    """Whether a name or an address can only mean this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Endpoint:
    """Where to listen. Port 0 takes any free port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str, key: str = "the address") -> Self:
        """Read `HOST:PORT`, or `[HOST]:PORT` for IPv6. A port alone stays on loopback. Raises ValueError."""
        found = re.fullmatch(r"(?:(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]*)):)?([0-9]{1,5})", text.strip().lower())
        if not found or int(found[3]) > 0xFFFF:
            raise ValueError(f"{key} must look like 127.0.0.1:8080, 0.0.0.0:8080 or [::]:8080, not {text!r}")
        return cls(found[1] or found[2] or "127.0.0.1", int(found[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class ServerSettings:
    """With `mqtt.broker` set, the server is a worker on that broker, and runs none of its own."""

    data: Path | None = None
    database: str | None = field(default=None, repr=False)
    listen: str = "127.0.0.1:8080"
    mqtt_listen: str = "127.0.0.1:1883"
    public_name: str | None = None  # The name or address at which gateways reach this host.
    require_tls: bool = False  # Of gateways, on the embedded broker.
    require_login: bool = False  # On loopback too, as behind a reverse proxy.
    cert_file: Path | None = None  # For HTTPS.
    key_file: Path | None = None
    retention_days: float = 90  # Of incidents and campaigns.
    traffic_days: float = 7  # Of the gateways' traffic charts.
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    notify: NotifySettings = field(default_factory=NotifySettings)

    def __post_init__(self) -> None:
        for key in ("listen", "mqtt_listen"):
            Endpoint.parse(getattr(self, key), key)
        for key in ("retention_days", "traffic_days"):
            if not 0 < getattr(self, key) <= MAX_DAYS:
                raise ValueError(f"{key} must be above 0 and at most {MAX_DAYS}, not {getattr(self, key)}")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.public_name is not None and not _is_host(self.public_name):
            raise ValueError(f"public_name must be a host name or an address, not {self.public_name!r}")


def _is_host(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return len(text) <= 253 and all(re.fullmatch(r"[A-Za-z0-9_-]{1,63}", label) for label in text.split("."))
    return True
