"""Decodes the IP and transport headers of many frames at once, wherever they lie in one buffer."""

from dataclasses import dataclass

import numpy as np

from burstwatch.agent import addresses
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import FRAGMENT, ICMP, ICMPV6, NO_FLAGS, PACKET, TCP, Flows
from burstwatch.agent.formats.gather import gather
from burstwatch.agent.formats.links import find_ip

MAX_EXTENSION_HEADERS = 8  # RFC 8200 has room for seven. A longer chain keeps the next header's number as its protocol.

_IPV4 = np.dtype(
    [
        ("version_and_size", "u1"),
        ("service", "u1"),
        ("length", ">u2"),
        ("id", ">u2"),
        ("fragment", ">u2"),
        ("ttl", "u1"),
        ("proto", "u1"),
        ("checksum", ">u2"),
        ("src", ">u4"),
        ("dst", ">u4"),
    ]
)
_IPV6 = np.dtype(
    [("label", ">u4"), ("length", ">u2"), ("next", "u1"), ("hops", "u1"), ("src", ">u8", 2), ("dst", ">u8", 2)]
)
_EXTENSION = np.dtype([("next", "u1"), ("size", "u1"), ("fragment", ">u2")])
# TCP's fields. The other protocols with ports begin alike, and ICMP's type is the first byte.
_TRANSPORT = np.dtype([("sport", ">u2"), ("dport", ">u2"), ("numbers", ">u8"), ("size", "u1"), ("flags", "u1")])

_FRAGMENT_HEADER, _AUTHENTICATION_HEADER, _NO_NEXT_HEADER = 44, 51, 59
_IS_EXTENSION = np.zeros(256, bool)
_IS_EXTENSION[[0, 43, _FRAGMENT_HEADER, _AUTHENTICATION_HEADER, 60]] = True
HAS_PORTS = np.zeros(256, bool)
HAS_PORTS[[6, 17, 33, 132, 136]] = True  # TCP, UDP, DCCP, SCTP, UDP-Lite.
_UDP_HEADER_BYTES = 8


@dataclass(frozen=True, eq=False)
class Frames:
    """Frames in a buffer of bytes. The other fields have one entry a frame."""

    buffer: Column
    start: Column
    length: Column  # Bytes captured.
    wire_length: Column  # Bytes before the snap length cut the frame.
    time: Column
    link: int | Column  # A link type of `links`, for all frames or for each.


@dataclass(frozen=True, eq=False)
class Packets:
    """The IP packets among some frames. Offsets count from the buffer's start; `flows` shares no memory with it."""

    frames: Frames
    flows: Flows
    rows: Column  # Which frame each packet is.
    network: Column
    transport: Column
    end: Column  # Where the packet or its capture ends, whichever is first.
    unreadable: int  # Frames left out because their IP header is cut short or malformed.

    def payloads(self) -> tuple[Column, Column]:
        """Where each packet's TCP, UDP or ICMP payload starts and ends. A later fragment is all payload."""
        tcp_size = (gather(self.frames.buffer, self.transport, _TRANSPORT)["size"] >> 4).astype(np.intp) * 4
        header = np.where(self.flows.proto == TCP, tcp_size, _UDP_HEADER_BYTES) * (self.flows.traits & FRAGMENT == 0)
        return np.minimum(self.transport + header, self.end), self.end

    def marks(self) -> Column:
        """A number for each packet, made of what routing and NAT leave alone, by which to know it again."""
        buffer, flows = self.frames.buffer, self.flows
        head = gather(buffer, self.network, ">u8").astype(np.uint64)
        # IPv4: length, id and fragment offset. IPv6: flow label and length.
        kept = np.where(head >> np.uint64(60) == 4, np.uint64(0xFFFF_FFFF_1FFF), np.uint64(0xF_FFFF_FFFF_0000))
        at = self.transport + np.where(flows.proto == TCP, 4, _UDP_HEADER_BYTES)  # Sequence numbers, or payload.
        body = gather(buffer, at, ">u8").astype(np.uint64)
        body[at + 8 > self.end] = 0
        kind = flows.proto.astype(np.uint64) << np.uint64(8) | flows.flags
        marks: Column = (head & kept) * np.uint64(0x9E3779B97F4A7C15) + body * np.uint64(0xC2B2AE3D27D4EB4F) + kind
        return marks


@dataclass(frozen=True, eq=False)
class _Network:
    """What the IP headers say."""

    src: Column
    dst: Column
    proto: Column
    length: Column  # 0 where segmentation offload left it open.
    transport: Column
    later_fragment: Column


