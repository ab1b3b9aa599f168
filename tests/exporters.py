"""Writes NetFlow, IPFIX and sFlow datagrams, field by field from the specifications."""

import ipaddress
import struct

from burstwatch.agent import addresses
from burstwatch.agent.flows import ICMP, ICMPV6

NOW = 1_800_000_000
VARIABLE = 0xFFFF


def value(content, width):
    """A number, an address or bytes as one field."""
    if isinstance(content, str):
        content = ipaddress.ip_address(content).packed
    if isinstance(content, int):
        return content.to_bytes(width)
    if width == VARIABLE:
        return (bytes([len(content)]) if len(content) < 255 else b"\xff" + len(content).to_bytes(2)) + content
    return content.ljust(width, b"\0")


def a_set(number, body):
    body += bytes(-len(body) % 4)
    return struct.pack(">HH", number, len(body) + 4) + body


def specifiers(fields):
    """`fields` are (element, width), where an element is an id or (enterprise, id)."""
    return b"".join(
        struct.pack(">HHI", element[1] | 0x8000, width, element[0])
        if isinstance(element, tuple)
        else struct.pack(">HH", element, width)
        for element, width in fields
    )


def template(version, number, fields):
    return a_set({9: 0, 10: 2}[version], struct.pack(">HH", number, len(fields)) + specifiers(fields))


def options_template(version, number, fields):
    """The first field is the scope."""
    counts = (4, 4 * len(fields) - 4) if version == 9 else (len(fields), 1)
    return a_set({9: 1, 10: 3}[version], struct.pack(">HHH", number, *counts) + specifiers(fields))


def data(number, fields, *rows):
    cells = (value(cell, width) for row in rows for cell, (_, width) in zip(row, fields, strict=True))
    return a_set(number, b"".join(cells))


def message(version, *sets, now=NOW, uptime=0, domain=0):
    body = b"".join(sets)
    if version == 9:
        return struct.pack(">HHIIII", 9, 0, uptime, now, 0, domain) + body
    return struct.pack(">HHIII", 10, 16 + len(body), now, 0, domain) + body


V5_FIELDS = [(0, width) for width in (4, 4, 8, 4, 4, 4, 4, 2, 2, 1, 1, 1, 9)]


def v5(*rows, now=NOW, uptime=0, sampling=0):
    """Rows of (src, dst, packets, bytes, first, last, sport, dport, flags, proto)."""
    records = data(0, V5_FIELDS, *((*row[:2], 0, *row[2:8], 0, *row[8:], 0) for row in rows))[4:]
    return struct.pack(">HHIIIIHH", 5, len(rows), uptime, now, 0, 0, 0, sampling) + records


def item(kind, body):
    return struct.pack(">II", kind, len(body)) + body


def raw_header(frame, protocol=1):
    return item(1, struct.pack(">4I", protocol, len(frame) + 4, 4, len(frame)) + frame + bytes(-len(frame) % 4))


def flow_sample(rate, *records):
    return item(1, struct.pack(">8I", 1, 1, rate, 0, 0, 1, 2, len(records)) + b"".join(records))


def sflow(*samples):
    return struct.pack(">7I", 5, 1, 0xC0000201, 0, 1, 1000, len(samples)) + b"".join(samples)


def frame(src, dst, sport=1000, dport=80, proto=6, flags=2, length=40):
    """The headers of an IPv4 packet in an Ethernet frame."""
    ip = struct.pack(">BxH5xB2x", 0x45, length, proto) + value(src, 4) + value(dst, 4)
    transport = (
        bytes([flags]).ljust(20, b"\0") if proto == ICMP else struct.pack(">HH8xBB6x", sport, dport, 0x50, flags)
    )
    return bytes(12) + b"\x08\x00" + ip + transport


def export(flows, form, now, clock_error=0):
    """IPv4 flows as the datagrams that an exporter would send at `now`: "v5", "v9", "ipfix" or "sflow"."""
    flows = flows[addresses.is_ipv4(flows.src)]
    for first in range(0, len(flows), 30):
        part = flows[first : first + 30]
        src, dst = ((column[:, 1] & 0xFFFFFFFF).tolist() for column in (part.src, part.dst))
        sport, dport, proto, flags, packets, size = (
            getattr(part, name).tolist() for name in ("sport", "dport", "proto", "flags", "packets", "bytes")
        )
        rate = int(part.sampling[0])
        if form == "sflow":
            frames = map(frame, src, dst, sport, dport, proto, flags, size)
            yield sflow(*(flow_sample(rate, raw_header(each)) for each in frames))
            continue
        dport = [f << 8 if p in (ICMP, ICMPV6) else d for d, p, f in zip(dport, proto, flags, strict=True)]
        # Uptime is counted from 1970 too, and wraps as it will.
        wrap = 1 << (64 if form == "ipfix" else 32)
        start, end = (
            [int((time + clock_error) * 1000) % wrap for time in times]
            for times in (part.time, part.time + part.duration)
        )
        rows = list(zip(src, dst, packets, size, start, end, sport, dport, flags, proto, strict=True))
        clock = {"now": now + clock_error, "uptime": (now + clock_error) * 1000 % (1 << 32)}
        if form == "v5":
            yield v5(*rows, sampling=rate, **clock)
            continue
        version, times = (9, [(22, 4), (21, 4)]) if form == "v9" else (10, [(152, 8), (153, 8)])
        fields = [(8, 4), (12, 4), (2, 8), (1, 8), *times, (7, 2), (11, 2), (6, 1), (4, 1), (34, 4)]
        records = data(256, fields, *((*row, rate) for row in rows))
        yield message(version, template(version, 256, fields), records, **clock)
