"""MIDAS and MIDAS-R: is an edge's count in this tick in keeping with its mean over all ticks?"""

import numpy as np
from numpy.typing import ArrayLike

from burstwatch.sketches.checks import Floats, Integers
from burstwatch.sketches.counting import CountingDetector, Runs, count_one, highest
from burstwatch.sketches.hashing import combine
from burstwatch.sketches.vector import Positions, ratio


def chi_squared(current: ArrayLike, total: ArrayLike, age: ArrayLike) -> Floats:
    """MIDAS's score, where `total` covers all `age` ticks, this one included. It is 0 in the first tick.

    >>> chi_squared([10, 50], [100, 140], 10).round(1)
    array([  0. , 102.9])
    """
    now, ever, ticks = (np.asarray(values, np.float64) for values in (current, total, age))
    return ratio(np.square(ticks * now - ever), (ticks - 1) * ever)


def chi_squared_of_one(current: float, total: float, age: int) -> float:
    """`chi_squared` for plain numbers."""
    return (age * current - total) ** 2 / ((age - 1) * total) if age > 1 and total > 0 else 0.0


class ChiSquaredDetector(CountingDetector):
    """Base of the detectors that score with `chi_squared`."""

    def _score_keys(self, runs: Runs, current: Floats, total: Floats) -> Floats:
        age = runs.age.astype(np.float64)
        if runs.later is None:
            return chi_squared(current, total, age)
        # The same, as (age - 1) × excess² / total. Along a run, both the excess and the total grow by 1 an edge.
        scores = runs.rewind((age * current - total) / np.maximum(age - 1, 1))
        scores *= scores
        scores /= runs.rewind(total)
        highest(scores)[:] *= runs.spread(age - 1)
        return scores[:1]

    def _score_key(self, cells: list[int], weight: float, age: int) -> float:
        return chi_squared_of_one(count_one(self._current, cells, weight), count_one(self._total, cells, weight), age)


class Midas(ChiSquaredDetector):
    """Finds sudden bursts of one edge.

    It counts each (source, destination) pair in the current tick and in all ticks. The score is the chi-squared
    statistic of the hypothesis that this tick's rate is the same as before. `MidasAlarm` turns that into decisions.

    Parameters
    ----------
    rows, buckets
        The size of each count-min sketch: hash functions, and counters for each.
    seed
        Chooses the hash functions.

    Examples
    --------
    An edge that comes once a tick, and then four times:

    >>> Midas().observe(src=1, dst=2, tick=[1, 2, 3, 4, 4, 4, 4]).round(1)
    array([0. , 0. , 0. , 0. , 0.6, 2. , 3.9])

    References
    ----------
    Bhatia, Hooi, Yoon, Shin and Faloutsos, "MIDAS: Microcluster-Based Detector of Anomalies in Edge Streams", 2020.
    """

    def __init__(self, *, rows: int = 2, buckets: int = 1024, seed: int = 0) -> None:
        super().__init__(rows, buckets, 0, seed, lines=1)

    def _cells(self, src: Integers, dst: Integers) -> Positions:
        return self._hashes.cells(combine(src, dst))[:, None]


class MidasR(ChiSquaredDetector):
    """MIDAS with relations: it finds bursts that are spread over several ticks, or over the edges of one node.

    Current counts decay instead of being cleared. The edge, its source and its destination are each scored, and the
    highest score is the edge's.

    Parameters
    ----------
    rows, buckets
        The size of each count-min sketch: hash functions, and counters for each.
    decay
        The share of a current count that is left after one tick.
    seed
        Chooses the hash functions.

    Examples
    --------
    No pair repeats here, but node 9 is suddenly popular:

    >>> detector = MidasR()
    >>> usual = detector.observe(src=range(100), dst=9, tick=range(100))
    >>> burst = detector.observe(src=range(100, 200), dst=9, tick=100)
    >>> round(usual.max()), round(burst.max())
    (99, 5001)

    References
    ----------
    Bhatia, Hooi, Yoon, Shin and Faloutsos, "MIDAS: Microcluster-Based Detector of Anomalies in Edge Streams", 2020.
    """

    def __init__(self, *, rows: int = 2, buckets: int = 1024, decay: float = 0.5, seed: int = 0) -> None:
        super().__init__(rows, buckets, decay, seed)
