"""Gathers one tick's many bursts into few, so that no attack can raise a storm of alerts."""

import numpy as np

from burstwatch.agent.detect import spans
from burstwatch.agent.detect.baseline import surprise
from burstwatch.agent.detect.burst import MOST_MEMBERS, Burst, Scope
from burstwatch.agent.detect.keys import NEAR, WIDE

# Floods on so many hosts of one /24, or on so many /24s of one /16, are one flood on the network.
CROWD_OF_HOSTS, CROWD_OF_NETWORKS = 4, 2
# More floods than this in one tick are one campaign, apart from any that is so many times its median.
MOST_BURSTS, STANDS_OUT = 8, 4


def near_neighbours(bursts: list[Burst]) -> list[Burst]:
    """Merge the bursts in a /24 or /64 where they are a crowd, or where one of them is on the network."""
    for inside in _neighbourhoods(bursts, NEAR):
        if len(inside) >= (2 if _spread(inside) else CROWD_OF_HOSTS):
            bursts = _with_network(bursts, inside)
    return bursts


def wide_neighbours(bursts: list[Burst]) -> list[Burst]:
    """Merge the bursts on networks in a /16 or /48, with those on the hosts that they cover."""
    for inside in _neighbourhoods(bursts, WIDE):
        covered = [burst for burst in inside if spans.overlap(burst.members, _members(_spread(inside)))]
        if len(covered) >= CROWD_OF_NETWORKS:
            bursts = _with_network(bursts, covered)
    return bursts


def without_storm(bursts: list[Burst]) -> list[Burst]:
    """Make one group of very many bursts, and let a group take in the bursts that are like its own members."""
    groups = any(burst.scope == "group" for burst in bursts)
    if len(bursts) <= (1 if groups else MOST_BURSTS):
        return bursts
    bursts = sorted(bursts, key=lambda burst: -burst.rate)
    median = float(np.median([burst.rate / len(burst.members) for burst in bursts for _ in burst.members]))
    apart = [burst for burst in bursts[:MOST_BURSTS] if burst.scope != "group" and burst.rate >= STANDS_OUT * median]
    rest = [burst for burst in bursts if burst not in apart]
    return [*apart, _merged(rest, "group", _members(rest)[:MOST_MEMBERS])]


def _neighbourhoods(bursts: list[Burst], lengths: tuple[int, int]) -> list[list[Burst]]:
    found: dict[spans.Span, list[Burst]] = {}
    for burst in bursts:
        if burst.scope != "group":
            found.setdefault(spans.around(burst.members[0][0], lengths), []).append(burst)
    return list(found.values())


def _spread(bursts: list[Burst]) -> list[Burst]:
    return [burst for burst in bursts if burst.scope == "network"]


def _members(bursts: list[Burst]) -> list[spans.Span]:
    return [member for burst in bursts for member in burst.members]


def _with_network(bursts: list[Burst], parts: list[Burst]) -> list[Burst]:
    extent = spans.covering([spans.around(parts[0].members[0][0], NEAR), *_members(parts)])
    return [*(burst for burst in bursts if burst not in parts), _merged(parts, "network", [extent])]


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
