"""A router shows each forwarded packet twice: as it arrives, and as it leaves. This finds the copy to leave out.

Copies are matched by flow and weighed in bytes, since offloading merges and splits packets on the way through.
The copy that is kept is the one that names the LAN host:

    what the two copies share   what the router did                    kept
    both ends                   routed or bridged it                   the arriving one
    the destination             hid the source (an upload)             the arriving one
    the source                  changed the destination (a download)   the leaving one

A packet with no match is the gateway's own, or was dropped by its firewall, and is kept.
"""

import secrets
from dataclasses import dataclass
from typing import Self

import numpy as np

from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.flows import Flows
from burstwatch.agent.sources.chance import uniform

# A full queue drops part of a download, and that part is no flood on the gateway. Below this share of bytes
# forwarded, it is the firewall that drops them.
MIN_FORWARDED_SHARE = 0.25
MAX_REMEMBERED = 4096  # Packets that arrived in earlier batches, and may still be queued.
QUEUE_SECONDS = 1.0  # The longest that a bloated queue holds one.

# Secret, so that nobody can hide a flood behind another flow's key.
_HIGH, _LOW, _PORT, _PAIR = (np.uint64(secrets.randbits(64) | 1) for _ in range(4))


@dataclass(frozen=True, eq=False)
class _Sightings(Columns):
    time: Column
    source: Column  # A key for the address, port and protocol.
    destination: Column
    bytes: Column
    leaving: Column
    routed: Column  # Both ends matched, so it explains no other packet.

    @classmethod
    def of(cls, flows: Flows, leaving: Column) -> Self:
        source, destination = _key(flows.src, flows.sport, flows.proto), _key(flows.dst, flows.dport, flows.proto)
        return cls(flows.time, source, destination, flows.bytes, leaving, np.zeros(len(flows), bool))


class Forwarding:
    """Finds the second copies in a stream of packets from one or more interfaces."""

    def __init__(self) -> None:
        self._earlier = _Sightings.of(Flows.empty(), np.zeros(0, bool))

    def originals(self, flows: Flows, leaving: Column, count: int) -> Column:
        """Which of the first `count` packets to keep. The rest are a look ahead, and must be given again."""
        old = len(self._earlier)
        seen = _Sightings.join([self._earlier, _Sightings.of(flows, leaving)])
        copy, routed = np.zeros(len(seen), bool), seen.routed.copy()
        if seen.leaving.any() and not seen.leaving.all():
            self._match(seen, old, copy, routed)
        if count:
            recent = seen.time[: old + count] > flows.time[count - 1] - QUEUE_SECONDS
            arrived = np.flatnonzero(recent & ~seen.leaving[: old + count])
            self._earlier = seen.replace(routed=routed)[arrived[-MAX_REMEMBERED:]]
        return ~copy[old : old + count]

    def _match(self, seen: _Sightings, old: int, copy: Column, routed: Column) -> None:
        arrived, left = _totals(seen.source * _PAIR + seen.destination, seen.bytes, seen.leaving)
        routed |= (arrived > 0) & (left > 0)
        copy |= routed & seen.leaving
        matched = routed.copy()

        rows = np.flatnonzero(~matched)
        arrived, left = _totals(seen.destination[rows], seen.bytes[rows], seen.leaving[rows])
        rows = rows[(left > 0) & (arrived >= left * MIN_FORWARDED_SHARE)]
        matched[rows], copy[rows] = True, seen.leaving[rows]

        rows = np.flatnonzero(~matched[old:]) + old
        arrived, left = _totals(seen.source[rows], seen.bytes[rows], seen.leaving[rows])
        passed = np.flatnonzero((left > 0) & ~seen.leaving[rows])
        share = left[passed] / np.maximum(arrived[passed], 1)
        # Where the firewall lets a little through, only that much is a copy.
        copy[rows[passed]] = (share >= MIN_FORWARDED_SHARE) | (uniform(len(share)) < share)


def _key(address: Column, port: Column, proto: Column) -> Column:
    key: Column = (
        address[:, 0] * _HIGH + address[:, 1] * _LOW + (port.astype(np.uint64) << np.uint64(8) | proto) * _PORT
    )
    key ^= key >> np.uint64(32)
    return key


def _totals(keys: Column, sizes: Column, leaving: Column) -> tuple[Column, Column]:
    """For each packet, the bytes that arrived and the bytes that left with its key."""
    first = _leaders(keys) * 2
    totals = np.bincount(first + leaving, sizes, 2 * len(keys))
    return totals[first], totals[first + 1]


def _leaders(keys: Column) -> Column:
    """For each key, one position that it shares with its equals. A hash table settles most, and a sort the rest."""
    bits = len(keys).bit_length() + 2
    slots = (keys >> np.uint64(64 - bits)).astype(np.intp)
    table = np.empty(1 << bits, np.int32)
    table[slots] = np.arange(len(keys), dtype=np.int32)
    leaders = table[slots].astype(np.intp)
    if len(ousted := np.flatnonzero(keys[leaders] != keys)):
        _, first, group = np.unique(keys[ousted], return_index=True, return_inverse=True)
        leaders[ousted] = ousted[first[group]]
    return leaders
