"""The [metrics] section of the settings."""

from dataclasses import dataclass

from burstwatch.config.server import Endpoint


@dataclass(frozen=True)
class MetricsSettings:
    """Where Prometheus can scrape the agent. Without `listen`, no port is opened."""

    listen: str | None = None

    def __post_init__(self) -> None:
        if self.listen is not None:
            Endpoint.parse(self.listen, "listen")
