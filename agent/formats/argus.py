"""Argus records as `ra` prints them, also known as binetflow."""

import numpy as np

from burstwatch.agent.flows import SYN, TWO_WAY, Flows
from burstwatch.agent.formats.fields import UNKNOWN, Fields, is_icmp, tcp_flags

MARKS = ("TotPkts", "SrcPkts")


def read(fields: Fields) -> Flows:
    """A block of rows as flows."""
    proto = fields.protocol(("Proto",))  # First, since management and ARP records have no IP addresses.
    time = fields.time(("StartTime", "stime", "time", "timestamp"), usual_unit="days")
    src, dst = fields.address(("SrcAddr", "saddr"), "source"), fields.address(("DstAddr", "daddr"), "destination")
    sport, dport = fields.port(("Sport",)), fields.port(("Dport",))
    packets, reply_packets = _by_direction(fields, "Pkts")
    size, reply_size = _by_direction(fields, "Bytes")
    if not fields.has("SrcPkts", "DstPkts"):
        # Only the bytes are given by direction. The packets are shared likewise, with one at least where bytes went.
        share = np.rint(packets * (reply_size / np.maximum(size + reply_size, 1))).astype(np.int64)
        reply_packets = np.clip(share, reply_size > 0, np.maximum(packets - (size > 0), 0))
        packets = packets - reply_packets
    both = fields.coded(("State",), _flags_of_state)
    icmp = is_icmp(proto)
    return fields.flows(
        time,
        duration=fields.seconds(("Dur",)) if fields.has("Dur") else fields.until(("LastTime", "ltime"), time),
        src=src,
        dst=dst,
        sport=sport,
        dport=dport,
        proto=proto,
        flags=np.where(icmp, np.where(sport < 0, UNKNOWN, sport & 0xFF), both >> 8),  # ICMP: the code, then the type.
        reply_flags=np.where(icmp, 0, both & 0xFF),
        traits=TWO_WAY if fields.has("SrcPkts", "DstPkts", "SrcBytes", "DstBytes") else 0,
        packets=packets,
        bytes=size,
        reply_packets=reply_packets,
        reply_bytes=reply_size,
    )


def _by_direction(fields: Fields, unit: str) -> tuple[np.ndarray, np.ndarray]:
    """The counts sent and replied, from whichever two of the three columns there are."""
    total, sent, replied = (fields.count((f"{part}{unit}",), UNKNOWN) for part in ("Tot", "Src", "Dst"))
    sent = np.where(sent == UNKNOWN, np.maximum(total - np.maximum(replied, 0), 0), sent)
    return sent, np.where(replied == UNKNOWN, np.maximum(total - sent, 0), replied)


def _flags_of_state(state: str) -> int:
    """`ra -Z b` prints each side's flags, as in S_RA. Of its other states, only a request tells any."""
    sent, has_both, replied = state.partition("_")
    if not has_both:
        return SYN << 8 if state.upper() == "REQ" else UNKNOWN
    return tcp_flags(sent) << 8 | tcp_flags(replied) or UNKNOWN
