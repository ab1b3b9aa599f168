"""The kernel's connection entries, as ctnetlink writes them in a dump or an event."""

from dataclasses import dataclass

import numpy as np

from burstwatch.agent import addresses
from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.flows import ACK, CONTINUED, FIN, ICMP, ICMPV6, NO_FLAGS, PSH, RST, SYN, TCP, TWO_WAY, Flows
from burstwatch.agent.formats import netlink
from burstwatch.agent.formats.frames import HAS_PORTS

NEW, GET, DESTROY = 0x100, 0x101, 0x102  # Message types. A dump's entries are NEW, too.
ESTABLISHED = 3  # A TCP state.

_ORIGINAL, _REPLY, _STATUS, _PROTOCOL_INFO, _ORIGINAL_COUNTERS, _REPLY_COUNTERS, _ID = 1, 2, 3, 4, 9, 10, 12
_IP, _TRANSPORT = 1, 2
_SRC4, _DST4, _SRC6, _DST6 = 1, 2, 3, 4
_PROTO, _SPORT, _DPORT, _ICMP_TYPE, _ICMP6_TYPE = 1, 2, 3, 5, 8
_TCP_INFO, _TCP_STATE, _PACKETS, _BYTES = 1, 1, 1, 2
_SEEN_REPLY, _ASSURED = 0x2, 0x4
_SYN_SENT, _SYN_RECEIVED, _CLOSE = 1, 2, 8
_ECHO6_REQUEST, _ECHO6_REPLY = 128, 129
_ABSENT = bytes(16)
_MAX_COUNT = np.uint64(1 << 62)


@dataclass(frozen=True, eq=False)
class Entries(Columns):
    """Connections. The destination is the one after NAT, and the source the one before: the hosts on the LAN."""

    key: Column  # Tells one connection from the others that exist with it.
    destroyed: Column
    src: Column
    dst: Column
    sport: Column
    dport: Column
    proto: Column
    icmp_type: Column
    state: Column  # TCP's, or 0.
    status: Column
    counted: Column  # Whether accounting was on when it began.
    counters: Column  # Shape (n, 4): packets, bytes, reply packets, reply bytes.


def read_entries(data: bytes) -> tuple[Entries, bool]:
    """The entries in some messages, and whether they end a dump. Raises OSError if the kernel reports an error."""
    data = _ABSENT + data
    found = np.array(list(netlink.messages(data, len(_ABSENT))), np.intp).reshape(-1, 3)
    done = bool((found[:, 0] == netlink.DONE).any())
    kind, start, end = found[(found[:, 0] == NEW) | (found[:, 0] == DESTROY)].T
    # The padding lets a value that is shorter than its type be read, even at the very end.
    padded = np.frombuffer(data + _ABSENT + bytes(len(data) % 2), np.uint8)
    top = netlink.AttributeTable(padded, start + len(netlink.ANY_FAMILY), end, _ID)
    original, reply = top.nested(_ORIGINAL, _TRANSPORT), top.nested(_REPLY, _TRANSPORT)
    transport = original.nested(_TRANSPORT, _ICMP6_TYPE)
    proto, sport = transport.number(_PROTO, 1), transport.number(_SPORT, 2)
    dport = reply.nested(_TRANSPORT, _SPORT).number(_SPORT, 2)
    counters = [top.nested(direction, _BYTES) for direction in (_ORIGINAL_COUNTERS, _REPLY_COUNTERS)]
    counts = [each.number(what, 8) for each in counters for what in (_PACKETS, _BYTES)]
    entries = Entries(
        key=(sport.astype(np.uint64) << np.uint64(16) | dport) << np.uint64(32) | top.number(_ID, 4),
        destroyed=kind == DESTROY,
        src=_source(original),
        dst=_source(reply),
        sport=sport * HAS_PORTS.take(proto),
        dport=dport * HAS_PORTS.take(proto),
        proto=proto,
        icmp_type=transport.number(_ICMP_TYPE, 1) | transport.number(_ICMP6_TYPE, 1),
        state=top.nested(_PROTOCOL_INFO, _TCP_INFO).nested(_TCP_INFO, _TCP_STATE).number(_TCP_STATE, 1),
        status=top.number(_STATUS, 4),
        counted=top.has(_ORIGINAL_COUNTERS),
        counters=np.minimum(np.stack(counts, 1), _MAX_COUNT).astype(np.int64),
    )
    return entries, done


def to_flows(
    entries: Entries, growth: Column, new: Column, mid_stream: Column, time: Column, duration: Column
) -> Flows:
    """Records of the counters' `growth` since the last look. Entries with nothing to tell give none.

    The kernel keeps no TCP flags, so they are inferred from its state. `mid_stream` marks entries begun by an ACK.
    """
    is_tcp, is_icmp = entries.proto == TCP, (entries.proto == ICMP) | (entries.proto == ICMPV6)
    replied, assured = entries.status & _SEEN_REPLY != 0, entries.status & _ASSURED != 0
    packets, size, reply_packets, reply_size = growth.T
    packets = np.where(entries.counted, packets, new)
    reply_packets = np.where(entries.counted, reply_packets, new & replied)

    opening = np.where(new & ~mid_stream, SYN, 0)
    handshaking = (entries.state == _SYN_SENT) | (entries.state == _SYN_RECEIVED)
    closing = np.where(entries.state > ESTABLISHED, FIN, 0)
    by_ack = ~handshaking & (mid_stream | (entries.state == ESTABLISHED))
    flags = np.where(assured, opening | ACK | PSH | closing, np.where(by_ack, ACK, SYN))
    # An entry that a reset ends before any other reply is destroyed without being marked as replied to.
    refused = ~assured & ((entries.state == _CLOSE) | ~replied)
    reply_flags = np.where(refused, RST, np.where(assured | by_ack, opening | ACK, SYN | ACK))
    reply_type = np.where(entries.icmp_type == _ECHO6_REQUEST, _ECHO6_REPLY, 0)
    # Old kernels leave the state out of a destroyed entry.
    unknown = is_tcp & (entries.state == 0) & ~assured & ~mid_stream

    flows = Flows.of(
        time,
        duration=duration,
        src=entries.src,
        dst=entries.dst,
        sport=entries.sport,
        dport=entries.dport,
        proto=entries.proto,
        flags=np.where(is_tcp, flags, entries.icmp_type),
        reply_flags=np.where(is_tcp, reply_flags, reply_type * is_icmp) * (reply_packets > 0),
        traits=TWO_WAY | CONTINUED * ~new | NO_FLAGS * unknown,
        packets=packets,
        bytes=size,
        reply_packets=reply_packets,
        reply_bytes=reply_size,
    )
    # A victim repeats its SYN-ACKs long after a flood has ended, and that is no news.
    return flows[(packets > 0) | ((reply_packets > 0) & (assured | ~is_tcp))]


def _source(direction: netlink.AttributeTable) -> Column:
    ip = direction.nested(_IP, _DST6)
    found = addresses.from_ipv4(ip.number(_SRC4, 4))
    if (is_v6 := ip.has(_SRC6)).any():
        found[is_v6] = addresses.from_ipv6(ip.octets(_SRC6, 16)[is_v6])
    return found
