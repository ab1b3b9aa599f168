"""Writes simulated packets as a pcap file of headers. Checksums are those of a payload of zeros."""

import struct
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from burstwatch.agent.addresses import is_ipv4
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import ICMP, RST, TCP, UDP
from burstwatch.agent.simulate.packets import IPV6_HEADER, Packets
from burstwatch.agent.simulate.protocols import MSS_ONLY, SYN_OPTIONS, TIMESTAMPS

_LINK_HEADER, _IPV6_FRAGMENT, _HOP_LIMIT, _MDNS = 14, 44, 64, 5353
# Version 2.4, microseconds, a snap length that holds every header, Ethernet.
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 128, 1)

# Each header as (field, type). The layouts of one layer are padded to one width, so that they can share a matrix.
_RECORD = [("seconds", "<u4"), ("micros", "<u4"), ("captured", "<u4"), ("length", "<u4")]
_ETHERNET = [("dst_maker", ">u2"), ("dst", ">u4"), ("src_maker", ">u2"), ("src", ">u4"), ("type", ">u2")]
_IPV4 = [
    *[("version", ">u2"), ("length", ">u2"), ("id", ">u2"), ("fragment", ">u2")],
    *[("ttl", "u1"), ("proto", "u1"), ("checksum", ">u2"), ("src", ">u4"), ("dst", ">u4"), ("padding", "28u1")],
]
_IPV6 = [
    *[("version", ">u4"), ("length", ">u2"), ("next", "u1"), ("hops", "u1"), ("src", "2>u8"), ("dst", "2>u8")],
    *[("proto", "u1"), ("reserved", "u1"), ("fragment", ">u2"), ("id", ">u4")],
]
_TCP = [
    *[("sport", ">u2"), ("dport", ">u2"), ("seq", ">u4"), ("ack", ">u4"), ("length", "u1"), ("flags", "u1")],
    *[("window", ">u2"), ("checksum", ">u2"), ("urgent", ">u2"), ("options", "20u1")],
]
_UDP = [("sport", ">u2"), ("dport", ">u2"), ("length", ">u2"), ("checksum", ">u2"), ("padding", "32u1")]
_ICMP = [("type", "u1"), ("code", "u1"), ("checksum", ">u2"), ("rest", ">u4"), ("padding", "32u1")]

# TCP's options by their length: MSS 1460; two NOPs and timestamps; MSS, SACK, timestamps, a NOP and a window scale.
_OPTIONS = np.zeros((SYN_OPTIONS + 1, SYN_OPTIONS), np.uint8)
_OPTIONS[MSS_ONLY, :MSS_ONLY] = list(bytes.fromhex("020405b4"))
_OPTIONS[TIMESTAMPS, :TIMESTAMPS] = list(bytes.fromhex("0101080a 00000001 00000001"))
_OPTIONS[SYN_OPTIONS] = list(bytes.fromhex("020405b4 0402080a 00000001 00000000 01030307"))


def write_pcap(batches: Iterable[Packets], file: BinaryIO) -> int:
    """Write a whole capture, and return the number of its packets."""
    file.write(_FILE_HEADER)
    count = 0
    for packets in batches:
        file.write(_records(packets))
        count += len(packets)
    return count


def _records(packets: Packets) -> bytes:
    old = is_ipv4(packets.src)
    network, transport = packets.network_header(), packets.transport_header()
    size = network + transport + packets.payload
    seconds, micros = np.divmod(np.round(packets.time * 1e6).astype(np.int64), 1_000_000)
    captured = _LINK_HEADER + network + transport
    record = _header(_RECORD, seconds=seconds, micros=micros, captured=captured, length=_LINK_HEADER + size)
    link = _header(
        _ETHERNET,
        dst=packets.dst[:, 1],
        src=packets.src[:, 1],
        type=np.where(old, 0x0800, 0x86DD),
        dst_maker=0x0200,  # Locally administered.
        src_maker=0x0200,
    )
    more = (packets.offset + transport + packets.payload < packets.whole).astype(np.uint16)
    layers = (
        (_octets(record), record.itemsize),
        (_octets(link), link.itemsize),
        (np.where(old[:, None], _ipv4(packets, size, more), _ipv6(packets, size, more)), network[:, None]),
        (_transport(packets, transport), transport[:, None]),
    )
    used = [np.broadcast_to(np.arange(octets.shape[1]) < length, octets.shape) for octets, length in layers]
    return np.hstack([octets for octets, _ in layers])[np.hstack(used)].tobytes()


