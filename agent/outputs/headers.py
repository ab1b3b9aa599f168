"""Packets cut down to their IP and transport headers, and the pcap file that holds them."""

import struct
from dataclasses import dataclass
from typing import Self

import numpy as np

from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.flows import FRAGMENT, TCP
from burstwatch.agent.formats.frames import Packets
from burstwatch.agent.formats.gather import gather

SNAP_BYTES = 112  # What the capture's ring holds of an IP packet.

_RAW_IP = 101  # The link type. One file may hold Ethernet's, PPP's and a tunnel's packets.
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, SNAP_BYTES, _RAW_IP)
_OTHER_HEADER_BYTES = 8  # Of UDP, ICMP and ESP.
_TCP_SIZE_AT, _LEAST_TCP_BYTES = 12, 20
_RECORD_BYTES = 16


@dataclass(frozen=True, eq=False)
class Headers(Columns):
    """A copy, with the fields by which an incident picks its packets."""

    time: Column
    src: Column
    dst: Column
    sport: Column
    dport: Column
    proto: Column
    length: Column  # Of the whole IP packet.
    kept: Column  # Bytes of `octets` that are headers. The rest is payload, and is never written.
    octets: Column  # Shape (n, SNAP_BYTES).

    @classmethod
    def of(cls, packets: Packets, rows: Column) -> Self:
        """Copy these packets."""
        buffer, flows = packets.frames.buffer, packets.flows
        network, transport, proto = packets.network[rows], packets.transport[rows], flows.proto[rows]
        tcp_size = np.maximum(gather(buffer, transport + _TCP_SIZE_AT, "u1") >> 4 << 2, _LEAST_TCP_BYTES)
        size = np.where(proto == TCP, tcp_size, _OTHER_HEADER_BYTES)
        end = np.minimum(transport + size * (flows.traits[rows] & FRAGMENT == 0), packets.end[rows])
        return cls(
            **{name: getattr(flows, name)[rows] for name in ("time", "src", "dst", "sport", "dport")},
            proto=proto,
            length=flows.bytes[rows],
            kept=np.minimum(end - network, SNAP_BYTES),
            octets=gather(buffer, network, f"V{SNAP_BYTES}").view(np.uint8).reshape(-1, SNAP_BYTES),
        )

    def pcap(self) -> bytes:
        """A whole file, in the order of time."""
        ordered = self[np.argsort(self.time, kind="stable")]
        seconds, micros = np.divmod(np.round(ordered.time * 1e6).astype(np.int64), 1_000_000)
        records = np.stack([seconds, micros, ordered.kept, ordered.length], axis=1).astype("<u4")
        table = np.hstack([records.view(np.uint8), ordered.octets])
        return _FILE_HEADER + table[np.arange(table.shape[1]) < _RECORD_BYTES + ordered.kept[:, None]].tobytes()
