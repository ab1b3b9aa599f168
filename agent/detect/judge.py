"""Finds the bursts in one tick's attempts: MIDAS-F gives the surprise, and exact counts give the size."""

import dataclasses
from collections.abc import Collection, Iterator

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect import spans
from burstwatch.agent.detect.baseline import Baseline, View, surprise
from burstwatch.agent.detect.burst import Burst, Scope
from burstwatch.agent.detect.dense import dense_block
from burstwatch.agent.detect.groups import Groups
from burstwatch.agent.detect.keys import NEAR, WIDE, Keys, joined
from burstwatch.agent.detect.levels import FEWEST_DOUBTFUL, FEWEST_SAMPLES, Levels
from burstwatch.agent.detect.scans import find_scans
from burstwatch.agent.flows import TCP
from burstwatch.config.detect import Detector

# Attempts a second that a familiar host may make on one network before they count: it is retrying a dead service.
RETRIES = 20
# What a DNS query counts for. A forwarder that has lost its uplink repeats those of a whole site.
LOOKUP_WEIGHT = 0.1
# The share of a working server's attempts that fail all the same.
FAILURE_SHARE = 0.05
# Answered attempts alarm at so many times the usual rate.
MANY_TIMES = 4
# Doubtful flows are a flood if the target's handshakes are fewer than this share of them.
LIFELESS_SHARE = 0.02
# Floods on so many hosts of one /24, or on so many /24s of one /16, are one flood on the network.
CROWD_OF_HOSTS, CROWD_OF_NETWORKS = 4, 2
# A many-to-many burst has at least so many targets, each tried by so many sources.
GROUP_TARGETS, GROUP_SOURCES = 4, 3
# More floods than this in one tick are one campaign, apart from any that is so many times its median.
MOST_BURSTS, STANDS_OUT = 8, 4
MOST_MEMBERS = 64


@dataclasses.dataclass(frozen=True)
class Judge:
    """Has no memory of its own: the same attempts against the same baseline give the same bursts."""

    keys: Keys
    baseline: Baseline
    levels: Levels
    detectors: Collection[Detector]
    seed: int

    def bursts(self, rows: a.Attempts, *, brief: bool = False) -> list[Burst]:
        """Judge one tick. `brief` says that the whole input was too short for anything to persist."""
        scans = find_scans(rows, self.keys, self.baseline, self.levels)
        weight = rows.weight.copy()
        for scan in scans:
            weight[scan.rows] = 0
        found = [scan for scan in scans if self._surprising(scan)]
        if weight.sum() >= self.levels.floor:
            found += _Tick(self, rows, weight, brief).floods()
        return found

    def _surprising(self, burst: Burst) -> bool:
        return "midas-f" not in self.detectors or burst.scores["midas-f"] >= self.levels.surprise


