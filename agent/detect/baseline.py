"""What is usual: MIDAS-F's history, in count-min sketches of fixed size.

It differs from the library's MidasF in three ways. A key with no history has a prior, so that its first burst is not
learnt as normal. The history fades. And the filter is the verdict on the burst, so nothing that was flagged is learnt.
"""

from enum import IntEnum

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect.groups import changes, run_numbers
from burstwatch.agent.detect.keys import NEAR, WIDE, Keys
from burstwatch.sketches.hashing import Hashes, combine
from burstwatch.sketches.midas_f import filtered_score
from burstwatch.sketches.sess import sharpen

ROWS, BUCKETS = 3, 2048

PRIOR = 0.5  # Attempts a second that are expected of a stranger.
HALF_LIFE = 3600  # Seconds, for the mean;
PEAK_HALF_LIFE = 7 * 86_400  # and for a server's busiest time, so that a morning is no surprise after a night.
LONGEST_GAP = 60  # A silence teaches nothing, so it counts as at most so many seconds.
SHORTEST_SPAN = 60  # Unanswered attempts are averaged over at least so many seconds.
# A server has a history after so many seconds and so many connections.
HISTORY_SECONDS, HISTORY_ATTEMPTS = 10, 10
# Seconds of watching after which it is a history too that a host has served next to nobody.
IDLE_HISTORY_SECONDS = 600

_DECAY = 0.5 ** (1 / HALF_LIFE)


class View(IntEnum):
    """What a sketch counts."""

    HOST = 0  # Unanswered attempts by target,
    NETWORK = 1  # and by the target's networks.
    SOURCE = 2  # Probes by source,
    EDGE = 3  # and by source and target.
    SERVED = 4  # All other attempts, by target.


def surprise(rate: float, usual: float) -> float:
    """MIDAS-F's score of a rise. A drop is no attack, and scores 0."""
    return float(filtered_score(max(rate, usual), usual, age=2))


class Baseline:
    """Mean rates by target, network, source and edge."""

    def __init__(self, keys: Keys, seed: int) -> None:
        self._keys = keys
        self._hashes = Hashes(ROWS, BUCKETS, seed)
        self._totals = np.zeros((len(View), ROWS * BUCKETS))
        self._born = np.full(ROWS * BUCKETS, np.inf)  # The age at which each SERVED cell was first used.
        self._peak = np.zeros(ROWS * BUCKETS)
        self._clock = np.zeros(2, np.int64)  # The age in seconds, and the last moment learnt.

    def learn(self, rows: a.Attempts) -> None:
        """Merge judged rows, which come in the order in which they were due."""
        if not len(rows):
            return
        age, moment = self._clock
        first = changes(rows.due)
        ages = age + np.diff(rows.due[first], prepend=moment).clip(0, LONGEST_GAP if age else 1).cumsum()
        ages = ages[run_numbers(first)]
        self._totals *= _DECAY ** (ages[-1] - age)
        self._peak *= 0.5 ** ((ages[-1] - age) / PEAK_HALF_LIFE)
        self._clock[:] = ages[-1], rows.due[-1]

        weight, normal = rows.weight * _DECAY ** (ages[-1] - ages), ~rows.marked(a.FLAGGED)
        served = normal & (rows.outcome != a.UNANSWERED)
        cells = self._add(View.SERVED, rows.dst_key[served], weight[served])
        unborn = np.isinf(self._born[cells])
        np.minimum.at(self._born, cells[unborn], np.broadcast_to(ages[served], cells.shape)[unborn])
        failed = np.flatnonzero(normal & ~served)
        if len(failed):
            dst, weight = rows.dst.take(failed, axis=0), weight[failed]
            self._add(View.HOST, rows.dst_key[failed], weight)
            for lengths in (NEAR, WIDE):
                self._add(View.NETWORK, self._keys.networks(dst, lengths), weight)
            probes = weight * (rows.marks[failed] & a.PROBE != 0)
            self._add(View.SOURCE, rows.src_key[failed], probes)
            self._add(View.EDGE, combine(rows.src_key[failed], rows.dst_key[failed]), probes)

    def usual(self, view: View, keys: Column) -> Column:
        """Each key's mean rate of unanswered attempts."""
        totals = self._totals[view][self._hashes.cells(keys)].min(axis=0)
        rates: Column = np.maximum(totals / _span(max(self._clock[0], SHORTEST_SPAN)), PRIOR)
        return rates

    def served(self, key: Column) -> tuple[float, bool]:
        """One host's usual rate of other attempts at its busiest, and whether that rests on a history."""
        cells = self._hashes.cells(key)[:, 0]
        totals = self._totals[View.SERVED]
        total, age = totals[cells].min(), max(self._clock[0] + 1 - self._born[cells].max(), 1)
        self._peak[cells] = np.maximum(self._peak[cells], total / _span(age))
        # On a busy site every cell holds something, and that is not this host's history.
        noise = np.partition(totals[:BUCKETS], BUCKETS // 2)[BUCKETS // 2]
        known = age >= HISTORY_SECONDS and total >= HISTORY_ATTEMPTS + 2 * noise
        return max(float(self._peak[cells].min()), PRIOR), bool(known)

    @property
    def knows_the_idle(self) -> bool:
        """Whether a server without a history of its own would have shown one by now."""
        return bool(self._clock[0] >= IDLE_HISTORY_SECONDS)

    def accept(self, key: Column, rate: float) -> None:
        """Take `rate` answered attempts a second as usual for one host."""
        cells = self._hashes.cells(key)
        self._peak[cells] = np.maximum(self._peak[cells], rate)

    def feedback(self, keys: Column, *, anomalous: bool) -> None:
        """SESS's update for some hosts: a label shrinks or swells their history, and fades with it."""
        cells = np.unique(self._hashes.cells(keys))
        # The current counts are exact and not ours to change.
        for history in (self._totals[View.HOST], self._totals[View.SERVED], self._peak):
            sharpen(np.zeros_like(history), history, cells, anomalous)

    def trim(self) -> None:
        """Free the cells whose history has faded."""
        self._born[self._totals[View.SERVED] < PRIOR] = np.inf

    def arrays(self) -> dict[str, Column]:
        """The state itself, to be copied out of or into."""
        return {"totals": self._totals, "born": self._born, "peak": self._peak, "age": self._clock}

    def _add(self, view: View, keys: Column, weight: Column) -> Column:
        cells = self._hashes.cells(keys)
        self._totals[view] += np.bincount(cells.ravel(), np.concatenate([weight] * ROWS), ROWS * BUCKETS)
        return cells


def _span(age: float) -> float:
    """The seconds that a faded total of this age stands for."""
    return float((1 - _DECAY**age) / (1 - _DECAY))
