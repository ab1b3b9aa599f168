"""What the detector tells its add-ons about the attempts that it has counted."""

from dataclasses import dataclass

from burstwatch.agent.columns import Column, Columns


@dataclass(frozen=True, eq=False)
class Evidence(Columns):
    """Attempts by flow and tick, scaled for sampling. Backscatter, multicast and allowed hosts are left out."""

    tick: Column  # The whole epoch second that the attempts belong to. Flow records make it lag and fall.
    src: Column
    dst: Column
    port: Column
    proto: Column
    unanswered: Column  # Negative where an answer came a tick late: add up first, then clip at zero.
    answered: Column  # New flows that were answered, or that the source cannot show to be unanswered.
