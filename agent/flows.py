"""The one batch type that every source yields."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from burstwatch.agent.columns import Column, Columns

# IP protocol numbers.
ICMP, TCP, UDP, ICMPV6 = 1, 6, 17, 58

# TCP flags, as on the wire.
FIN, SYN, RST, PSH, ACK = 0x01, 0x02, 0x04, 0x08, 0x10

# Traits: what a record is, and so what it can prove. With neither of the first two, it sums one direction of a flow.
PACKET = 0x01  # One captured or sampled packet.
TWO_WAY = 0x02  # Covers both directions: `src` began the flow, and the reply columns are meaningful.
FRAGMENT = 0x04  # A later IP fragment, which has no ports.
NO_FLAGS = 0x08  # The source did not give the TCP flags or the ICMP type, or the snap length cut them off.
CONTINUED = 0x10  # Further counts of a flow that an earlier record already reported.

_DTYPES = {
    "time": np.float64,
    "duration": np.float64,
    "src": np.uint64,
    "dst": np.uint64,
    "sport": np.uint16,
    "dport": np.uint16,
    "proto": np.uint8,
    "flags": np.uint8,
    "reply_flags": np.uint8,
    "traits": np.uint8,
    "packets": np.int64,
    "bytes": np.int64,
    "reply_packets": np.int64,
    "reply_bytes": np.int64,
    "sampling": np.uint32,
}


@dataclass(frozen=True, eq=False)
class Flows(Columns):
    """Packets or flow records, in the order in which they arrived. Counts are as written, before sampling."""

    time: Column  # When the record began, in epoch seconds. Always finite.
    duration: Column  # Seconds; 0 for a packet.
    src: Column  # Shape (n, 2): see `addresses`.
    dst: Column
    sport: Column  # 0 where the protocol has no ports, ICMP included.
    dport: Column
    proto: Column
    flags: Column  # TCP: the union of the flags that `src` sent. ICMP and ICMPv6: the type.
    reply_flags: Column
    traits: Column
    packets: Column  # 0 where the source does not count them.
    bytes: Column  # IP bytes.
    reply_packets: Column
    reply_bytes: Column
    sampling: Column  # N of 1-in-N.

    @classmethod
    def of(cls, time: ArrayLike, **columns: ArrayLike) -> Self:
        """Build a batch. A scalar stands for a whole column; `packets` and `sampling` default to 1, the rest to 0."""
        given = {"packets": 1, "sampling": 1, "time": time, **columns}
        rows = np.size(time)
        built = {}
        for name in _DTYPES.keys() | given.keys():
            shape = (rows, 2) if name in ("src", "dst") else (rows,)
            column = np.asarray(given.get(name, 0)).astype(_DTYPES[name], copy=False)
            built[name] = column if column.shape == shape else np.broadcast_to(column, shape)
        return cls(**built)

    @classmethod
    def empty(cls) -> Self:
        """A batch with no rows."""
        return cls.of(time=[])
