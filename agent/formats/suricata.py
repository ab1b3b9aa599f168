"""The flow events of Suricata's eve.json. Its byte counts include the link header."""

import numpy as np

from burstwatch.agent.flows import TWO_WAY, Flows
from burstwatch.agent.formats.fields import UNKNOWN, Fields, is_icmp, whole_number

MARKS = ("flow.pkts_toserver",)


def read(fields: Fields) -> Flows:
    """A block of rows as flows."""
    time = fields.time(("flow.start", "timestamp"))  # `timestamp` is when the event was written.
    src, dst = fields.address(("src_ip",), "source"), fields.address(("dest_ip",), "destination")
    proto = fields.protocol(("proto",))
    sent, replied = (fields.coded((f"tcp.tcp_flags_{way}",), _hexadecimal) for way in ("ts", "tc"))
    # Suricata keeps flags only for a session that it tracks, and writes zeros for one that it picked up midway.
    sent = np.where((sent <= 0) & (replied <= 0), UNKNOWN, sent)
    icmp = is_icmp(proto)
    return fields.flows(
        time,
        duration=fields.until(("flow.end",), time),
        src=src,
        dst=dst,
        sport=fields.port(("src_port",)),
        dport=fields.port(("dest_port",)),
        proto=proto,
        flags=np.where(icmp, fields.count(("icmp_type",), UNKNOWN, 0xFF), sent),
        reply_flags=np.where(icmp, fields.count(("response_icmp_type",), 0, 0xFF), replied),
        traits=TWO_WAY,
        packets=fields.count(("flow.pkts_toserver",)),
        bytes=fields.count(("flow.bytes_toserver",)),
        reply_packets=fields.count(("flow.pkts_toclient",)),
        reply_bytes=fields.count(("flow.bytes_toclient",)),
    )


def _hexadecimal(cell: str) -> int:
    return whole_number(f"0x{cell}", 0xFF)
