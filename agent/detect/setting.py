"""What is known of a block's turns when they are weighed."""

from dataclasses import dataclass

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.acquaintance import Standing
from burstwatch.agent.detect.conversations import Turns
from burstwatch.agent.flows import Flows


@dataclass(frozen=True)
class Setting:
    """`flows` has one of each turn's records."""

    turns: Turns
    flows: Flows
    standing: Standing
    src_local: Column
    dst_local: Column
    flipped: Column  # A two-way record with nothing from its supposed first side, turned round.
