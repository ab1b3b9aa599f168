"""Turns a sketch back into packets, with the hosts, ports, protocols and answers of the site's mix."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from burstwatch.agent.addresses import within
from burstwatch.agent.columns import Column
from burstwatch.agent.drill.mix import ANSWERED, AS_ICMP, AS_TCP, AS_UDP, BUCKETS, NAMED, Mix
from burstwatch.agent.flows import ACK, UDP
from burstwatch.agent.simulate import protocols
from burstwatch.agent.simulate.packets import Calls, Packets
from burstwatch.agent.simulate.site import strangers
from burstwatch.agent.simulate.traffic import Activity, arrivals
from burstwatch.config.schema import Network

_TRIPS = (0.005, 0.025)  # Seconds, from the gateway to the client and to the server and back.
_QUERY, _ANSWER = 60, 160  # Bytes.
_PACKETS_PER_ATTEMPT = 3


def replay(rates: Column, mix: Mix, local: Sequence[Network], start: float, end: float) -> Activity:
    """Steady traffic of `rates` attempts a second, by source bucket and target bucket."""
    ways = _with_prior(mix.attempts).reshape(BUCKETS**2, -1)
    sources = _with_crowd(mix.source_attempts, mix.attempts.sum(axis=(1, 2, 3)))
    targets = _with_crowd(mix.target_attempts, mix.attempts.sum(axis=(0, 2, 3)))
    ports = _with_crowd(mix.port_attempts, mix.attempts.sum(axis=(0, 3)).ravel())
    running = np.cumsum(rates, dtype=np.float64)

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        time = arrivals(rng, running[-1], since, until)
        cell = running.searchsorted(rng.random(len(time)) * running[-1], "right")
        row, column = np.divmod(cell, BUCKETS)
        kind, answer = np.divmod(_choose(rng, ways[cell]), 2)
        client = _hosts(rng, mix.sources, row, _choose(rng, sources[row]), local)
        server = _hosts(rng, mix.targets, column, _choose(rng, targets[column]), local)
        service = column * 3 + kind
        place = _choose(rng, ports[service])
        port = np.where(place < NAMED, mix.ports[service, place % NAMED, 0].astype(np.int64), _any_port(rng, len(time)))
        return _packets(rng, Calls.of(rng, time, client, server, port, _TRIPS), kind, answer == ANSWERED)

    return Activity(start, end, _PACKETS_PER_ATTEMPT * float(running[-1]), draw)


def _with_prior(attempts: Column) -> Column:
    """A cell that the recording left empty behaves like its target's others, or failing that like the whole site."""
    column, site = attempts.sum(axis=0), attempts.sum(axis=(0, 1))
    column = column + site / site.sum()
    weights: Column = attempts + column / column.sum(axis=(1, 2), keepdims=True)
    return weights


def _with_crowd(named: Column, totals: Column) -> Column:
    """The weights of each group's named members, and then that of all the others."""
    return np.column_stack([named, np.maximum(totals - named.sum(axis=1), np.finfo(np.float32).tiny)])


def _choose(rng: Generator, weights: Column) -> Column:
    """One position in each row, by its weights."""
    running = weights.cumsum(axis=1)
    chosen: Column = (running[:, :-1] <= rng.random((len(weights), 1)) * running[:, -1:]).sum(axis=1)
    return chosen


def _hosts(rng: Generator, named: Column, bucket: Column, place: Column, local: Sequence[Network]) -> Column:
    """Named hosts, and stand-ins for the crowd: neighbours of the lightest named one if it is local, else strangers."""
    hosts: Column = named[bucket, place.clip(max=NAMED - 1)]
    crowd, ours = place == NAMED, within(named[:, -1], local)[bucket]
    neighbour, stranger = crowd & ours, crowd & ~ours
    hosts[neighbour, 1] &= ~np.uint64(0xFF)
    hosts[neighbour, 1] |= rng.integers(1, 255, neighbour.sum(), np.uint64)
    hosts[stranger] = strangers(rng, int(stranger.sum()))
    return hosts


def _any_port(rng: Generator, count: int) -> Column:
    return rng.integers(1, 1 << 16, count)


def _packets(rng: Generator, calls: Calls, kind: Column, answered: Column) -> Iterator[Packets]:
    """No more of each flow than the detector needs in order to count it."""
    opened, unheard = calls[(kind == AS_TCP) & answered], calls[(kind == AS_UDP) & ~answered]
    yield protocols.syn(calls[kind == AS_TCP])
    yield protocols.syn_ack(opened)
    yield protocols.segment(opened, opened.time + sum(_TRIPS), ACK, 0, 0)
    yield unheard.send(unheard.time, UDP, payload=_QUERY)
    yield from protocols.exchange(rng, calls[(kind == AS_UDP) & answered], _QUERY, _ANSWER, loss=0)
    yield from protocols.ping(calls[kind == AS_ICMP])
