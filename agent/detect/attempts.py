"""The unit of evidence: a new flow, or packets that nobody asked for."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.incident import Kind

# Outcomes.
UNANSWERED = 0
ANSWERED = 1
DOUBTFUL = 2  # The feed could not have shown an answer.

# Marks.
FAMILIAR = 0x01  # From a real host that the target or this network knows.
LOOKUP = 0x02  # Shaped like a familiar host's DNS query.
PROBE = 0x04  # Small and unanswered, as a scanner's packets are.
RESPONSE = 0x08  # In the form of a response, though we saw no request.
OPENS = 0x10  # The side that began a new flow.
GUESSED = 0x20  # The outcome rests on a sample or a port number, not on proof.
RECORD = 0x40  # From a flow record, so more of its tick may come much later.
FLAGGED = 0x80  # Part of a burst, and so never learnt.
WITNESSED = 0x100  # Doubtful, in a sample of both directions: the target's own traffic would show beside it.
OURS = 0x200  # From a local address.
LATE = 0x400  # Answered only after an earlier tick had counted it as unanswered.
UNPROVEN = 0x800  # Taken as answered, in a feed that has shown no conversation, and may hold an attack alone.

# Forms. The first six index KINDS; a fragment belongs to whatever comes with it.
SYN_FORM, ACK_FORM, UDP_FORM, ICMP_FORM, REFLECTED_FORM, CONNECTION_FORM, FRAGMENT_FORM = range(7)
KINDS: tuple[Kind, ...] = ("syn_flood", "ack_flood", "udp_flood", "icmp_flood", "amplification", "connection_flood")

_DTYPES = {
    np.int64: ("due", "tick"),
    np.uint64: ("flow", "src", "dst", "src_key", "dst_key"),
    np.uint16: ("sport", "dport", "marks"),
    np.uint8: ("proto", "form", "outcome"),
    np.float64: ("first", "last", "weight", "packets", "bytes", "scale"),
}


@dataclass(frozen=True, eq=False)
class Attempts(Columns):
    """One row for each flow's attempts in each tick."""

    due: Column  # The moment when the row is judged. Until then an answer may still come.
    tick: Column
    first: Column  # Times.
    last: Column
    flow: Column
    src: Column
    dst: Column
    src_key: Column
    dst_key: Column
    sport: Column
    dport: Column
    proto: Column
    form: Column
    outcome: Column
    marks: Column
    weight: Column  # How many attempts. This, `packets` and `bytes` are already multiplied by `scale`.
    packets: Column
    bytes: Column
    scale: Column  # How many rows like it this one stands for, after sampling and thinning.

    def marked(self, mark: int) -> Column:
        """Which rows have `mark`."""
        found: Column = self.marks & mark != 0
        return found

    def weight_if(self, outcome: int) -> Column:
        """The weight of the rows with `outcome`, and 0 for the others."""
        weight: Column = self.weight * (self.outcome == outcome)
        return weight

    def scaled(self, factor: Column) -> Self:
        """Each row standing for `factor` times as much."""
        return self.replace(**{name: getattr(self, name) * factor for name in ("weight", "packets", "bytes", "scale")})

    @classmethod
    def empty(cls) -> Self:
        """No attempts."""
        shapes = {"src": (0, 2), "dst": (0, 2)}
        return cls(**{name: np.empty(shapes.get(name, 0), kind) for kind, names in _DTYPES.items() for name in names})
