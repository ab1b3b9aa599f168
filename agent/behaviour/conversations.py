"""Flows of any source as conversations, each seen from the side of a local host."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from burstwatch.agent import flows as f
from burstwatch.agent.addresses import is_ipv4, within
from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.detect.groups import Groups, changes
from burstwatch.agent.detect.keys import fraction
from burstwatch.config.schema import Network, parse_network
from burstwatch.sketches.hashing import combine, mix

# What one side has done.
SENT = 0x01  # Anything at all.
SPOKE = 0x02  # More than a refusal.
ACKED = 0x04  # Went past a TCP handshake's first step. Other protocols have none.
CALLED = 0x08  # Is known to have begun it.
EDGE = 0x10  # Opened or closed it, for all that we can tell.
SAMPLED = 0x20  # Its silence proves nothing.

_NOBODY = tuple(map(parse_network, ("224.0.0.0/3", "0.0.0.0/32", "ff00::/8", "::/128")))
_ECHO_REQUESTS = {f.ICMP: 8, f.ICMPV6: 128}
_ECHO_REPLIES = {f.ICMP: 0, f.ICMPV6: 129}
# When room is short, a host that is followed keeps so many conversations for each one that another address keeps.
_FOLLOWED_SHARE = 64
# Bytes in a window. A conversation this heavy is kept whatever its draw, since one alone can be a whole upload.
_HEAVY_BYTES = 1 << 16


@dataclass(frozen=True, eq=False)
class Conversations(Columns):
    """Each row counts in the windows from `first` to `last`. Its bytes and packets are those of one window."""

    first: Column
    last: Column
    began: Column  # In the traffic's time. A late record counts in later windows than these.
    ended: Column
    host: Column
    peer: Column
    host_port: Column
    peer_port: Column
    proto: Column
    host_did: Column
    peer_did: Column
    sent: Column
    received: Column
    packets: Column
    kept: Column  # The share of the host's conversations that there was room for.

    @classmethod
    def of(cls, flows: f.Flows, first: Column, last: Column, share: Column) -> Self:
        """With each source as the host. `share` of a record falls in each of its windows."""
        two_way = flows.traits & f.TWO_WAY != 0
        replied = two_way & ((flows.reply_packets > 0) | (flows.reply_bytes > 0) | (flows.reply_flags > 0))
        opens = ((flows.proto == f.TCP) & (flows.flags & (f.SYN | f.ACK) == f.SYN)) | _is(flows, _ECHO_REQUESTS)
        scale = share * flows.sampling
        rows = cls(
            first=first,
            last=last,
            began=flows.time,
            ended=flows.time + flows.duration,
            host=flows.src,
            peer=flows.dst,
            host_port=flows.sport,
            peer_port=flows.dport,
            proto=flows.proto,
            host_did=_deeds(flows, flows.flags) | _mark(two_way | opens, CALLED),
            peer_did=_deeds(flows, flows.reply_flags) * replied,
            sent=scale * flows.bytes.clip(min=0),
            received=scale * flows.reply_bytes.clip(min=0),
            packets=scale * flows.packets.clip(min=0) + scale * flows.reply_packets.clip(min=0),
            kept=np.ones(len(flows)),
        )
        # ICMP's errors and IPv6's neighbour discovery are no conversations.
        icmp = (flows.proto == f.ICMP) | (flows.proto == f.ICMPV6)
        other = icmp & ~opens & ~_is(flows, _ECHO_REPLIES) & (flows.traits & f.NO_FLAGS == 0)
        return rows[~other] if other.any() else rows

    def of_local_hosts(self, local: Sequence[Network]) -> Self:
        """Each row once for each of its ends that is local. Multicast and broadcast are left out."""
        to_local = within(self.peer, local)
        broadcast = to_local & is_ipv4(self.peer) & (self.proto == f.UDP) & (self.peer[:, 1] & np.uint64(255) == 255)
        real = ~(broadcast | within(self.peer, _NOBODY) | within(self.host, _NOBODY))
        back = self[real & to_local]
        pairs = (("host", "peer"), ("host_port", "peer_port"), ("host_did", "peer_did"), ("sent", "received"))
        turned = {mine: getattr(back, theirs) for pair in pairs for mine, theirs in (pair, pair[::-1])}
        return self.join([self[real & within(self.host, local)], back.replace(**turned)])

    def keys(self) -> Column:
        """A key for each conversation."""
        return combine(*self.host.T, *self.peer.T, self.host_port, self.peer_port, self.proto)

    def merged(self, *, spans: bool = True) -> Self:
        """One row for each conversation, and for each span of windows if `spans`."""
        if not len(self):
            return self
        keys = combine(self.keys(), self.first, self.last) if spans else self.keys()
        order = keys.argsort()
        starts = np.flatnonzero(changes(keys[order]))
        ways = {
            np.minimum: ("first", "began", "kept"),
            np.maximum: ("last", "ended"),
            np.bitwise_or: ("host_did", "peer_did"),
            np.add: ("sent", "received", "packets"),
        }
        sums = {name: way.reduceat(getattr(self, name)[order], starts) for way, names in ways.items() for name in names}
        return self[order[starts]].replace(**sums)

    def draws(self) -> Column:
        """A number from 0 to 1 for each conversation. When room is short, the lowest stay."""
        return np.where(self.sent + self.received >= _HEAVY_BYTES, 0, fraction(mix(self.keys())))

    def thinned(self, room: int, followed: Column) -> Self:
        """At most `room` rows, taken from the hosts that have most: one host's flood leaves the others whole."""
        if len(self) <= room:
            return self
        hosts, draws = Groups(host_keys(self.host)), self.draws()
        order = np.lexsort([draws, hosts.of])
        rank = np.empty(len(self))
        rank[order] = np.arange(len(self)) - hosts.of[order].searchsorted(hosts.of[order])
        turn = (rank + 1) * np.where(np.isin(hosts.keys, followed), 1, _FOLLOWED_SHARE)[hosts.of] + draws
        stay, leave = np.split(turn.argpartition(room), [room])
        kept = np.ones(len(hosts))
        np.minimum.at(kept, hosts.of[leave], np.where(draws[leave] > 0, draws[leave], 1))
        return self.replace(kept=np.minimum(self.kept, kept[hosts.of]))[stay]


def host_keys(addresses: Column) -> Column:
    """A key for each address."""
    return combine(*addresses.T)


def _mark(where: Column, mark: int) -> Column:
    marks: Column = where * np.uint8(mark)
    return marks


def _is(flows: f.Flows, types: dict[int, int]) -> Column:
    found: Column = np.logical_or.reduce([(flows.proto == proto) & (flows.flags == n) for proto, n in types.items()])
    return found


def _deeds(flows: f.Flows, flags: Column) -> Column:
    """What the side that sent these flags has done."""
    flagless = (flows.proto != f.TCP) | (flows.traits & f.NO_FLAGS != 0)
    spoke = flagless | (flags & f.RST == 0) | (flags & (f.SYN | f.PSH | f.FIN) != 0)
    # In a record, ACK beside SYN may be a later packet's. In a packet it is only the handshake's second step.
    handshake = (flows.traits & f.PACKET != 0) & (flags & f.SYN != 0)
    acked = flagless | (spoke & (flags & f.ACK != 0) & ~handshake)
    edge = flagless | (flags & (f.SYN | f.FIN | f.RST) != 0)
    sampled = flows.sampling > 1
    deeds: Column = _mark(spoke, SPOKE) | _mark(acked, ACKED) | _mark(edge, EDGE) | _mark(sampled, SAMPLED)
    deeds |= np.uint8(SENT)
    return deeds
