"""Floods of flows that were answered, or may have been. They need a history, or a target with no sign of life."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect import spans
from burstwatch.agent.detect.baseline import View, surprise
from burstwatch.agent.detect.burst import MOST_MEMBERS, Burst
from burstwatch.agent.detect.groups import Groups, distinct, heaviest
from burstwatch.agent.detect.keys import NEAR
from burstwatch.agent.detect.levels import FEWEST_DOUBTFUL, FEWEST_SAMPLES
from burstwatch.agent.detect.pressure import Pressure
from burstwatch.agent.detect.standards import Standards
from burstwatch.agent.flows import TCP

# Answered attempts alarm at so many times the usual rate.
MANY_TIMES = 4
# Doubtful flows are a flood if the target's signs of life are fewer than this share of them.
LIFELESS_SHARE = 0.02
# Sources, where the feed samples both directions. A working host sends a packet for every two that it gets, so it
# goes unseen among so many in about one tick of 600.
FEWEST_WITNESSED = 16
# Sources that make a crowd on an idle host.
FEWEST_CALLERS = 16
# Of all the attempts in a tick.
ALONE_SHARE = 0.95


@dataclass(frozen=True)
class Served:
    """Judges the hosts that no unanswered flood has claimed."""

    standards: Standards
    pressure: Pressure
    brief: bool

    def on_hosts(self) -> Iterator[Burst]:
        """Floods that one host shows."""
        pressure, floor = self.pressure, self.standards.levels.floor
        served = pressure.hosts.sum(pressure.other)
        busy = (served + pressure.hosts.sum(pressure.failed) >= floor) & (served >= floor / 2) & ~pressure.claimed
        for host in heaviest(np.flatnonzero(busy), served)[:MOST_MEMBERS, None]:
            if burst := self._on_host(host):
                pressure.claim(host)
                yield burst

    def on_networks(self) -> Iterator[Burst]:
        """Floods that a sample shows to be spread over a /24 or /64 whose hosts send nothing."""
        pressure, rows, keys = self.pressure, self.pressure.rows, self.standards.keys
        floor = self.standards.levels.near_floor
        witnessed = rows.marked(a.WITNESSED) & ~pressure.claimed[pressure.hosts.of]
        if np.count_nonzero(witnessed) < FEWEST_DOUBTFUL:
            return
        networks, senders = Groups(keys.networks(pressure.addresses(), NEAR)), keys.networks(rows.src, NEAR)
        counts = networks.sum(pressure.hosts.sum(witnessed))
        for network in heaviest(np.flatnonzero(counts >= FEWEST_DOUBTFUL), counts)[:MOST_MEMBERS, None]:
            hosts = np.flatnonzero((networks.of == network) & ~pressure.claimed)
            at = pressure.rows_on(hosts, pressure.other + pressure.failed)
            rate, usual = self._rate(at), self.standards.usual(View.NETWORK, networks.keys[network], floor)
            extent = spans.extent(rows.dst[at], rows.weight[at])
            burst = Burst("network", [extent], at, rate, usual, {"midas-f": surprise(rate, usual)})
            silent = self._lifeless(at, senders == networks.keys[network]) and self._witnesses(at) >= FEWEST_DOUBTFUL
            if silent and rate >= floor and self.standards.surprising(burst):
                pressure.claim(hosts)
                yield burst

    def _on_host(self, host: Column) -> Burst | None:
        standards, pressure, rows = self.standards, self.pressure, self.pressure.rows
        key, at = pressure.hosts.keys[host], pressure.rows_on(host, pressure.other + pressure.failed)
        rate, (usual, known) = self._rate(at), standards.baseline.served(key)
        if standards.remembers and rate < MANY_TIMES * usual:
            return None
        doubtful = rows.outcome[at] == a.DOUBTFUL
        sure, unsure = (pressure.samples(at[chosen], pressure.other) for chosen in (~doubtful, doubtful))
        seen_enough = sure / FEWEST_SAMPLES + unsure / FEWEST_DOUBTFUL >= 1
        lifeless = self._lifeless(at, rows.src_key == key) or self._attack_alone(at)
        if not seen_enough and not (lifeless and self._witnesses(at) >= FEWEST_WITNESSED):
            return None
        if standards.remembers and not known and not lifeless and not self._woken(at):
            standards.baseline.accept(key, rate)
            return None
        scores, overwhelming = {"midas-f": surprise(rate, usual)}, lifeless and self.brief
        burst = Burst("host", pressure.members(host), at, rate, usual, scores, not lifeless, overwhelming)
        return burst if (lifeless or rate >= self._floor(at)) and standards.surprising(burst) else None

    def _woken(self, at: Column) -> bool:
        """Outsiders rush a host that has long been idle. A few at a modest rate may be loading a page."""
        rows, weight = self.pressure.rows, self.pressure.other
        theirs = at[(rows.marks[at] & (a.OURS | a.GUESSED) == 0) & (rows.outcome[at] == a.ANSWERED)]
        rate = weight[theirs].sum()
        rush = len(distinct(rows.src_key[theirs])) >= FEWEST_CALLERS or rate >= self.standards.levels.overwhelming
        return bool(self.standards.baseline.knows_the_idle and rush and 2 * rate > weight[at].sum())

    def _floor(self, at: Column) -> float:
        rows, weight, levels = self.pressure.rows, self.pressure.other[at], self.standards.levels
        if 2 * weight[rows.proto[at] == TCP].sum() < weight.sum():
            return levels.lookup_floor
        # A doubtful flow from outside may be the far half of a local page load.
        ours = (rows.marks[at] & a.OURS != 0) | (rows.outcome[at] == a.DOUBTFUL)
        return levels.connection_floor if 2 * weight[ours].sum() >= weight.sum() else levels.floor

    def _rate(self, at: Column) -> float:
        return float(self.pressure.other[at].sum() + self.pressure.failed[at].sum())

    def _lifeless(self, at: Column, its_own: Column) -> bool:
        """Life is a flow known to be answered, a sampled SYN, or a flow of the target's own that a sample caught."""
        rows, other = self.pressure.rows, self.pressure.other
        doubtful = rows.outcome[at] == a.DOUBTFUL
        knocks = at[(rows.marks[at] & a.GUESSED != 0) & (rows.form[at] == a.SYN_FORM)]
        life = other[at[~doubtful]].sum() + self.pressure.failed[knocks].sum()
        life += other[its_own & rows.marked(a.WITNESSED)].sum()
        return bool(life < LIFELESS_SHARE * other[at[doubtful]].sum())

    def _attack_alone(self, at: Column) -> bool:
        """The feed holds nothing but queries to one host, or nothing but replies. A real server's would show both."""
        rows = self.pressure.rows
        at = at[rows.marks[at] & a.UNPROVEN != 0]
        replies = rows.form[at] == a.REFLECTED_FORM
        alike = max(rows.weight[at[replies]].sum(), rows.weight[at[~replies]].sum())
        return bool(alike >= ALONE_SHARE * rows.weight.sum())

    def _witnesses(self, at: Column) -> int:
        rows = self.pressure.rows
        return len(distinct(rows.src_key[at[rows.marks[at] & a.WITNESSED != 0]]))