def decode_frames(frames: Frames) -> Packets:
    """Read each frame's outermost IP packet as one record. Frames that carry no IP are left out."""
    buffer, start = frames.buffer, frames.start.astype(np.intp, copy=False)
    network, is_ip = find_ip(buffer, start, frames.link)
    end = start + frames.length.astype(np.intp, copy=False)
    wire_end = start.astype(np.int64, copy=False) + frames.wire_length.astype(np.int64, copy=False)
    is_ip &= network <= end
    header = gather(buffer, network, _IPV4)
    first, room = np.ascontiguousarray(header["version_and_size"]), end - network
    is_v6 = (first >> 4 == 6) & (room >= _IPV6.itemsize)
    readable = is_ip & (is_v6 | ((first >= 0x45) & (first <= 0x4F) & (room >= _IPV4.itemsize)))
    rows, time = np.flatnonzero(readable), frames.time
    if len(rows) < len(start):
        header, network, end, wire_end, is_v6, time = (
            column.take(rows) for column in (header, network, end, wire_end, is_v6, time)
        )

    ip = _read_ipv4(header, network)
    if is_v6.any():
        _read_ipv6(buffer, network, end, np.flatnonzero(is_v6), ip)
    length = np.where(ip.length == 0, np.maximum(wire_end, end) - network, ip.length)
    end = np.minimum(end, network + length).astype(np.intp, copy=False)
    columns = _read_transport(buffer, ip, end)
    flows = Flows.of(np.array(time, np.float64), src=ip.src, dst=ip.dst, proto=ip.proto, bytes=length, **columns)
    return Packets(frames, flows, rows, network, ip.transport, end, int(np.count_nonzero(is_ip)) - len(rows))


def _read_ipv4(header: Column, network: Column) -> _Network:
    return _Network(
        src=addresses.from_ipv4(header["src"]),
        dst=addresses.from_ipv4(header["dst"]),
        proto=header["proto"].copy(),
        length=header["length"].astype(np.int64),
        transport=network + (header["version_and_size"] & 0x0F) * np.uint8(4),
        later_fragment=header["fragment"] & 0x1FFF != 0,
    )


def _read_ipv6(buffer: Column, network: Column, end: Column, rows: Column, ip: _Network) -> None:
    """Write `rows` of `ip` anew as IPv6, following the extension headers to the transport's."""
    header = gather(buffer, network[rows], _IPV6)
    for column, field in ((ip.src, "src"), (ip.dst, "dst")):
        column.view("V16")[:, 0][rows] = header[field].astype(np.uint64).view("V16")[:, 0]
    payload, proto = header["length"].astype(np.int64), header["next"]
    ip.length[rows] = np.where((payload == 0) & (proto != _NO_NEXT_HEADER), 0, payload + _IPV6.itemsize)
    ip.proto[rows] = proto
    ip.transport[rows] = network[rows] + _IPV6.itemsize
    ip.later_fragment[rows] = False
    for _ in range(MAX_EXTENSION_HEADERS):
        rows = rows[_IS_EXTENSION.take(ip.proto[rows])]
        rows = rows[(ip.transport[rows] + _EXTENSION.itemsize <= end[rows]) & ~ip.later_fragment[rows]]
        if not len(rows):
            break
        kind, extension = ip.proto[rows], gather(buffer, ip.transport[rows], _EXTENSION)
        size = extension["size"].astype(np.intp)
        size = np.where(kind == _AUTHENTICATION_HEADER, (size + 2) * 4, (size + 1) * 8)
        ip.transport[rows] += np.where(kind == _FRAGMENT_HEADER, 8, size)
        ip.later_fragment[rows] = (kind == _FRAGMENT_HEADER) & (extension["fragment"] >= 8)
        ip.proto[rows] = extension["next"]


def _read_transport(buffer: Column, ip: _Network, end: Column) -> dict[str, Column]:
    header = gather(buffer, ip.transport, _TRANSPORT)
    room = np.where(ip.later_fragment, 0, end - ip.transport)
    is_tcp, is_icmp = ip.proto == TCP, (ip.proto == ICMP) | (ip.proto == ICMPV6)
    has_ports = HAS_PORTS.take(ip.proto) & (room >= 4)
    has_flags, has_type = is_tcp & (room >= _TRANSPORT.itemsize), is_icmp & (room >= 1)
    first_word = header["sport"].astype(np.uint16)
    unknown_flags = (is_tcp | is_icmp) & ~(has_flags | has_type)
    return {
        "sport": first_word * has_ports,
        "dport": header["dport"] * has_ports,
        "flags": header["flags"] * has_flags | (first_word >> 8).astype(np.uint8) * has_type,
        "traits": ip.later_fragment * np.uint8(FRAGMENT) | unknown_flags * np.uint8(NO_FLAGS) | np.uint8(PACKET),
    }
