"""Writes packets and capture files, field by field from their specifications."""

import ipaddress
import struct

NOW = 1_800_000_000


def tcp(sport=1024, dport=80, flags=0x02, seq=0):
    return struct.pack(">HHIIBBHHH", sport, dport, seq, 0, 5 << 4, flags, 512, 0, 0)


def udp(sport=1024, dport=53, payload=b""):
    return struct.pack(">HHHH", sport, dport, 8 + len(payload), 0) + payload


def ipv4(body=None, proto=6, src="192.0.2.1", dst="10.0.0.2", *, length=None, fragment=0, options=b"", ident=0):
    body = options + (tcp() if body is None else body)
    length = 20 + len(body) if length is None else length
    header = struct.pack(">BBHHHBBH", 0x45 + len(options) // 4, 0, length, ident, fragment, 64, proto, 0)
    return header + _packed(src, dst) + body


def ipv6(body=None, proto=6, src="2001:db8::1", dst="fd00::2"):
    body = tcp() if body is None else body
    return struct.pack(">IHBB", 6 << 28, len(body), proto, 64) + _packed(src, dst) + body


def ethernet(packet, ethertype=None):
    return bytes(range(12)) + (ethertype or (0x86DD if packet[0] >> 4 == 6 else 0x0800)).to_bytes(2) + packet


def cooked(packet, outgoing=False, interface=1):
    """The second version of the header that a capture of `any` interface has."""
    return struct.pack(">HHIHBB8x", 0x0800, 0, interface, 1, 4 * outgoing, 6) + packet


def pcap(frames, link=1, order="<", nanoseconds=False, start=NOW):
    """The frames come a millisecond apart."""
    parts = [struct.pack(order + "IHH8xII", 0xA1B23C4D if nanoseconds else 0xA1B2C3D4, 2, 4, 65535, link)]
    for number, frame in enumerate(frames):
        fraction = number % 1000 * (10**6 if nanoseconds else 10**3)
        parts += [struct.pack(order + "4I", start + number // 1000, fraction, len(frame), len(frame)), frame]
    return b"".join(parts)


def block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def option(code, value, order="<"):
    return struct.pack(order + "HH", code, len(value)) + value + bytes(-len(value) % 4)


def section(order="<", version=(1, 0)):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, *version, -1), order)


def interface(link=1, options=b"", snap_length=0, order="<"):
    return block(1, struct.pack(order + "HHI", link, 0, snap_length) + options, order)


def packet_block(frame, ticks=NOW * 10**6, on=0, options=b"", order="<"):
    header = struct.pack(order + "5I", on, ticks >> 32, ticks & 0xFFFFFFFF, len(frame), len(frame))
    return block(6, header + frame + bytes(-len(frame) % 4) + options, order)


def pcapng(frames, order="<"):
    packets = (packet_block(frame, NOW * 10**6 + 1000 * number, order=order) for number, frame in enumerate(frames))
    return b"".join([section(order), interface(order=order), *packets])


def _packed(*addresses):
    return b"".join(ipaddress.ip_address(address).packed for address in addresses)
