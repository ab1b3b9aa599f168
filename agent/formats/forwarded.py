"""Counts a packet once in a capture of `any` interface, which shows it at each interface that it crosses."""

from dataclasses import dataclass

import numpy as np

from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.flows import Flows
from burstwatch.agent.formats.frames import Packets
from burstwatch.agent.formats.gather import gather
from burstwatch.agent.formats.links import COOKED, COOKED_V2

# How far a copy may trail its original. It is captured after the outgoing queue, which a full uplink makes this long.
_WINDOW_SECONDS = 0.5
_WINDOW_PACKETS = 8192

_COOKED_V1 = np.dtype([("direction", ">u2")])
_COOKED_V2 = np.dtype([("protocol", ">u4"), ("interface", ">u4"), ("hardware", ">u2"), ("direction", "u1")])
_OUTGOING = 4


@dataclass(frozen=True, eq=False)
class _Sightings(Columns):
    """Where each packet was seen, and what identifies it."""

    by_source: Column  # Equal for a packet and its copy unless NAT rewrote the source.
    by_destination: Column
    outgoing: Column
    interface: Column  # 0 in the first version of the cooked header.
    clock: Column  # The latest time so far.
    copy: Column


class ForwardedOnce:
    """Drops the copies from a stream of packets, holding back the newest until their copies have had time to come.

    What is kept has the source that came in and the destination that went out, and so names the host behind NAT.
    """

    def __init__(self) -> None:
        self._flows = Flows.empty()
        self._seen: _Sightings | None = None

    def decode(self, packets: Packets) -> Flows:
        """Take the next packets, and return those that are now settled."""
        link = packets.frames.link
        if not len(packets.flows) or (self._seen is None and not np.any((link == COOKED) | (link == COOKED_V2))):
            return packets.flows
        new = _sight(packets, self._seen.clock[-1] if self._seen else -np.inf)
        seen = _Sightings.join([self._seen, new]) if self._seen else new
        flows = Flows.join([self._flows, packets.flows])
        flows, seen = _merge_copies(flows, seen, first_new=len(self._flows))
        in_window = int(np.searchsorted(seen.clock, seen.clock[-1] - _WINDOW_SECONDS))
        settled = max(in_window, len(flows) - _WINDOW_PACKETS)
        self._flows, self._seen = flows[settled:], seen[settled:]
        return flows[:settled][~seen.copy[:settled]]

    def finish(self) -> Flows:
        """The packets that were held back."""
        return self._flows[~self._seen.copy] if self._seen else self._flows


def _sight(packets: Packets, clock: float) -> _Sightings:
    frames, flows = packets.frames, packets.flows
    start, link = frames.start[packets.rows], np.broadcast_to(frames.link, len(frames.start))[packets.rows]
    v1, v2 = gather(frames.buffer, start, _COOKED_V1), gather(frames.buffer, start, _COOKED_V2)
    marks = packets.marks()
    return _Sightings(
        by_source=_key(marks, flows.src, flows.sport),
        by_destination=_key(marks, flows.dst, flows.dport),
        outgoing=np.where(link == COOKED, v1["direction"], v2["direction"] * (link == COOKED_V2)) == _OUTGOING,
        interface=v2["interface"].astype(np.int64) * (link == COOKED_V2),
        clock=np.maximum.accumulate(np.maximum(flows.time, clock)),
        copy=np.zeros(len(flows), bool),
    )


def _key(marks: Column, address: Column, port: Column) -> Column:
    key = marks
    for part in (address[:, 0], address[:, 1], port):
        key = (key ^ key >> np.uint64(29) ^ part) * np.uint64(0xBF58476D1CE4E5B9)
    return key


def _merge_copies(flows: Flows, seen: _Sightings, first_new: int) -> tuple[Flows, _Sightings]:
    copy, everything = seen.copy.copy(), np.ones(len(flows), bool)
    is_new = np.arange(len(flows)) >= first_new
    if seen.interface.min() < seen.interface.max():
        # A bridge or a VLAN is made after its port, so a packet climbs the interface numbers on its way in, and
        # descends them on its way out. A flood of identical packets on one interface does neither.
        later, earlier = _repeats(seen.by_source + seen.by_destination + seen.outgoing, seen, everything, is_new)
        climb = seen.interface[later] - seen.interface[earlier]
        copy[later[np.where(seen.outgoing[later], climb < 0, climb > 0)]] = True
    arrived, sent = ~seen.outgoing & ~copy, seen.outgoing & ~copy & is_new
    if sent.any():
        later, earlier = _repeats(seen.by_source, seen, arrived, sent)
        copy[later] = True
        dst, dport = flows.dst.copy(), flows.dport.copy()
        dst[earlier], dport[earlier] = dst[later], dport[later]
        flows = flows.replace(dst=dst, dport=dport)
        copy[_repeats(seen.by_destination, seen, arrived, sent & ~copy)[0]] = True
    return flows, seen.replace(copy=copy)


def _repeats(key: Column, seen: _Sightings, original: Column, candidate: Column) -> tuple[Column, Column]:
    """Pair each candidate with the nearest original before it that has the same key, if that is in the window."""
    rows = np.flatnonzero(original | candidate)
    # With the position in its low bits, a plain sort of the key is stable, and several times as fast as an argsort.
    position_bits = np.uint64(32)
    ordered = np.sort(
        (key[rows] * np.uint64(0x9E3779B97F4A7C15)) >> position_bits << position_bits | rows.astype(np.uint64)
    )
    rows = (ordered & np.uint64(0xFFFFFFFF)).astype(np.intp)
    nearest = np.maximum.accumulate(np.where(original[rows], np.arange(len(rows)), 0))
    later, earlier = rows[1:], rows[nearest[:-1]]
    paired = candidate[later] & original[earlier] & (key[later] == key[earlier])
    later, earlier = later[paired], earlier[paired]
    close = (later - earlier <= _WINDOW_PACKETS) & (seen.clock[earlier] >= seen.clock[later] - _WINDOW_SECONDS)
    return later[close], earlier[close]
