"""Flows from the kernel's connection table: a sweep of it each second, and events for what ends in between."""

import errno
import logging
import socket
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from burstwatch.agent import addresses
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import TCP, Flows
from burstwatch.agent.formats import ctnetlink, netlink
from burstwatch.agent.formats.ctnetlink import Entries
from burstwatch.agent.sources.beat import Beat
from burstwatch.agent.sources.chance import uniform
from burstwatch.agent.sources.connections import Connections
from burstwatch.agent.sources.interfaces import Interfaces
from burstwatch.agent.sources.live import Source, SourceHealth
from burstwatch.agent.sources.overload import Overload
from burstwatch.agent.sources.sockets import ReceiveQueue
from burstwatch.config.errors import InputError
from burstwatch.config.schema import Network, parse_network

SWEEP_SECONDS = 1.0
MAX_SWEEP_SHARE = 0.25  # Of one core. A table that costs more is swept less often.
MAX_SPAN_SECONDS = 300  # A longer time between two sweeps is a jump of the clock.
BATCH_BYTES = 2 << 20  # About 10,000 entries.
QUEUE_BYTES = 16 << 20  # Of the kernel's memory, for about 12,000 events.
QUIET_LOOK, BUSY_LOOK, BUSY_EVENTS = 0.25, 0.03, 500  # Seconds between looks at the events, and what is busy.
MAX_MID_STREAM = 16384  # Keys remembered of the connections that an ACK began.

ACCOUNTING = Path("/proc/sys/net/netfilter/nf_conntrack_acct")
EVENTS = Path("/proc/sys/net/netfilter/nf_conntrack_events")
NO_ACCOUNTING = "conntrack accounting is off, so only new connections are counted, and no packets or bytes"
NO_EVENTS = "conntrack events are off, so connections that last under a second are missed"
SWITCHES = {ACCOUNTING: NO_ACCOUNTING, EVENTS: NO_EVENTS}

_NEW_AND_DESTROYED = 0b101  # Multicast groups.
_MAX_MESSAGE_BYTES = 32768
_LOOPBACK = (parse_network("127.0.0.0/8"), parse_network("::1"))

log = logging.getLogger(__name__)


def is_off(switch: Path) -> bool:
    """Whether a sysctl exists and is 0."""
    try:
        return switch.read_text().strip() == "0"
    except OSError:
        return False


