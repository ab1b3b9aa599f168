"""What NetFlow and IPFIX records say about their flows, apart from time and sampling."""

import numpy as np

from burstwatch.agent import addresses
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import ACK, CONTINUED, FRAGMENT, ICMP, ICMPV6, NO_FLAGS, SYN, TCP, TWO_WAY, UDP, Flows
from burstwatch.agent.formats.export_templates import Element as E
from burstwatch.agent.formats.export_templates import Records, Template
from burstwatch.agent.formats.frames import HAS_PORTS, Frames, decode_frames
from burstwatch.agent.formats.links import ETHERNET, RAW_IP

MAX_COUNT = 1 << 48  # Packets or bytes in one record. More is damage, and would overflow the sums.

# Where exporters write the same count in several fields, the first that is not zero is taken.
_PACKETS = (E.PACKETS, E.TOTAL_PACKETS, E.INITIATOR_PACKETS, E.OUT_PACKETS)
_BYTES = (E.BYTES, E.TOTAL_BYTES, E.INITIATOR_BYTES, E.OUT_BYTES)
_REPLY_PACKETS = (E.REVERSE_PACKETS, E.REVERSE_TOTAL_PACKETS, E.RESPONDER_PACKETS)
_REPLY_BYTES = (E.REVERSE_BYTES, E.REVERSE_TOTAL_BYTES, E.RESPONDER_BYTES)
_ICMP_TYPE_CODES = (E.ICMP_TYPE_CODE, E.ICMP6_TYPE_CODE)
_ICMP_TYPES = (E.ICMP_TYPE, E.ICMP6_TYPE)
_FLOW_UPDATE = 5  # A firewall event.
_REVERSE_INITIATOR = 2  # A biflow direction.
_ECHO_REQUESTS = {ICMP: 8, ICMPV6: 128}


def describes_flows(template: Template) -> bool:
    """Whether its records name two addresses, or carry a frame that does."""
    pairs = ((E.SRC4, E.DST4), (E.SRC6, E.DST6))
    return template.frame is not None or any(template.has(src) and template.has(dst) for src, dst in pairs)


def to_flows(records: Records) -> tuple[Flows, Column]:
    """The flows, and which record each is. Only a frame without IP gives none."""
    if (element := records.template.frame) is not None and not records.has(E.SRC4, E.SRC6):
        return _from_frames(records, element)
    proto = records.number(E.PROTO).astype(np.uint8)
    sport = records.number(E.SPORT, E.TCP_SPORT, E.UDP_SPORT).astype(np.uint16)
    dport = records.number(E.DPORT, E.TCP_DPORT, E.UDP_DPORT).astype(np.uint16)
    flags, reply_flags, traits = _flags(records, proto, sport, dport)
    src, dst, dport = _ends(records, dport)
    has_ports = HAS_PORTS.take(proto)
    flows = Flows.of(
        np.zeros(len(records)),
        src=src,
        dst=dst,
        sport=sport * has_ports,
        dport=dport * has_ports,
        proto=proto,
        flags=flags,
        reply_flags=reply_flags,
        traits=traits,
        packets=_count(records, _PACKETS),
        bytes=_count(records, _BYTES),
        reply_packets=_count(records, _REPLY_PACKETS),
        reply_bytes=_count(records, _REPLY_BYTES),
    )
    if records.has(*_REPLY_PACKETS, *_REPLY_BYTES):
        flows = _initiator_first(flows.replace(traits=traits | np.uint8(TWO_WAY)), records)
    return flows, np.arange(len(records))


def _count(records: Records, elements: tuple[E, ...]) -> Column:
    counts: Column = np.minimum(records.number(*elements), np.uint64(MAX_COUNT))
    return counts


