"""MIDAS-F: MIDAS-R that keeps anomalous ticks out of its history."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.sketches.checks import Floats, check_number
from burstwatch.sketches.counting import CountingDetector, Runs, count_one
from burstwatch.sketches.state import State
from burstwatch.sketches.vector import Visits, decay_over, ratio

# Guesses at a batch's verdicts before it is halved. Each settles at least one more tick, and most settle many.
_ROUNDS = 16


def filtered_score(current: ArrayLike, total: ArrayLike, age: ArrayLike) -> Floats:
    """MIDAS-F's score, where `total` covers the `age - 1` ticks before this one. It is 0 without any history.

    >>> filtered_score([10, 50, 50], [90, 90, 0], 10)
    array([  0., 160.,   0.])
    """
    return _deviation(current, _mean(total, age))


def _mean(total: ArrayLike, age: ArrayLike) -> Floats:
    return ratio(np.asarray(total), np.subtract(age, 1.0))


def _deviation(current: ArrayLike, mean: Floats) -> Floats:
    return ratio(np.square(mean - np.asarray(current)), mean)


class MidasF(CountingDetector):
    """MIDAS-R with a filter, so that a long attack does not become what is expected.

    A tick's counts join the totals only when it ends. A counter whose latest score reached `threshold` adds its mean
    instead. A key with no history scores 0 until its first tick has ended.

    Parameters
    ----------
    rows, buckets
        The size of each count-min sketch: hash functions, and counters for each.
    decay
        The share of a current count that is left after one tick.
    threshold
        The score from which a count is kept out of the history.
    seed
        Chooses the hash functions.

    Examples
    --------
    After 50 ticks of a flood, its score has not faded:

    >>> weight = [10] * 50 + [1000] * 50
    >>> scores = MidasF().observe(src=1, dst=2, tick=range(100), weight=weight)
    >>> bool(scores[49] < 1 and 1000 < scores[50] < scores[99])
    True

    References
    ----------
    Bhatia, Liu, Hooi, Yoon, Shin and Faloutsos, "Real-Time Anomaly Detection in Edge Streams", 2022.
    """

    def __init__(
        self, *, rows: int = 2, buckets: int = 1024, decay: float = 0.5, threshold: float = 1000, seed: int = 0
    ) -> None:
        super().__init__(rows, buckets, decay, seed)
        self.threshold = check_number("threshold", threshold, math.ulp(0))
        self._anomalous = np.zeros(len(self._total), bool)  # each cell's latest verdict

    def _score_keys(self, runs: Runs, current: Floats, total: Floats) -> Floats:
        return _deviation(runs.rewind(current), runs.spread(_mean(total, runs.age)))

    def _score_key(self, cells: list[int], weight: float, age: int) -> float:
        current = count_one(self._current, cells, weight)
        mean = min(map(self._total.item, cells)) / (age - 1) if age > 1 else 0.0
        score: float = (mean - current) * (mean - current) / mean if mean > 0 else 0.0
        for cell in cells:
            self._anomalous[cell] = score >= self.threshold
        return score

    def _count_in_one_tick(self, runs: Runs) -> tuple[Floats, Floats]:
        visits = Visits(runs.cells, len(self._total))
        (current,) = visits.count_in_each([self._current], runs.weight)
        total = self._total.take(runs.cells).min(axis=0)
        verdicts = filtered_score(current, total, runs.age[0]) >= self.threshold
        self._anomalous[visits.cells] = verdicts.take(visits.position_in_row().take(visits.last))
        return current, total

    def _count(self, runs: Runs) -> tuple[Floats, Floats] | None:
        """Count the runs with no loop over ticks; or change nothing and return None, if `_ROUNDS` are not enough.

        Totals depend on the verdicts of earlier ticks, and verdicts on totals. Given the verdicts, though, the totals
        are a linear recurrence. So guess the verdicts, solve, judge again, and repeat. A verdict depends only on those
        before it, so the only guess that confirms itself is the one that an edge-by-edge pass would reach.
        """
        visits = Visits(runs.cells, len(self._total))
        cells, last = visits.cells, visits.last
        age = visits.sort(runs.age)
        since = visits.previous(age, runs.age_before)
        counts = visits.solve(self._current[cells], decay_over(age - since, self.decay), visits.sort(runs.weight))
        current = visits.least(counts)
        growth, merged = self._history(visits.previous(counts, self._current[cells]), since, age - since)
        key_and_run = visits.position_in_row()

        # The first guess is that every mean stays as it is.
        total = self._total[runs.cells].min(axis=0)
        verdicts = filtered_score(current, total, runs.age_before) >= self.threshold
        for _ in range(_ROUNDS):
            anomalous = verdicts.ravel().take(key_and_run)
            frozen = visits.previous(anomalous, self._anomalous[cells])
            totals = visits.solve(self._total[cells], growth * frozen + 1, merged * ~frozen)
            total = visits.least(totals)
            guess, verdicts = verdicts, filtered_score(current, total, runs.age) >= self.threshold
            if np.array_equal(guess, verdicts):
                break
        else:
            return None

        end = int(runs.age[-1])
        self._end_ticks(runs.age_before, end)
        idle = end - age[last]
        growth, merged = self._history(counts[last], age[last], idle)
        self._total[cells] = totals[last] + np.where(anomalous[last], totals[last] * growth, merged)
        self._current[cells] = counts[last] * decay_over(idle, self.decay)
        self._anomalous[cells] = anomalous[last]
        return current, total

    def _end_ticks(self, since: int, until: int) -> None:
        if until > since:
            gap = until - since
            series = gap if self.decay == 1 else (1 - self.decay**gap) / (1 - self.decay)
            merged, frozen = self._current * series, self._anomalous.nonzero()[0]
            merged[frozen] = self._total[frozen] * (gap / (since - 1) if since > 1 else 0)
            self._total += merged
            super()._end_ticks(since, until)

    def _history(self, current: Floats, since: NDArray[np.int64], gaps: NDArray[np.int64]) -> tuple[Floats, Floats]:
        """What the end of `gaps` ticks, from age `since` on, adds to a total. Both are closed forms of the merges.

        An anomalous cell keeps its mean, so it adds a share of itself. A normal cell adds its decaying current count.
        """
        series = gaps if self.decay == 1 else (1 - decay_over(gaps, self.decay)) / (1 - self.decay)
        return ratio(gaps, since - 1), current * series

    def _arrays(self) -> State:
        return {**super()._arrays(), "anomalous": self._anomalous}
