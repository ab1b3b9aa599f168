"""Flows under the usual column names: nfdump's, SiLK's, a packet list's, and those that `burstwatch flows` writes."""

import re

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.flows import CONTINUED, FRAGMENT, PACKET, TCP, TWO_WAY, Flows
from burstwatch.agent.formats.fields import UNKNOWN, Fields, is_icmp, tcp_flags, whole_number

_SOURCE_WORDS = ("src", "source", "orig", "client", "s")
_DESTINATION_WORDS = ("dst", "destination", "dest", "resp", "server", "target", "d")
_ADDRESS_FORMS = (
    "{}_ip", "{}_addr", "{}_address", "{}_ip_address", "{}_ip_addr", "ip_{}", "ipv4_{}_addr", "{}_ipv4_address",
    "{}_host", "{}a", "{}",
)  # fmt: skip
_PORT_FORMS = (
    "{}_port", "{}_pt", "port_{}", "l4_{}_port", "{}_transport_port", "tcp_{}_port", "udp_{}_port", "{}p",
)  # fmt: skip
SOURCE, DESTINATION, _SOURCE_PORT, _DESTINATION_PORT = (
    tuple(form.format(word) for form in forms for word in words)
    for forms in (_ADDRESS_FORMS, _PORT_FORMS)
    for words in (_SOURCE_WORDS, _DESTINATION_WORDS)
)
TIME = (
    "time", "timestamp", "ts", "start", "start_time", "time_start", "stime", "first_seen", "date_first_seen", "first",
    "flow_start", "flow_start_seconds", "flow_start_milliseconds", "date_flow_start", "first_switched",
    "time_flow_start", "time_flow_start_ns", "frame.time_epoch", "frame.time", "epoch", "datetime", "date", "t",
)  # fmt: skip
NFDUMP_MARKS = ("ipkt", "ibyt")

_END = ("te", "end", "end_time", "time_end", "etime", "ltime", "last_seen", "last", "flow_end", "flow_end_milliseconds")
_DURATION = ("duration", "td", "dur", "duration_s", "duration_seconds", "flow_duration")
_DURATION_MS = ("duration_ms", "flow_duration_milliseconds")
_PROTOCOL = ("proto", "protocol", "pr", "ip_proto", "ip_protocol", "protocol_identifier", "prot", "transport")
_PACKETS = (
    "packets", "pkts", "ipkt", "in_pkts", "in_packets", "src_packets", "spkts", "packet_count", "num_packets",
    "packet_delta_count", "total_packets", "pkt",
)  # fmt: skip
_BYTES = (
    "bytes", "octets", "ibyt", "in_bytes", "src_bytes", "sbytes", "byte_count", "num_bytes", "octet_delta_count",
    "total_bytes", "byt",
)  # fmt: skip
_PACKET_LENGTH = ("ip.len", "length", "len", "frame.len", "size", "packet_size")
_REPLY_PACKETS = ("reply_packets", "opkt", "out_pkts", "out_packets", "dst_packets", "dpkts")
_REPLY_BYTES = ("reply_bytes", "obyt", "out_bytes", "dst_bytes", "dbytes")
_FLAGS = ("flags", "flg", "client_tcp_flags", "tcp_flags", "tcp_control_bits")
_REPLY_FLAGS = ("reply_flags", "server_tcp_flags")
_SAMPLING = ("sampling", "sampling_rate", "sampling_interval")

# The `record` column of `burstwatch flows`.
RECORD_KINDS = {"flow": 0, "continued": CONTINUED, "packet": PACKET, "fragment": PACKET | FRAGMENT}


def read(fields: Fields) -> Flows:
    """A block of rows as flows."""
    is_nfdump = fields.has(*NFDUMP_MARKS)
    proto = fields.protocol(_PROTOCOL)
    time = fields.time(TIME, usual_unit="days" if is_nfdump else "s" if fields.has("record") else None)
    src, dst = fields.address(SOURCE, "source"), fields.address(DESTINATION, "destination")
    dport = fields.port(_DESTINATION_PORT)
    reply_packets = fields.count(_REPLY_PACKETS, UNKNOWN)
    # nfdump always has the reply's columns, and writes 0 there for a record of one direction.
    two_way = reply_packets > 0 if is_nfdump else reply_packets >= 0
    is_packet_list = fields.has(*_PACKET_LENGTH) and not fields.has(*_PACKETS, *_DURATION, *_END)
    kind = fields.coded(("record",), lambda cell: RECORD_KINDS.get(cell.lower(), UNKNOWN))
    return fields.flows(
        time,
        duration=_duration(fields, time),
        src=src,
        dst=dst,
        sport=fields.port(_SOURCE_PORT),
        dport=dport,
        proto=proto,
        flags=_flags(fields, proto, dport, reply_packets),
        reply_flags=fields.coded(_REPLY_FLAGS, _flag_bits),
        traits=np.where(kind == UNKNOWN, PACKET * is_packet_list, kind) | TWO_WAY * two_way,
        packets=fields.count(_PACKETS, 0 if fields.has(*_PACKETS) else 1),
        bytes=fields.count(_BYTES + _PACKET_LENGTH),
        reply_packets=np.maximum(reply_packets, 0),
        reply_bytes=fields.count(_REPLY_BYTES) * two_way,
        sampling=np.maximum(fields.count(_SAMPLING, 1, 0xFFFFFFFF), 1),
    )


def _duration(fields: Fields, time: Column) -> Column:
    if fields.has(*_DURATION):
        return fields.seconds(_DURATION)
    return fields.seconds(_DURATION_MS, per_second=1e3) if fields.has(*_DURATION_MS) else fields.until(_END, time)


def _flags(fields: Fields, proto: Column, dport: Column, reply_packets: Column) -> Column:
    flags = fields.coded(_FLAGS, _flag_bits)
    if fields.has("record"):
        return flags
    # An exporter that lacks the flags writes zeros, and a single column for both directions is neither's.
    is_told = (flags > 0) & ((reply_packets <= 0) | fields.has(*_REPLY_FLAGS))
    # NetFlow keeps ICMP's type and code in the destination port, and a type of 0 is mostly an exporter's silence.
    icmp_type = fields.count(("icmp_type",), UNKNOWN, 0xFFFF)
    icmp_type = np.where(icmp_type > 0xFF, icmp_type >> 8, icmp_type)
    in_port = np.where(dport > 0xFF, dport >> 8, np.where(dport > 0, dport, UNKNOWN))
    icmp_type = np.where(icmp_type == UNKNOWN, in_port, icmp_type)
    return np.where(is_icmp(proto), icmp_type, np.where((proto == TCP) & is_told, flags, UNKNOWN))


def _flag_bits(cell: str) -> int:
    """TCP flags as a number, as initials such as `.A..S.`, or as words such as `SYN, ACK`."""
    if cell[0].isdigit():
        return whole_number(cell, 0xFFFF) & 0xFF
    words = re.findall("FIN|SYN|RST|PSH|ACK|URG|ECE|CWR", cell.upper())
    return tcp_flags("".join(word[0] for word in words) or cell)
