"""A UDP collector for NetFlow, IPFIX and sFlow."""

import ipaddress
import logging
import socket
import time
from collections.abc import Sequence

from burstwatch.agent.flows import Flows
from burstwatch.agent.formats.flow_export import Datagram, FlowExport
from burstwatch.agent.sources.beat import Beat
from burstwatch.agent.sources.interfaces import Interfaces
from burstwatch.agent.sources.live import Source, SourceHealth
from burstwatch.agent.sources.overload import Overload
from burstwatch.agent.sources.sockets import ReceiveQueue
from burstwatch.config.detect import PRIVATE_RANGES
from burstwatch.config.errors import InputError
from burstwatch.config.schema import Network, parse_network
from burstwatch.config.sources import SourceSettings, split_endpoint

BATCH_SECONDS = 0.5
BATCH_BYTES, BATCH_DATAGRAMS = 1 << 20, 2048  # This much is decoded at once, whatever the time.
QUEUE_BYTES = 16 << 20  # Of the kernel's memory, used only while an exporter flushes its whole cache.
TRANSIT_SECONDS = 1.0  # An sFlow agent may hold a sample this long.
SILENCE_SECONDS = 330  # Longer than any usual active timeout or template refresh.
MAX_SENDERS = 4096  # Whose verdict under the allow-list is remembered.

_LOOPBACK = (parse_network("127.0.0.0/8"), parse_network("::1"))
_MAX_DATAGRAM_BYTES = 65535

log = logging.getLogger(__name__)


class Collector(Source):
    """Listens where the settings say, to the exporters that they allow."""

    def __init__(self, settings: SourceSettings) -> None:
        self._socket = _listen(settings.netflow or "")
        self._queue = ReceiveQueue(self._socket, QUEUE_BYTES)
        self._interfaces = Interfaces()
        host, self.port = self._socket.getsockname()[:2]
        self.name = f"flow export on {f'[{host}]' if ':' in host else host}:{self.port}"
        self.delivered = time.time() - TRANSIT_SECONDS
        self._exporters = settings.exporters
        self._verdicts: dict[str, bool] = {}
        self._refused: tuple[str, float] | None = None  # The latest stranger, and when the log last named one.
        self._decoder = FlowExport(settings.sampling)
        self._overload = Overload("datagrams")
        self._beat = Beat(BATCH_SECONDS)
        self._batch: list[Datagram] = []
        self._batch_bytes = self._received = 0
        self._heard = self._decoded = time.monotonic()

    def descriptors(self) -> list[int]:
        return [self._socket.fileno()]

    def timeout(self) -> float:
        return self._beat.remaining()

    def read(self) -> Flows:
        now, struck = time.time(), self._beat.struck()
        drained = self._receive(now)
        if drained and not struck:
            return Flows.empty()
        if self._interfaces.refresh():
            self._verdicts.clear()
        dropped, received = self._queue.dropped(), self._received
        self._overload.count(received, dropped)
        batch, self._batch, self._batch_bytes, self._received = self._batch, [], 0, 0
        flows = self._decoder.decode(batch) if batch else Flows.empty()
        if batch:
            self._heard = time.monotonic()
        if len(flows):
            self._decoded = time.monotonic()
        self.delivered = now - TRANSIT_SECONDS
        return self._overload.fit(flows, 1 + dropped / max(received, 1))

    def health(self) -> SourceHealth:
        now, problems = time.monotonic(), []
        if self._refused and now - self._refused[1] < SILENCE_SECONDS:
            problems.append(_refusal(self._refused[0]))
        if now - self._heard > SILENCE_SECONDS:
            problems.append("no exporter has sent anything for over five minutes")
        elif self._heard > self._decoded + TRANSIT_SECONDS and (waiting := self._decoder.waiting()):
            problems.append(f"waiting for a template from {waiting[0]}: have it resend them every minute")
        return self._overload.health(*problems)

    def local_networks(self) -> Sequence[Network]:
        return self._interfaces.local_networks()

    def close(self) -> None:
        self._socket.close()
        self._interfaces.close()

    def _receive(self, now: float) -> bool:
        """Move datagrams from the socket to the batch. True if none is left, False if the batch is full."""
        while self._received < BATCH_DATAGRAMS and self._batch_bytes < BATCH_BYTES:
            try:
                payload, sender = self._socket.recvfrom(_MAX_DATAGRAM_BYTES)
            except BlockingIOError:
                return True
            self._received += 1
            address = sender[0].removeprefix("::ffff:")
            if self._allows(address):
                self._batch.append(Datagram(address, payload, now, sender[1]))
                self._batch_bytes += len(payload)
            elif self._refused is None or time.monotonic() - self._refused[1] > SILENCE_SECONDS:
                self._refused = (address, time.monotonic())
                log.warning("%s", _refusal(address))
        return False

    def _allows(self, address: str) -> bool:
        if address not in self._verdicts:
            if len(self._verdicts) >= MAX_SENDERS:
                self._verdicts.clear()
            sender = ipaddress.ip_address(address.partition("%")[0])
            allowed = self._exporters or (*_LOOPBACK, *PRIVATE_RANGES, *self._interfaces.local_networks())
            self._verdicts[address] = any(sender in network for network in allowed)
        return self._verdicts[address]


def _refusal(address: str) -> str:
    return f"ignoring {address}, which is not an allowed exporter: add it with --exporter or sources.exporters"


def _listen(endpoint: str) -> socket.socket:
    host, port = split_endpoint(endpoint)
    try:
        host = host or ("::" if socket.has_dualstack_ipv6() else "0.0.0.0")
        # Of a name's addresses IPv4 comes first, since that is what exporters mostly speak.
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM), key=lambda found: found[0])
        receiver = socket.socket(family, socket.SOCK_DGRAM)
        try:
            if family == socket.AF_INET6:
                receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            receiver.bind(address)
        except OSError:
            receiver.close()
            raise
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot listen on {endpoint}: {getattr(error, 'strerror', error)}") from None
    return receiver