class _Tick:
    """One tick's attempts, summed exactly by target."""

    def __init__(self, judge: Judge, rows: a.Attempts, weight: Column, brief: bool) -> None:
        self.judge, self.levels, self.rows, self.brief = judge, judge.levels, rows, brief
        self.hosts = Groups(rows.dst_key)
        self.other = weight * (rows.outcome != a.UNANSWERED)
        self.failed = self._less_retries(weight - self.other)
        # A sample shows a working server's SYNs too, but even more of its other flows.
        excuse = np.where(rows.marked(a.GUESSED), 1, FAILURE_SHARE * (rows.outcome == a.ANSWERED))
        self.pressure = (self.hosts.sum(self.failed) - self.hosts.sum(self.other * excuse)).clip(0)
        self.samples = self.hosts.sum(self.failed / rows.scale)
        self.bursts: list[Burst] = []

    def floods(self) -> list[Burst]:
        """Hosts first, then their networks, then scattered groups: each takes what the narrower ones left."""
        busy = self.hosts.sum(self.failed + self.other) >= self.levels.floor
        flooded = np.flatnonzero((self.pressure >= self.levels.floor) & (self.samples >= FEWEST_SAMPLES))
        if len(flooded) > MOST_MEMBERS:
            flooded = self._campaign(flooded)
        for host in flooded:
            key = self.hosts.keys[host : host + 1]
            self._try("host", [self._span(host)], np.arange(len(self.hosts)) == host, self._usual(View.HOST, key))
        served = self.hosts.sum(self.other)
        candidates = np.flatnonzero(busy & (served >= self.levels.floor / 2) & (self.samples >= 0))
        for host in candidates[np.argsort(-served[candidates], kind="stable")[:MOST_MEMBERS]]:
            self.bursts.extend(self._served(host))
        self._networks(NEAR, self.levels.near_floor, "host", CROWD_OF_HOSTS)
        self._networks(WIDE, self.levels.wide_floor, "network", CROWD_OF_NETWORKS)
        self._group()
        return _without_storm(self.bursts)

    def _less_retries(self, failed: Column) -> Column:
        rows = self.rows
        at = np.flatnonzero(rows.marked(a.FAMILIAR | a.LOOKUP) & (failed > 0))
        if len(at):
            failed[at] *= np.where(rows.marks[at] & a.LOOKUP, LOOKUP_WEIGHT, 1)
            at = at[rows.marks[at] & a.FAMILIAR != 0]
            tries = Groups(joined(rows.src_key[at], self.judge.keys.networks(rows.dst.take(at, axis=0), WIDE)))
            failed[at] *= (1 - RETRIES / tries.sum(failed[at])).clip(0)[tries.of]
        return failed

    def _span(self, host: int) -> spans.Span:
        address = spans.number(self.rows.dst[self.hosts.example[host]])
        return address, address

    def _usual(self, view: View, keys: Column, floor: float = 0) -> float:
        """Unanswered traffic near flood size never becomes usual, however patiently it is raised."""
        return min(float(self.judge.baseline.usual(view, keys).sum()), (floor or self.levels.floor) / 2)

    def _try(self, scope: Scope, members: list[spans.Span], hosts: Column, usual: float, **scores: float) -> None:
        """Make the unanswered attempts on `hosts` a burst if they are surprising, and take them out of the sums."""
        rate, samples = float(self.pressure[hosts].sum()), self.samples[hosts].sum()
        at = np.flatnonzero(hosts[self.hosts.of] & (self.failed > 0))
        overwhelming = rate >= self.levels.overwhelming and samples >= FEWEST_DOUBTFUL
        overwhelming |= self.brief and rate >= 2 * self.levels.floor and not self.other.any()
        scores["midas-f"] = surprise(rate, usual)
        burst = Burst(scope, members, at, rate, usual, scores, overwhelming=overwhelming)
        if samples >= FEWEST_SAMPLES and self.judge._surprising(burst):
            self.bursts.append(burst)
            self.pressure[hosts], self.samples[hosts] = 0, -1

    def _campaign(self, flooded: Column) -> Column:
        """Take very many flooded hosts as one burst, and return the few that stand out."""
        flooded = flooded[np.argsort(-self.pressure[flooded], kind="stable")]
        apart = np.count_nonzero(self.pressure[flooded[:MOST_BURSTS]] >= STANDS_OUT * np.median(self.pressure[flooded]))
        networks = self.judge.keys.networks(self.rows.dst.take(self.hosts.example[flooded], axis=0), WIDE)
        crowds = Groups(networks)
        # Neighbours are left for `_networks` to name.
        scattered = flooded[apart:][crowds.sum()[crowds.of[apart:]] < CROWD_OF_HOSTS]
        if len(scattered) > MOST_BURSTS:
            hosts = np.isin(np.arange(len(self.hosts)), scattered)
            members = [self._span(host) for host in scattered[:MOST_MEMBERS]]
            self._try("group", members, hosts, self._usual(View.HOST, self.hosts.keys[hosts]))
            scattered = scattered[:0]
        return np.concatenate((flooded[:apart], scattered))

    def _served(self, host: int) -> Iterator[Burst]:
        """Judge a host's answered and doubtful attempts, which need a history or no sign of life."""
        rows, key = self.rows, self.hosts.keys[host : host + 1]
        at = np.flatnonzero(self.hosts.of == host)
        other, failed, doubtful = self.other[at], self.failed[at], rows.outcome[at] == a.DOUBTFUL
        rate, samples = float(other.sum() + failed.sum()), other / rows.scale[at]
        usual, known = self.judge.baseline.served(key)
        known |= "midas-f" not in self.judge.detectors
        rising = rate >= MANY_TIMES * usual or "midas-f" not in self.judge.detectors
        if not rising or samples[~doubtful].sum() / FEWEST_SAMPLES + samples[doubtful].sum() / FEWEST_DOUBTFUL < 1:
            return
        handshakes = other[~doubtful].sum() + failed[rows.marks[at] & a.GUESSED != 0].sum()
        lifeless = handshakes < LIFELESS_SHARE * other[doubtful].sum()
        mostly_tcp = 2 * other[rows.proto[at] == TCP].sum() >= other.sum()
        floor = self.levels.connection_floor if mostly_tcp else self.levels.lookup_floor
        burst = Burst(
            "host",
            [self._span(host)],
            at[other + failed > 0],
            rate,
            usual,
            {"midas-f": surprise(rate, usual)},
            answered=not lifeless,
            overwhelming=lifeless and self.brief,
        )
        if not (known or lifeless):
            self.judge.baseline.accept(key, rate)
        elif (lifeless or rate >= floor) and self.judge._surprising(burst):
            yield burst

    def _networks(self, lengths: tuple[int, int], floor: float, part: Scope, crowd: int) -> None:
        """Find floods that are spread over a network, and gather the narrower bursts inside it."""
        parts = [burst for burst in self.bursts if burst.scope == part]
        if self.pressure.sum() < floor and len(parts) < crowd:
            return
        addresses = self.rows.dst.take(self.hosts.example, axis=0)
        networks = Groups(self.judge.keys.networks(addresses, lengths))
        totals = networks.sum(self.pressure)
        heavy = np.flatnonzero(totals >= floor)
        for network in heavy[np.argsort(-totals[heavy], kind="stable")[:MOST_MEMBERS]]:
            hosts = networks.of == network
            if self.pressure[hosts].max() <= totals[network] / 2 or np.sort(self.pressure[hosts])[-1] >= floor:
                usual = self._usual(View.NETWORK, networks.keys[network : network + 1], floor)
                self._try("network", [_extent(addresses[hosts], self.pressure[hosts])], hosts, usual)
        neighbours: dict[spans.Span, list[Burst]] = {}
        for burst in self.bursts:
            if burst.scope != "group":
                neighbours.setdefault(spans.around(burst.members[0][0], lengths), []).append(burst)
        for inside in neighbours.values():
            spread = [burst for burst in inside if burst.scope == "network"]
            if part == "network":
                inside = [burst for burst in inside if spans.overlap(burst.members, _members(spread))]
            if len(inside) >= (2 if spread else crowd):
                extent = spans.covering([spans.around(inside[0].members[0][0], NEAR), *_members(inside)])
                self.bursts = [burst for burst in self.bursts if all(burst is not gone for gone in inside)]
                self.bursts.append(_merged(inside, "network", [extent]))

    def _group(self) -> None:
        """Find a dense block of sources and scattered targets, and confirm each target by its exact count."""
        rows, hosts = self.rows, self.hosts
        pressed = self.pressure >= self.levels.member_floor
        if np.count_nonzero(pressed) < GROUP_TARGETS or self.pressure[pressed].sum() < self.levels.group_floor:
            return
        at = np.flatnonzero((self.failed > 0) & (self.pressure > 0)[hosts.of])
        judge = self.judge
        inside, scores = dense_block(rows.src_key[at], rows.dst_key[at], self.failed[at], judge.detectors, judge.seed)
        edges = at[Groups(rows.src_key[at] - rows.dst_key[at]).example]
        members = pressed & (np.bincount(hosts.of[edges], minlength=len(hosts)) >= GROUP_SOURCES)
        # The block may leave out the lighter targets, so it need only hold the core of the group.
        core = members & (np.bincount(hosts.of[at[inside]], minlength=len(hosts)) > 0)
        if core.any() and np.count_nonzero(members) >= GROUP_TARGETS:
            found = np.flatnonzero(members)
            heaviest = found[np.argsort(-self.pressure[found], kind="stable")[:MOST_MEMBERS]]
            if self.pressure[found].sum() >= self.levels.group_floor:
                usual = self._usual(View.HOST, hosts.keys[found], self.levels.group_floor)
                self._try("group", [self._span(host) for host in heaviest], members, usual, **scores)


