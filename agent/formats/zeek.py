"""Zeek's conn log, whether as TSV, as JSON or saved as CSV."""

import numpy as np

from burstwatch.agent.flows import ACK, FIN, PSH, RST, SYN, TWO_WAY, Flows
from burstwatch.agent.formats.fields import UNKNOWN, Fields, is_icmp
from burstwatch.config.errors import InputError

MARKS = ("id.orig_h",)

_HISTORY = {"S": SYN, "H": SYN | ACK, "A": ACK, "D": PSH | ACK, "F": FIN, "R": RST}
_OPENED = SYN | ACK
# What each state proves of the originator's flags and of the responder's.
_STATES = {
    "S0": (SYN, 0),
    "S1": (_OPENED, _OPENED),
    "SF": (_OPENED | FIN, _OPENED | FIN),
    "REJ": (SYN, RST),
    "S2": (_OPENED | FIN, _OPENED),
    "S3": (_OPENED, _OPENED | FIN),
    "RSTO": (_OPENED | RST, _OPENED),
    "RSTR": (_OPENED, _OPENED | RST),
    "RSTOS0": (SYN | RST, 0),
    "RSTRH": (0, _OPENED | RST),
    "SH": (SYN | FIN, 0),
    "SHR": (0, _OPENED | FIN),
}


def read(fields: Fields) -> Flows:
    """A block of rows as flows."""
    if not fields.has("conn_state", "history", "orig_pkts", "orig_bytes"):
        raise InputError(f"{fields.rows.faults.name}: this Zeek log is not a conn log")
    time = fields.time(("ts", "timestamp"), usual_unit="s")
    src, dst = fields.address(("id.orig_h",), "source"), fields.address(("id.resp_h",), "destination")
    sport, dport = fields.port(("id.orig_p",)), fields.port(("id.resp_p",))
    proto = fields.protocol(("proto",))
    if not proto.all():
        numbered = fields.count(("ip_proto",), largest=0xFFFF)  # Since Zeek 7.1, where 65535 is unknown.
        proto = np.where((proto == 0) & (numbered <= 0xFF), numbered, proto)
    reply_packets = fields.count(("resp_pkts",))
    both = fields.coded(("history",), _flags_of_history)
    both = np.where(both == UNKNOWN, fields.coded(("conn_state",), _flags_of_state), both)
    # For ICMP the ports hold the type, and the type that answers it.
    icmp = is_icmp(proto)
    return fields.flows(
        time,
        duration=fields.seconds(("duration",)),
        src=src,
        dst=dst,
        sport=sport,
        dport=dport,
        proto=proto,
        flags=np.where(icmp, sport, both >> 8),
        reply_flags=np.where(icmp, dport * (reply_packets > 0), both & 0xFF),
        traits=TWO_WAY if fields.has("resp_pkts") else 0,
        packets=fields.count(("orig_pkts",)),
        bytes=fields.count(("orig_ip_bytes", "orig_bytes")),
        reply_packets=reply_packets,
        reply_bytes=fields.count(("resp_ip_bytes", "resp_bytes")),
    )


def _flags_of_history(history: str) -> int:
    """The originator's flags in the high byte, and the responder's, which are in lower case, in the low byte."""
    sent = replied = 0
    for letter, flags in _HISTORY.items():
        sent |= flags * (letter in history)
        replied |= flags * (letter.lower() in history)
    if sent & SYN and not replied & SYN and "A" not in history and "H" not in history:
        sent &= ~(PSH | ACK)  # With no handshake, the data was in the SYN.
    return sent << 8 | replied or UNKNOWN


def _flags_of_state(state: str) -> int:
    sent, replied = _STATES.get(state.upper(), (0, 0))
    return sent << 8 | replied or UNKNOWN