class Conntrack(Source):
    """Reports what each connection has carried since the last sweep, as a two-way record."""

    name = "the connection table"

    def __init__(self) -> None:
        self._interfaces = Interfaces()
        self._sockets: list[socket.socket] = []
        try:
            self._table, self._events = self._open(0), self._open(_NEW_AND_DESTROYED)
            self._queue = ReceiveQueue(self._events, QUEUE_BYTES)
            self._start_sweep()
            next(netlink.messages(self._table.recv(_MAX_MESSAGE_BYTES, socket.MSG_PEEK)))
        except OSError as error:
            self.close()
            remedy = (
                "run as root, or grant CAP_NET_ADMIN" if error.errno == errno.EPERM else "load nf_conntrack_netlink"
            )
            raise InputError(f"cannot read the connection table: {error.strerror}: {remedy}") from None
        self.delivered = time.time()
        self._connections = Connections()
        self._overload = Overload("connections")
        self._beat = Beat(SWEEP_SECONDS)
        self._mid_stream = np.zeros(0, np.uint64)
        self._pending: list[bytes] = []
        self._pending_bytes = 0
        self._rest_until = 0.0
        self._events_since = self.delivered
        self._busy = False
        self._problems: tuple[str, ...] = ()
        self._check_switches()

    def timeout(self) -> float:
        return 0 if self._sweeping else min(self._beat.remaining(), BUSY_LOOK if self._busy else QUIET_LOOK)

    def read(self) -> Flows:
        if struck := self._beat.struck():
            self._interfaces.refresh()
            self._check_switches()
            if not self._sweeping and time.monotonic() >= self._rest_until:
                self._start_sweep()
        self._receive_events()
        if not (struck or self._sweeping or self._pending_bytes >= BATCH_BYTES):
            return Flows.empty()
        # Events go first, since they tell how the entries in the sweep began.
        batches = [self._read_events()]
        if self._sweeping:
            batches.append(self._sweep_on())
        flows = Flows.join(batches)
        return flows[np.argsort(flows.time)]

    def health(self) -> SourceHealth:
        return self._overload.health(*self._problems)

    def local_networks(self) -> Sequence[Network]:
        return self._interfaces.local_networks()

    def close(self) -> None:
        self._interfaces.close()
        for each in self._sockets:
            each.close()

    def _open(self, groups: int) -> socket.socket:
        self._sockets.append(socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, netlink.NETFILTER))
        self._sockets[-1].bind((0, groups))
        self._sockets[-1].setblocking(False)
        return self._sockets[-1]

    def _check_switches(self) -> None:
        problems = tuple(text for switch, text in SWITCHES.items() if is_off(switch))
        for problem in set(problems) - set(self._problems):
            log.warning("%s; `burstwatch doctor --conntrack` says how to turn that on", problem)
        self._problems = problems

    def _start_sweep(self) -> None:
        self._sweeping, self._sweep_began, self._sweep_cost = True, time.time(), 0.0
        self._table.send(netlink.request(ctnetlink.GET, netlink.ANY_FAMILY, netlink.DUMP))

    def _sweep_on(self) -> Flows:
        began = time.thread_time()
        entries, done = ctnetlink.read_entries(b"".join(_receive(self._table, BATCH_BYTES)))
        # The kernel may repeat an entry where it takes up a dump again.
        entries = entries[np.unique(entries.key, return_index=True)[1]]
        entries, sampling = self._followed(entries), self._connections.sampling
        growth, new = self._connections.update(entries.key, entries.counters)
        flows = self._flows(entries, growth, new, self.delivered, self._sweep_began)
        self._overload.count(len(flows))
        self._sweep_cost += time.thread_time() - began
        if done:
            self._connections.end_sweep()
            self._sweeping, self.delivered = False, self._sweep_began
            self._rest_until = time.monotonic() + self._sweep_cost * (1 / MAX_SWEEP_SHARE - 1)
        return self._overload.fit(flows, sampling)

    def _receive_events(self) -> None:
        events = _receive(self._events, BATCH_BYTES - self._pending_bytes)
        self._pending += events
        self._pending_bytes += sum(map(len, events))
        self._busy = len(events) > BUSY_EVENTS * (BUSY_LOOK / QUIET_LOOK if self._busy else 1)

    def _read_events(self) -> Flows:
        events, self._pending, self._pending_bytes = self._pending, [], 0
        since, self._events_since = self._events_since, time.time()
        if not events:
            return Flows.empty()
        dropped = self._queue.dropped()
        entries = self._followed(ctnetlink.read_entries(b"".join(events))[0])
        by_ack = ~entries.destroyed & (entries.proto == TCP) & (entries.state == ctnetlink.ESTABLISHED)
        self._mid_stream = np.concatenate([self._mid_stream, entries.key[by_ack]])[-MAX_MID_STREAM:]
        entries = entries[entries.destroyed]
        growth, new = self._connections.remove(entries.key, entries.counters)
        # A connection that a sweep saw has grown since then. The others lived and ended within this batch, or nearly.
        flows = self._flows(entries, growth, new, np.where(new, since, self.delivered), self._events_since)
        self._overload.count(len(flows), dropped)
        return self._overload.fit(flows, self._connections.sampling * (1 + dropped / len(events)))

    def _followed(self, entries: Entries) -> Entries:
        """Leave out what is not in the sample, and the host's talk with itself."""
        return entries[self._connections.follows(entries.key) & ~addresses.within(entries.src, _LOOPBACK)]

    def _flows(self, entries: Entries, growth: Column, new: Column, since: float | Column, until: float) -> Flows:
        span = np.broadcast_to(np.clip(until - since, 0, MAX_SPAN_SECONDS), len(entries))
        # The kernel does not say when a connection began, and a single packet is as likely at any moment of the span.
        single = new & (growth[:, 0] <= 1)
        start = until - span * np.where(single, uniform(len(entries)), 1)
        mid_stream = np.isin(entries.key, self._mid_stream)
        return ctnetlink.to_flows(entries, growth, new, mid_stream, start, span * ~single)


def _receive(receiver: socket.socket, limit: int) -> list[bytes]:
    """What waits on a netlink socket, up to about `limit` bytes."""
    pieces = []
    while limit > 0:
        try:
            pieces.append(receiver.recv(_MAX_MESSAGE_BYTES))
        except BlockingIOError:
            break
        except OSError as error:
            if error.errno != errno.ENOBUFS:  # The queue counts what an overflow lost.
                raise
        else:
            limit -= len(pieces[-1])
    return pieces