def _members(bursts: list[Burst]) -> list[spans.Span]:
    return [member for burst in bursts for member in burst.members]


def _extent(addresses: Column, pressure: Column) -> spans.Span:
    """The network, no smaller than a /24 or /64, that holds all but the stray twentieth at either end."""
    order = np.lexsort(addresses.T[::-1])
    share = pressure[order].cumsum() / pressure.sum()
    return spans.covering(
        spans.around(spans.number(addresses[order[at]]), NEAR) for at in share.searchsorted([0.05, 0.95])
    )


def _merged(bursts: list[Burst], scope: Scope, members: list[spans.Span]) -> Burst:
    rate, usual = sum(burst.rate for burst in bursts), sum(burst.usual for burst in bursts)
    scores = {name: score for burst in bursts for name, score in burst.scores.items()}
    return Burst(
        scope,
        members,
        np.concatenate([burst.rows for burst in bursts]),
        rate,
        usual,
        scores | {"midas-f": surprise(rate, usual)},
        answered=all(burst.answered for burst in bursts),
        overwhelming=any(burst.overwhelming for burst in bursts),
    )


def _without_storm(bursts: list[Burst]) -> list[Burst]:
    groups = any(burst.scope == "group" for burst in bursts)
    if len(bursts) <= (1 if groups else MOST_BURSTS):
        return bursts
    bursts = sorted(bursts, key=lambda burst: -burst.rate)
    median = float(np.median([burst.rate / len(burst.members) for burst in bursts for _ in burst.members]))
    apart = [burst for burst in bursts[:MOST_BURSTS] if burst.scope != "group" and burst.rate >= STANDS_OUT * median]
    rest = [burst for burst in bursts if all(burst is not other for other in apart)]
    return [*apart, _merged(rest, "group", _members(rest)[:MOST_MEMBERS])]
