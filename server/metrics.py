"""What one server process counts, in Prometheus's terms."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_DELAYS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    """Counters are this worker's own. The gauges of the fleet are the same on every worker."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.messages = Counter(
            "burstwatch_server_messages",
            "Messages by what became of them: stored, repeated, malformed, oversized or refused.",
            ["channel", "outcome"],
            registry=self.registry,
        )
        self.delay = Histogram(
            "burstwatch_server_commit_delay_seconds",
            "From the arrival of a batch's first message to its commit.",
            buckets=_DELAYS,
            registry=self.registry,
        )
        self.refused_connections = Counter(
            "burstwatch_server_refused_connections", "Clients that the embedded broker refused.", registry=self.registry
        )
        self.backlog = self._gauge("backlog", "Messages that wait to be stored.")
        self.broker_up = self._gauge("broker_up", "1 while the broker can be reached.")
        self.database_up = self._gauge("database_up", "1 while the database can be reached.")
        self.gateways = self._gauge("gateways", "Gateways by condition.", "condition")
        self.open_incidents = self._gauge("open_incidents", "Incidents that are open, drills aside.")

    def _gauge(self, name: str, about: str, *labels: str) -> Gauge:
        return Gauge(f"burstwatch_server_{name}", about, labels, registry=self.registry)