def _ends(records: Records, dport: Column) -> tuple[Column, Column, Column]:
    """The source before NAT, and the destination and its port after it: the hosts on the LAN."""
    src4, dst4 = records.number(E.SRC4), records.number(E.DST4)
    src, dst = addresses.from_ipv4(src4), addresses.from_ipv4(dst4)
    is_v6 = np.zeros(len(records), bool)
    if records.has(E.SRC6) and records.has(E.DST6):
        src6, dst6 = addresses.from_ipv6(records.octets(E.SRC6)), addresses.from_ipv6(records.octets(E.DST6))
        version = records.number(E.IP_VERSION)
        guess = (src4 | dst4 == 0) & ((src6 | dst6).any(axis=1) | (not records.has(E.SRC4)))
        is_v6 = (version == 6) | ((version != 4) & guess)
        src[is_v6], dst[is_v6] = src6[is_v6], dst6[is_v6]
    if records.has(E.ASA_EVENT):  # A Cisco ASA writes the real address first, and the public one as the translation.
        return src, dst, dport
    if records.has(E.NAT_DST4):
        translated = records.number(E.NAT_DST4)
        rows = np.flatnonzero((translated != 0) & ~is_v6)
        dst[rows] = addresses.from_ipv4(translated[rows])
    if records.has(E.NAT_DST6):
        translated = addresses.from_ipv6(records.octets(E.NAT_DST6))
        rows = np.flatnonzero(translated.any(axis=1) & is_v6)
        dst[rows] = translated[rows]
    port = records.number(E.NAT_DPORT).astype(np.uint16)
    return src, dst, np.where(port != 0, port, dport)


def _flags(records: Records, proto: Column, sport: Column, dport: Column) -> tuple[Column, Column, Column]:
    is_tcp, is_icmp = proto == TCP, (proto == ICMP) | (proto == ICMPV6)
    tcp_flags = records.number(E.TCP_FLAGS).astype(np.uint8)
    if records.has(*_ICMP_TYPE_CODES, *_ICMP_TYPES):
        icmp_type = (records.number(*_ICMP_TYPE_CODES) >> np.uint64(8) | records.number(*_ICMP_TYPES)).astype(np.uint8)
    else:  # The custom since version 5.
        icmp_type = (dport >> 8).astype(np.uint8)
    reply_type = records.number(E.REVERSE_ICMP_TYPE_CODE, E.REVERSE_ICMP6_TYPE_CODE) >> np.uint64(8)
    reply_flags = records.number(E.REVERSE_TCP_FLAGS) * is_tcp | reply_type * is_icmp

    # Switches that account in hardware have the field for TCP flags, and leave it at zero.
    unknown = is_tcp & (tcp_flags == 0) | is_icmp & (not records.has(*_ICMP_TYPE_CODES, *_ICMP_TYPES, E.DPORT))
    later_fragment = (proto == UDP) & (sport | dport == 0) & records.has(E.DPORT, E.UDP_DPORT)
    update = records.number(E.FIREWALL_EVENT) == _FLOW_UPDATE
    traits = unknown * np.uint8(NO_FLAGS) | later_fragment * np.uint8(FRAGMENT) | update * np.uint8(CONTINUED)
    return tcp_flags * is_tcp | icmp_type * is_icmp, reply_flags, traits


def _initiator_first(flows: Flows, records: Records) -> Flows:
    """Turn the two-way records whose destination plainly began the flow. softflowd just sorts the addresses."""
    turned = records.number(E.BIFLOW_DIRECTION) == _REVERSE_INITIATOR
    turned |= (flows.packets + flows.bytes == 0) & (flows.reply_packets + flows.reply_bytes > 0)
    turned |= (flows.proto == TCP) & (flows.reply_flags & (SYN | ACK) == SYN) & (flows.flags & ACK != 0)
    for proto, request in _ECHO_REQUESTS.items():
        turned |= (flows.proto == proto) & (flows.reply_flags == request) & (flows.flags != request)
    if not turned.any():
        return flows
    columns = {}
    pairs = (("src", "dst"), ("sport", "dport"), *((name, f"reply_{name}") for name in ("flags", "packets", "bytes")))
    for pair in pairs:
        for name, other in (pair, pair[::-1]):
            columns[name] = getattr(flows, name).copy()
            columns[name][turned] = getattr(flows, other)[turned]
    flags_known = (flows.proto == TCP) & (columns["flags"] != 0)
    return flows.replace(**columns, traits=flows.traits & ~(flags_known * np.uint8(NO_FLAGS)))


def _from_frames(records: Records, element: E) -> tuple[Flows, Column]:
    offset, width = records.template.places[element]
    captured = records.number(E.CAPTURED).astype(np.intp) if records.has(E.CAPTURED) else np.full(len(records), width)
    frames = Frames(
        buffer=records.rows.reshape(-1),
        start=np.arange(len(records)) * records.template.size + offset,
        length=captured,
        wire_length=np.maximum(records.number(E.FRAME_LENGTH).astype(np.uint16), captured),
        time=np.zeros(len(records)),
        link=ETHERNET if element == E.LINK_FRAME else RAW_IP,
    )
    packets = decode_frames(frames)
    return packets.flows, packets.rows
