"""What a flood's packets have in common, whatever their sources say."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect.tally import DOMINANT
from burstwatch.agent.flows import ICMP, ICMPV6, TCP, UDP

_NAMES = {ICMP: "ICMP", TCP: "TCP", UDP: "UDP", ICMPV6: "ICMPv6"}


@dataclass(frozen=True)
class Signature:
    """A port of None stands for any."""

    proto: int
    syn: bool = False  # For TCP: the packets that open a connection, or else all the others.
    port: int | None = None
    source_port: int | None = None

    @classmethod
    def of(cls, rows: a.Attempts) -> Self:
        """The signature of the heaviest kind of packet among some attempts."""
        kinds = rows.proto.astype(np.intp) * 2 + _opens(rows)
        kind = int(np.bincount(kinds, rows.weight).argmax())
        proto, syn = divmod(kind, 2)
        rows = rows[(kinds == kind) & (rows.form != a.FRAGMENT_FORM)]
        if proto not in (TCP, UDP) or not len(rows):
            return cls(proto)
        port, source_port = _dominant(rows.dport, rows.weight), _dominant(rows.sport, rows.weight)
        reflected = 2 * rows.weight[rows.form == a.REFLECTED_FORM].sum() > rows.weight.sum()
        # The port that the attacker cannot change at will: the reflectors', or else that of the service under attack.
        if source_port and (reflected or not port):
            return cls(proto, bool(syn), source_port=source_port)
        return cls(proto, bool(syn), port)

    @property
    def any_port(self) -> "Signature":
        """The same kind of packet, whatever its ports."""
        return Signature(self.proto, self.syn)

    def covers(self, rows: a.Attempts) -> Column:
        """Which rows match. The kernel judges a fragment with the rest of its datagram, so any port may be its own."""
        ports = np.ones(len(rows), bool)
        for wanted, column in ((self.port, rows.dport), (self.source_port, rows.sport)):
            if wanted:
                ports &= column == wanted
        found: Column = (rows.proto == self.proto) & (_opens(rows) == self.syn)
        found &= ports | (rows.form == a.FRAGMENT_FORM)
        return found

    def __str__(self) -> str:
        name = "SYNs" if self.syn else _NAMES.get(self.proto, f"IP protocol {self.proto}")
        if self.source_port:
            return f"{name} from port {self.source_port}"
        return f"{name} to port {self.port}" if self.port else name


def _opens(rows: a.Attempts) -> Column:
    opens: Column = (rows.proto == TCP) & ((rows.form == a.SYN_FORM) | (rows.form == a.CONNECTION_FORM))
    return opens


def _dominant(ports: Column, weight: Column) -> int | None:
    totals = np.bincount(ports, weight)
    return int(totals.argmax()) or None if totals.max() >= DOMINANT * weight.sum() else None
