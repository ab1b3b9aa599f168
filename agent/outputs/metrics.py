"""The agent's figures, served to Prometheus."""

import contextlib
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from http.server import BaseHTTPRequestHandler
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from burstwatch.agent.incident import Incident, Kind
from burstwatch.agent.service.bell import Bell
from burstwatch.agent.service.live_addon import Figure, LiveAddon, Overview
from burstwatch.config.errors import InputError
from burstwatch.config.server import Endpoint

MAX_CLIENTS = 8  # At once. A further one takes the place of the oldest.
CLIENT_SECONDS = 5
IDLE_SECONDS = 3600

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


class Metrics(LiveAddon, Collector):
    """A scrape is answered from the latest overview, on a thread of its own, and never waits for detection."""

    def __init__(self, listen: str, agent: str) -> None:
        self._agent = agent
        self._opened: Counter[str] = Counter()
        self._latest: tuple[float, Overview] | None = None
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._listener = _listen(Endpoint.parse(listen))
        self.address = Endpoint(*self._listener.getsockname()[:2])
        self._bell = Bell()
        self._thread = threading.Thread(target=self._accept, name="metrics", daemon=True)
        self._thread.start()

    def on_incident(self, incident: Incident) -> None:
        self._opened[incident.kind] += incident.event == "open" and not incident.drill

    def on_overview(self, overview: Overview) -> None:
        figures = overview.figures()
        self._latest = time.time(), replace(overview, figures=lambda: figures)

    def facts(self) -> dict[str, str]:
        return {"metrics": f"http://{self.address}/metrics"}

    def close(self) -> None:
        self._bell.ring()
        self._thread.join()
        self._listener.close()
        self._bell.close()

    def collect(self) -> Iterator[Metric]:
        families: dict[str, Metric] = {}
        for figure in self._figures(*self._latest) if self._latest else ():
            name = f"burstwatch_{figure.name}"
            if name not in families:
                kind = "counter" if name.endswith("_total") else "gauge"
                families[name] = Metric(name.removesuffix("_total"), figure.about, kind)
            families[name].add_sample(name, dict(figure.labels), float(figure.value))
        yield from families.values()

    def _figures(self, when: float, overview: Overview) -> Iterator[Figure]:
        status, still_open = overview.status, Counter(incident.kind for incident in overview.incidents)
        yield Figure("info", "The agent's name and release.", 1, {"agent": self._agent, "version": status.version})
        yield Figure("last_step_timestamp_seconds", "When detection last ran.", when)
        yield Figure("packets_total", "Packets seen, scaled for sampling.", status.packets)
        yield Figure("bytes_total", "IP bytes seen, scaled for sampling.", overview.bytes)
        yield Figure("dropped_total", "Packets, datagrams or lines that were lost unread.", status.dropped)
        yield Figure("sampling", "N of 1-in-N, above 1 under overload.", status.sampling)
        yield Figure("two_way", "1 if answers have lately been seen.", status.two_way)
        yield Figure("problems", "What needs the operator: see burstwatch status.", len(status.problems))
        for kind in get_args(Kind):
            yield Figure("incidents_total", "Incidents opened, by their kind then.", self._opened[kind], {"kind": kind})
            yield Figure("open_incidents", "Incidents that are open.", still_open[kind], {"kind": kind})
        floods = sorted((each for each in overview.incidents if each.is_flood), key=lambda each: each.pps)
        # Two floods may have the same labels, and Prometheus takes one sample for them.
        for flood in {(each.kind, each.direction, each.target): each for each in floods}.values():
            labels = {"kind": flood.kind, "direction": flood.direction, "target": flood.target}
            yield Figure("flood_packets_per_second", "An open flood's peak rate.", flood.pps, labels)
            yield Figure("flood_bytes_per_second", "An open flood's peak rate in IP bytes.", flood.bps / 8, labels)
        yield from overview.figures()

    def _accept(self) -> None:
        clients: list[socket.socket] = []
        while not self._bell.wait(IDLE_SECONDS, [self._listener.fileno()]):
            try:
                client = self._listener.accept()[0]
            except OSError:
                time.sleep(0.05)  # It may be that descriptors have run out.
                continue
            clients = [*(each for each in clients if each.fileno() >= 0), client]
            if len(clients) > MAX_CLIENTS:
                with contextlib.suppress(OSError):
                    clients.pop(0).shutdown(socket.SHUT_RDWR)
            threading.Thread(target=self._answer, args=(client,), daemon=True).start()

    def _answer(self, client: socket.socket) -> None:
        with client, contextlib.suppress(OSError):
            _Scrape(client, self._registry)


class _Scrape(BaseHTTPRequestHandler):
    timeout = CLIENT_SECONDS

    def __init__(self, client: socket.socket, registry: CollectorRegistry) -> None:
        self._registry = registry
        super().__init__(client, ("", 0), None)  # type: ignore[arg-type]

    def do_GET(self) -> None:
        if self.path.partition("?")[0] not in ("/", "/metrics"):
            self.send_error(404, "The metrics are at /metrics")
            return
        body = generate_latest(self._registry)
        self.send_response(200)
        self.send_header("Content-Type", _TEXT_FORMAT)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def version_string(self) -> str:
        return "burstwatch"

    def log_message(self, format: str, *args: Any) -> None:
        """A scrape is no news."""


def _listen(where: Endpoint) -> socket.socket:
    family = socket.AF_INET6 if ":" in where.host else socket.AF_INET
    try:
        listener = socket.create_server((where.host, where.port), family=family, dualstack_ipv6=where.host == "::")
    except (OSError, ValueError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"metrics.listen: cannot listen on {where}: {cause}") from None
    listener.setblocking(False)
    return listener
