"""CICFlowMeter's CSV, under the column names of any of its versions. It counts payload bytes only.

Its flag columns are not read: they join both directions, and most versions fill them from the first packet alone.
"""

from burstwatch.agent.flows import TWO_WAY, Flows
from burstwatch.agent.formats.fields import UNKNOWN, Fields

MARKS = ("Total Fwd Packets", "Tot Fwd Pkts", "Total Fwd Packet")

_BYTES = ("Total Length of Fwd Packets", "TotLen Fwd Pkts", "Total Length of Fwd Packet", "Fwd Packets Length Total")
_REPLY_PACKETS = ("Total Backward Packets", "Tot Bwd Pkts", "Total Bwd packets")
_REPLY_BYTES = tuple(name.replace("Fwd", "Bwd") for name in _BYTES)


def read(fields: Fields) -> Flows:
    """A block of rows as flows."""
    return fields.flows(
        fields.time(("Timestamp",), usual_order="dmy", usual_unit="days"),
        src=fields.address(("Source IP", "Src IP"), "source"),
        dst=fields.address(("Destination IP", "Dst IP"), "destination"),
        duration=fields.seconds(("Flow Duration",), per_second=1e6),
        sport=fields.port(("Source Port", "Src Port")),
        dport=fields.port(("Destination Port", "Dst Port")),
        proto=fields.protocol(("Protocol",)),
        flags=UNKNOWN,
        traits=TWO_WAY,
        packets=fields.count(MARKS),
        bytes=fields.count(_BYTES),
        reply_packets=fields.count(_REPLY_PACKETS),
        reply_bytes=fields.count(_REPLY_BYTES),
    )
