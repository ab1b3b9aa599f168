"""Tells one source walking through ports or hosts from a flood."""

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect import spans
from burstwatch.agent.detect.baseline import Baseline, View, surprise
from burstwatch.agent.detect.burst import Burst
from burstwatch.agent.detect.groups import Groups, distinct, sums_or_more
from burstwatch.agent.detect.keys import NEAR, Keys, joined
from burstwatch.agent.detect.levels import FEWEST_SAMPLES, Levels
from burstwatch.sketches.hashing import combine

# In one tick: ports of one host, hosts of one network, or hosts anywhere on one port.
FEWEST_PORTS, FEWEST_NEIGHBOURS, FEWEST_HOSTS = 20, 15, 50
# A torrent client tries many ports, and reaches some of its peers.
ONE_PORT_SHARE, MOST_ANSWERED_SHARE = 0.8, 0.25
# More sources than this that walk over the same targets at once are a botnet.
MOST_SCANNERS = 3
# Sources looked at in one tick, the busiest first.
_MOST_CANDIDATES = 8


def may_be_scanning(rows: a.Attempts) -> Column:
    """The probes whose source may have sent enough in their tick."""
    probes = np.flatnonzero(rows.marked(a.PROBE))
    sent = sums_or_more(joined(rows.src_key[probes], rows.tick[probes]), _worth(rows, probes))
    busy: Column = probes[sent >= FEWEST_NEIGHBOURS]
    return busy


def find_scans(rows: a.Attempts, keys: Keys, baseline: Baseline, levels: Levels) -> list[Burst]:
    """The scans among one tick's attempts, surprising or not."""
    probes = may_be_scanning(rows)
    if not len(probes):
        return []
    sources = Groups(rows.src_key[probes])
    doors = Groups(joined(rows.src_key[probes] - rows.dst_key[probes], rows.dport[probes]))
    tried = np.bincount(sources.of[doors.example], _worth(rows, probes[doors.example]), len(sources))
    walking = (tried >= FEWEST_NEIGHBOURS) & (2 * tried >= sources.sum(rows.weight[probes] / rows.scale[probes]))
    if not walking.any():
        return []
    networks = keys.networks(rows.dst.take(probes, axis=0), NEAR)
    walkers = np.flatnonzero(walking)
    lowest = np.full(len(sources), np.iinfo(np.uint64).max, np.uint64)
    np.minimum.at(lowest, sources.of, networks)
    crowds = Groups(lowest[walkers])
    walkers = walkers[crowds.sum()[crowds.of] <= MOST_SCANNERS]
    busiest = walkers[np.argsort(-tried[walkers], kind="stable")[:_MOST_CANDIDATES]]
    found = (
        _scan(rows, probes[sources.of == source], networks[sources.of == source], baseline, levels)
        for source in busiest
    )
    return [scan for scan in found if scan]


def _worth(rows: a.Attempts, at: Column) -> Column:
    """A sampled probe stands for others, so that the few samples that make a flood are enough to make a scan."""
    worth: Column = np.minimum(rows.scale[at], FEWEST_PORTS / FEWEST_SAMPLES)
    return worth


def _scan(rows: a.Attempts, at: Column, networks: Column, baseline: Baseline, levels: Levels) -> Burst | None:
    rate, source = float(rows.weight[at].sum()), rows.src_key[at[:1]]
    targets = Groups(rows.dst_key[at])
    favourite = targets.of == targets.sum().argmax()
    neighbours = Groups(networks[targets.example]).sum(_worth(rows, at[targets.example])).max()
    ports = len(distinct(rows.dport[at[favourite]])) * _worth(rows, at).mean()
    if (ports >= FEWEST_PORTS or neighbours >= FEWEST_NEIGHBOURS) and rate >= levels.fastest_scan:
        return None
    if ports >= FEWEST_PORTS and len(targets) == 1:
        usual = baseline.usual(View.EDGE, combine(source, targets.keys))
    elif ports >= FEWEST_PORTS or neighbours >= FEWEST_NEIGHBOURS or _sweeps_widely(rows, at, len(targets)):
        usual = baseline.usual(View.SOURCE, source)
    else:
        return None
    scanner = spans.number(rows.src[at[0]])
    return Burst("scan", [(scanner, scanner)], at, rate, usual[0], {"midas-f": surprise(rate, usual[0])})


def _sweeps_widely(rows: a.Attempts, at: Column, hosts: int) -> bool:
    if hosts < FEWEST_HOSTS or Groups(rows.dport[at]).sum().max() < ONE_PORT_SHARE * len(at):
        return False
    reached = rows.weight_if(a.ANSWERED)[rows.src_key == rows.src_key[at[0]]].sum()
    return bool(reached <= MOST_ANSWERED_SHARE * rows.weight[at].sum())
