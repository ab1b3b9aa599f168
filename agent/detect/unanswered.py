"""Floods that nobody asked for: on a host, on a network, and on a scattered group of hosts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import spans
from burstwatch.agent.detect.attempts import ANSWERED
from burstwatch.agent.detect.baseline import View, surprise
from burstwatch.agent.detect.burst import MOST_MEMBERS, Burst, Scope
from burstwatch.agent.detect.crowds import CROWD_OF_HOSTS, MOST_BURSTS, STANDS_OUT
from burstwatch.agent.detect.dense import dense_blocks
from burstwatch.agent.detect.groups import Groups, heaviest
from burstwatch.agent.detect.keys import WIDE
from burstwatch.agent.detect.levels import FEWEST_DOUBTFUL, FEWEST_SAMPLES
from burstwatch.agent.detect.pressure import Pressure
from burstwatch.agent.detect.standards import Standards

# A many-to-many burst has at least so many targets, each tried by so many sources.
GROUP_TARGETS, GROUP_SOURCES = 4, 3


@dataclass(frozen=True)
class Unanswered:
    """Each search claims the hosts that it finds. `brief` says that the input was too short for anything to persist."""

    standards: Standards
    pressure: Pressure
    brief: bool

    def on_hosts(self) -> Iterator[Burst]:
        """Floods that one host shows."""
        pressure, floor = self.pressure, self.standards.levels.floor
        seen = pressure.hosts.sum(pressure.failed / pressure.rows.scale)
        flooded = np.flatnonzero((pressure.unexcused >= floor) & (seen >= FEWEST_SAMPLES))
        if len(flooded) > MOST_MEMBERS:
            flooded, scattered = self._campaign(flooded)
            if len(scattered) > MOST_BURSTS:
                yield from self._on_members("group", scattered, floor)
            else:
                flooded = np.concatenate((flooded, scattered))
        for host in flooded[:, None]:
            yield from self._on_members("host", host, floor)

    def on_networks(self, lengths: tuple[int, int], floor: float) -> Iterator[Burst]:
        """Floods that are spread over a network of these prefix lengths."""
        pressure = self.pressure
        if pressure.unexcused.sum() < floor:
            return
        networks = Groups(self.standards.keys.networks(pressure.addresses(), lengths))
        totals = networks.sum(pressure.unexcused)
        for network in heaviest(np.flatnonzero(totals >= floor), totals)[:MOST_MEMBERS]:
            hosts = np.flatnonzero((networks.of == network) & ~pressure.claimed)
            shares = pressure.unexcused[hosts]
            # One host with most of it is no spread flood, unless a campaign has left that host for us to name.
            if shares.max() <= totals[network] / 2 or shares.max() >= floor:
                usual = self.standards.usual(View.NETWORK, networks.keys[network : network + 1], floor)
                yield from self._burst("network", [spans.extent(pressure.addresses(hosts), shares)], hosts, usual)

    def on_group(self) -> Iterator[Burst]:
        """Targets that lie in dense blocks with their sources, each confirmed by its exact count."""
        standards, pressure, levels = self.standards, self.pressure, self.standards.levels
        rows, hosts = pressure.rows, pressure.hosts
        pressed = pressure.unexcused >= levels.member_floor
        if not self._makes_group(pressed):
            return
        at = pressure.rows_on(pressure.unexcused > 0, pressure.failed)
        edges = at[Groups(rows.src_key[at] - rows.dst_key[at]).example]
        confirmed = pressed & (np.bincount(hosts.of[edges], minlength=len(hosts)) >= GROUP_SOURCES)
        if not self._makes_group(confirmed):
            return
        edge = rows.src_key[at], rows.dst_key[at], pressure.failed[at]
        inside, scores = dense_blocks(*edge, standards.detectors, standards.seed)
        confirmed &= np.bincount(hosts.of[at[inside]], minlength=len(hosts)) > 0
        if self._makes_group(confirmed):
            members = heaviest(np.flatnonzero(confirmed), pressure.unexcused)
            yield from self._on_members("group", members, levels.group_floor, **scores)

    def _makes_group(self, hosts: Column) -> bool:
        enough = self.pressure.unexcused[hosts].sum() >= self.standards.levels.group_floor
        return bool(enough and np.count_nonzero(hosts) >= GROUP_TARGETS)

    def _campaign(self, flooded: Column) -> tuple[Column, Column]:
        """Of very many flooded hosts, the few that stand out, and those with no crowd of neighbours to be named by."""
        rates = self.pressure.unexcused
        flooded = heaviest(flooded, rates)
        apart = np.count_nonzero(rates[flooded[:MOST_BURSTS]] >= STANDS_OUT * np.median(rates[flooded]))
        crowds = Groups(self.standards.keys.networks(self.pressure.addresses(flooded), WIDE))
        return flooded[:apart], flooded[apart:][crowds.sum()[crowds.of[apart:]] < CROWD_OF_HOSTS]

    def _on_members(self, scope: Scope, hosts: Column, floor: float, **scores: float) -> Iterator[Burst]:
        usual = self.standards.usual(View.HOST, self.pressure.hosts.keys[hosts], floor)
        return self._burst(scope, self.pressure.members(hosts[:MOST_MEMBERS]), hosts, usual, **scores)

    def _burst(
        self, scope: Scope, members: list[spans.Span], hosts: Column, usual: float, **scores: float
    ) -> Iterator[Burst]:
        """The attempts on `hosts`, if they are surprising."""
        pressure = self.pressure
        at = pressure.rows_on(hosts, pressure.failed)
        rate, samples = float(pressure.unexcused[hosts].sum()), pressure.samples(at, pressure.failed)
        overwhelming = rate >= self.standards.levels.overwhelming and samples >= FEWEST_DOUBTFUL
        overwhelming |= self.brief and rate > pressure.rows.weight_if(ANSWERED).sum()
        scores["midas-f"] = surprise(rate, usual)
        burst = Burst(scope, members, at, rate, usual, scores, overwhelming=bool(overwhelming))
        if samples >= FEWEST_SAMPLES and self.standards.surprising(burst):
            pressure.claim(hosts)
            yield burst
