"""Simulated packets, and the calls between a client and a server that they belong to."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from burstwatch.agent.addresses import is_ipv4
from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.flows import FRAGMENT, ICMP, ICMPV6, PACKET, TCP, Flows

# Header lengths in bytes. ICMP's is as long as UDP's.
IPV4_HEADER, IPV6_HEADER, FRAGMENT_HEADER, TCP_HEADER, UDP_HEADER = 20, 40, 8, 20, 8

# ICMP messages as (type over IPv4, type over IPv6).
ECHO, ECHO_REPLY, UNREACHABLE = (8, 128), (0, 129), (3, 1)

# Linux's range of ephemeral ports.
EPHEMERAL = (32768, 61000)

_DTYPES = {
    "time": np.float64,
    "src": np.uint64,
    "dst": np.uint64,
    "sport": np.uint16,
    "dport": np.uint16,
    "proto": np.uint8,
    "flags": np.uint8,
    "options": np.uint8,
    "payload": np.uint16,
    "seq": np.uint32,
    "ack": np.uint32,
    "offset": np.uint16,
    "whole": np.uint16,
}


@dataclass(frozen=True, eq=False)
class Packets(Columns):
    """Packets as the gateway sees them, with what a capture needs beyond `Flows`."""

    time: Column
    src: Column
    dst: Column
    sport: Column
    dport: Column
    proto: Column
    flags: Column  # TCP's flags, or ICMP's type.
    options: Column  # Bytes of TCP options.
    payload: Column  # Bytes after the headers.
    seq: Column  # TCP's sequence number, an echo's identifier and number, or a fragment's identification.
    ack: Column  # TCP's acknowledgement number, or ICMP's code.
    offset: Column  # Where a fragment begins in its datagram, in bytes.
    whole: Column  # The length of the UDP datagram that a fragment is cut from; 0 if it is no fragment.

    @classmethod
    def of(cls, time: ArrayLike, **columns: ArrayLike) -> Self:
        """Build a table. A scalar stands for a whole column, and numbers wrap around as on the wire."""
        given = {"time": time, **columns}
        rows = np.size(time)
        built = {}
        for name, dtype in _DTYPES.items():
            built[name] = np.empty((rows, 2) if name in ("src", "dst") else rows, dtype)
            built[name][...] = np.asarray(given.get(name, 0))
        return cls(**built)

    def network_header(self) -> Column:
        """The length of each packet's IP headers."""
        return np.where(is_ipv4(self.src), IPV4_HEADER, IPV6_HEADER + FRAGMENT_HEADER * (self.whole > 0))

    def transport_header(self) -> Column:
        """The length of each packet's TCP, UDP or ICMP header."""
        return np.where(self.proto == TCP, TCP_HEADER + self.options.astype(np.int64), UDP_HEADER * (self.offset == 0))

    def flows(self) -> Flows:
        """What a reader makes of these packets."""
        first = self.offset == 0
        return Flows.of(
            self.time,
            src=self.src,
            dst=self.dst,
            sport=self.sport * first,
            dport=self.dport * first,
            proto=self.proto,
            flags=self.flags,
            traits=np.where(first, PACKET, PACKET | FRAGMENT),
            bytes=self.network_header() + self.transport_header() + self.payload,
        )


@dataclass(frozen=True, eq=False)
class Calls(Columns):
    """Clients that address servers. The gateway lies between them, so each side has its own round trip."""

    time: Column  # When the first packet passes.
    client: Column
    server: Column
    client_port: Column
    server_port: Column
    client_trip: Column  # Seconds from a packet towards the client to its answer.
    server_trip: Column
    client_seq: Column  # The initial sequence numbers.
    server_seq: Column

    @classmethod
    def of(
        cls,
        rng: Generator,
        time: ArrayLike,
        client: Column,
        server: Column,
        port: ArrayLike,
        trips: tuple[ArrayLike, ArrayLike],
        client_port: ArrayLike | None = None,
    ) -> Self:
        """Calls at the given times, from fresh ephemeral ports unless `client_port` is given."""
        rows = np.size(time)
        return cls(
            np.asarray(time, np.float64).reshape(rows),
            np.broadcast_to(client, (rows, 2)),
            np.broadcast_to(server, (rows, 2)),
            np.broadcast_to(rng.integers(*EPHEMERAL, rows) if client_port is None else client_port, rows),
            np.broadcast_to(port, rows),
            np.broadcast_to(trips[0], rows),
            np.broadcast_to(trips[1], rows),
            rng.integers(1 << 32, size=rows),
            rng.integers(1 << 32, size=rows),
        )

    def reverse(self) -> "Calls":
        """The same calls as the server sees them: what it sends is then `send`."""
        return Calls(
            self.time,
            self.server,
            self.client,
            self.server_port,
            self.client_port,
            self.server_trip,
            self.client_trip,
            self.server_seq,
            self.client_seq,
        )

    def send(self, time: Column, proto: int, **columns: ArrayLike) -> Packets:
        """One packet from each client."""
        ends = {"src": self.client, "dst": self.server, "sport": self.client_port, "dport": self.server_port}
        return Packets.of(time, proto=proto, **ends, **columns)

    def send_icmp(self, time: Column, message: tuple[int, int], **columns: ArrayLike) -> Packets:
        """One ICMP or ICMPv6 message from each client."""
        old = is_ipv4(self.client)
        kind = {"proto": np.where(old, ICMP, ICMPV6), "flags": np.where(old, *message)}
        return Packets.of(time, src=self.client, dst=self.server, **kind, **columns)


def repeat(counts: Column) -> tuple[Column, Column]:
    """Each row `counts` times: the row of every copy, and its number among that row's copies."""
    times = counts.astype(np.intp)
    rows = np.repeat(np.arange(len(times)), times)
    return rows, np.arange(len(rows)) - (np.cumsum(times) - times)[rows]
