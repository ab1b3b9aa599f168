"""Plays activities side by side, as one stream in order of time and in bounded memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burstwatch.agent.columns import Column
from burstwatch.agent.flows import Flows
from burstwatch.agent.simulate.packets import Packets

# Packets drawn at a time by one activity: enough to hide numpy's cost per call, in a megabyte or two.
SLICE_PACKETS = 16_384


@dataclass(frozen=True)
class Activity:
    """Something that goes on from `start` to `end`, at up to about `pps` packets a second.

    `draw(rng, since, until)` gives the packets of all that begins in that slice of time, in any order. They may come
    later than `until`, but never before `since`.
    """

    start: float
    end: float
    pps: float
    draw: Callable[[Generator, float, float], Iterable[Packets]]


def arrivals(rng: Generator, rate: float, since: float, until: float) -> Column:
    """The times of independent events, at `rate` a second."""
    return np.sort(rng.uniform(since, until, rng.poisson(rate * (until - since))))


def once(time: float, packets: Sequence[Packets]) -> Activity:
    """A few packets that are drawn already, none of them before `time`."""
    return Activity(time, time + 1, 1, lambda *_: packets)


def play(activities: Sequence[Activity], seed: int = 0, end: float = np.inf) -> Iterator[Packets]:
    """The activities' packets in batches, in order of time, up to `end`."""
    rngs = [np.random.default_rng([seed, number]) for number in range(len(activities))]
    reached = np.array([each.start if each.start < each.end else np.inf for each in activities] + [np.inf])
    held: list[Packets] = []
    while reached.min() < end:
        number = int(reached.argmin())
        activity, since = activities[number], float(reached[number])
        until = min(since + SLICE_PACKETS / max(activity.pps, 1e-9), activity.end)
        if drawn := list(activity.draw(rngs[number], since, until)):
            packets = Packets.join(drawn)
            held.append(_in_order(packets.replace(time=_to_microseconds(packets.time))))
        reached[number] = until if until < activity.end else np.inf
        horizon = _to_microseconds(np.minimum(reached.min(), end))
        cuts = [(packets, int(np.searchsorted(packets.time, horizon))) for packets in held]
        # A copy, since a view of a few late retries would keep their whole slice alive.
        held = [packets[np.arange(cut, len(packets))] if cut else packets for packets, cut in cuts]
        held = [packets for packets in held if len(packets)]
        if due := [packets[:cut] for packets, cut in cuts if cut]:
            yield _in_order(Packets.join(due))


def play_flows(activities: Sequence[Activity], seed: int = 0, end: float = np.inf) -> Iterator[Flows]:
    """As `play`, in the form that the detector takes."""
    return (packets.flows() for packets in play(activities, seed, end))


def _to_microseconds(time: Column) -> Column:
    """Round as a capture does, so that a file and the batches tell the same story."""
    return np.round(time * 1e6) / 1e6


def _in_order(packets: Packets) -> Packets:
    return packets[np.argsort(packets.time, kind="stable")]
