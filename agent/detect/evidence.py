"""What the detector tells its add-ons about the attempts that it has counted."""

from dataclasses import dataclass
from typing import Self

from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.detect.attempts import UNANSWERED, Attempts


@dataclass(frozen=True, eq=False)
class Evidence(Columns):
    """Attempts by flow and tick, scaled for sampling. Backscatter, multicast and allowed hosts are left out."""

    tick: Column  # The whole epoch second that the attempts belong to. Flow records make it lag and fall.
    src: Column
    dst: Column
    port: Column
    proto: Column
    unanswered: Column
    answered: Column  # New flows that were answered, or that the source cannot show to be unanswered.

    @classmethod
    def of(cls, rows: Attempts) -> Self:
        """The evidence in rows that have had their time to be answered."""
        unanswered = rows.weight_if(UNANSWERED)
        return cls(rows.tick, rows.src, rows.dst, rows.dport, rows.proto, unanswered, rows.weight - unanswered)
