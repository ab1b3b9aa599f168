"""From flows to attempts."""

import numpy as np

from burstwatch.agent.addresses import is_ipv4, within
from burstwatch.agent.columns import Column
from burstwatch.agent.detect.acquaintance import Acquaintance
from burstwatch.agent.detect.attempts import Attempts
from burstwatch.agent.detect.conversations import Conversations
from burstwatch.agent.detect.keys import Keys
from burstwatch.agent.detect.recall import Notes
from burstwatch.agent.detect.setting import Setting
from burstwatch.agent.detect.weighing import weigh
from burstwatch.agent.flows import TWO_WAY, UDP, Flows
from burstwatch.config.detect import DetectSettings
from burstwatch.config.schema import parse_network

_GROUP_ADDRESSES = tuple(map(parse_network, ("224.0.0.0/4", "255.255.255.255", "ff00::/8")))
_REVERSED = (("src", "dst"), ("sport", "dport"), ("flags", "reply_flags"))
_REVERSED_COUNTS = (("packets", "reply_packets"), ("bytes", "reply_bytes"))


class Intake:
    """Holds what must be remembered of the traffic in order to weigh it."""

    def __init__(self, keys: Keys) -> None:
        self.acquaintance = Acquaintance()
        self._conversations = Conversations(keys)

    def take(self, flows: Flows, moments: Column, settings: DetectSettings) -> tuple[Attempts, Notes]:
        """The attempts in a block, and the flows that became established in it."""
        flows, flipped = _turned_round(flows)
        turns = self._conversations.follow(flows, moments)
        flows = flows[turns.record]
        src_local, dst_local = within(flows.src, settings.local), within(flows.dst, settings.local)
        standing = self.acquaintance.meet(turns, src_local, dst_local)
        ignored = within(flows.dst, _GROUP_ADDRESSES + settings.allow_targets)
        ignored |= _broadcast(flows, src_local & dst_local, settings)
        if settings.allow_sources:
            ignored |= within(flows.src, settings.allow_sources)
        attempts = weigh(Setting(turns, flows, standing, src_local, dst_local, flipped[turns.record]), ~ignored)
        return attempts, Notes(turns.flow[turns.just_established], turns.moment[turns.just_established])

    def trim(self, moment: int) -> None:
        """Bring the tables back within their limits."""
        self._conversations.trim(moment)
        self.acquaintance.trim(moment)


def _turned_round(flows: Flows) -> tuple[Flows, Column]:
    """Make the side that sent something the source. Zeek takes an unrequested reply's receiver for its first side."""
    flipped = (flows.traits & TWO_WAY != 0) & (flows.packets == 0) & (flows.bytes == 0) & (flows.reply_packets > 0)
    if not flipped.any():
        return flows, flipped
    columns = {}
    for pair in _REVERSED + _REVERSED_COUNTS:
        for name, other in (pair, pair[::-1]):
            columns[name] = np.where(flipped, getattr(flows, other).T, getattr(flows, name).T).T
    return flows.replace(**columns), flipped


def _broadcast(flows: Flows, internal: Column, settings: DetectSettings) -> Column:
    """Datagrams to a subnet's last address. The mask is seldom known, so a neighbour's x.x.x.255 counts as one."""
    found = np.zeros(len(flows), bool)
    at = np.flatnonzero((flows.proto == UDP) | internal)
    src, dst = flows.src.take(at, axis=0), flows.dst.take(at, axis=0)
    neighbour = internal[at] | ((src[:, 1] ^ dst[:, 1]) < 256)
    known = [net for net in settings.local if net.version == 4 and 24 < net.prefixlen < 31]
    last = within(dst, [parse_network(str(net.broadcast_address)) for net in known])
    found[at] = is_ipv4(dst) & neighbour & (last | (dst[:, 1].astype(np.uint8) == 255))
    return found