def _ipv4(packets: Packets, size: Column, more: Column) -> Column:
    do_not_fragment = 0x4000
    header = _header(
        _IPV4,
        length=size,
        id=packets.seq,
        fragment=np.where(packets.whole > 0, more << 13 | packets.offset // 8, do_not_fragment),
        proto=packets.proto,
        src=packets.src[:, 1],
        dst=packets.dst[:, 1],
        version=0x4500,
        ttl=np.where(packets.dport == _MDNS, 255, _HOP_LIMIT),
    )
    header["checksum"] = _checksum(_word_sum(header))
    return _octets(header)


def _ipv6(packets: Packets, size: Column, more: Column) -> Column:
    """The fixed header and a fragment header, which is cut off again where there is none."""
    header = _header(
        _IPV6,
        length=size - IPV6_HEADER,
        next=np.where(packets.whole > 0, _IPV6_FRAGMENT, packets.proto),
        src=packets.src,
        dst=packets.dst,
        proto=packets.proto,
        fragment=packets.offset | more,
        id=packets.seq,
        version=6 << 28,
        hops=_HOP_LIMIT,
    )
    return _octets(header)


def _transport(packets: Packets, header_length: Column) -> Column:
    length = np.where(packets.whole > 0, packets.whole, header_length + packets.payload)
    # The ::ffff: before an IPv4 address adds nothing to a one's complement sum.
    ends = _word_sum(packets.src.astype(">u8")) + _word_sum(packets.dst.astype(">u8"))
    pseudo_header = (ends + packets.proto + length) * (packets.proto != ICMP)
    ports = {"sport": packets.sport, "dport": packets.dport}
    tcp = _header(
        _TCP,
        **ports,
        seq=packets.seq,
        ack=packets.ack,
        length=header_length << 2,
        flags=packets.flags,
        window=np.where(packets.flags & RST, 0, 64240),
        options=_OPTIONS[packets.options],
    )
    udp = _header(_UDP, **ports, length=length)
    icmp = _header(_ICMP, type=packets.flags, code=packets.ack, rest=packets.seq)
    for header in (tcp, udp, icmp):
        header["checksum"] = _checksum(_word_sum(header) + pseudo_header)
    udp["checksum"][udp["checksum"] == 0] = 0xFFFF  # Zero would mean that there is none.
    proto = packets.proto[:, None]
    return np.where(proto == TCP, _octets(tcp), np.where(proto == UDP, _octets(udp), _octets(icmp)))


def _header(layout: list[tuple[str, str]], **fields: Column | int) -> Column:
    """Headers with the given fields, of which the first is a column. A number too wide keeps its low bits."""
    header = np.zeros(np.shape(next(iter(fields.values())))[0], layout)
    for name, value in fields.items():
        header[name] = value
    return header


def _octets(header: Column) -> Column:
    return header.view(np.uint8).reshape(len(header), header.itemsize)


def _word_sum(rows: Column) -> Column:
    total: Column = rows.view(">u2").reshape(len(rows), -1).sum(axis=1, dtype=np.int64)
    return total


def _checksum(total: Column) -> Column:
    """The Internet checksum of words that add up to `total` (RFC 1071)."""
    checksum: Column = np.where(total > 0, -total % 0xFFFF, 0xFFFF)
    return checksum
