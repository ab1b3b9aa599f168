"""MIDAS's decision procedure: yes or no for each edge, with a bound on false positives."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.sketches.checks import Floats, check_number
from burstwatch.sketches.counting import Runs, count_one
from burstwatch.sketches.midas import Midas, chi_squared, chi_squared_of_one
from burstwatch.sketches.state import State, check_not_negative
from burstwatch.sketches.vector import run_starts, running_sum

# The smallest rate that may be asked for. It needs 29 rows.
_LEAST_RATE = 1e-12


class MidasAlarm(Midas):
    """MIDAS as a hypothesis test: it flags an ordinary edge with a probability below `false_positive_rate`.

    Half of that allowance goes to the sketch: it has ⌈ln(2 / rate)⌉ rows, and the most that collisions are likely to
    have added is taken off the current count. The other half goes to the chi-squared test of what is left. Only a
    count above its mean is flagged; without that rule, the subtraction itself makes most quiet edges look unusual.

    The bound is the chi-squared test's, so it holds for edges that arrive independently at a steady rate of several a
    tick. An edge that is absent from most ticks is flagged more often.

    Parameters
    ----------
    false_positive_rate
        The bound.
    buckets
        The counters in each row. A burst must exceed e / buckets of its tick's edges to be seen.
    seed
        Chooses the hash functions.

    Examples
    --------
    >>> alarm = MidasAlarm(false_positive_rate=0.01)
    >>> alarm.flag(src=1, dst=2, tick=range(6), weight=[20, 23, 18, 21, 2, 60])
    array([False, False, False, False, False,  True])

    References
    ----------
    Bhatia, Hooi, Yoon, Shin and Faloutsos, "MIDAS: Microcluster-Based Detector of Anomalies in Edge Streams", 2020.
    """

    def __init__(self, *, false_positive_rate: float = 0.01, buckets: int = 1024, seed: int = 0) -> None:
        self.false_positive_rate = check_number("false_positive_rate", false_positive_rate, _LEAST_RATE, 1)
        super().__init__(rows=math.ceil(math.log(2 / self.false_positive_rate)), buckets=buckets, seed=seed)
        self._tick_weight = np.zeros(1)  # of all edges in the latest tick

    @property
    def threshold(self) -> float:
        """The score above which an edge is flagged: chi-squared's 1 - rate / 2 quantile, at one degree of freedom."""
        return NormalDist().inv_cdf(self.false_positive_rate / 4) ** 2

    def flag(
        self, src: ArrayLike, dst: ArrayLike, tick: ArrayLike, weight: ArrayLike | None = None
    ) -> NDArray[np.bool_]:
        """`observe` the edges, and say which are anomalous. `observe` itself returns the adjusted statistic."""
        return self.observe(src, dst, tick, weight) > self.threshold

    def _score_keys(self, runs: Runs, current: Floats, total: Floats) -> Floats:
        weight = runs.weight.astype(np.float64)
        if runs.age[0] == runs.age_before:
            weight[0] += self._tick_weight[0]
        tick_weight = running_sum(weight, run_starts(runs.age))
        self._tick_weight[0] = tick_weight[-1]
        adjusted = runs.rewind(current) - math.e / self.buckets * runs.rewind(tick_weight)
        total, age = runs.rewind(total), runs.spread(runs.age)
        return np.where(adjusted * age > total, chi_squared(adjusted, total, age), 0)

    def _score_key(self, cells: list[int], weight: float, age: int) -> float:
        collisions = math.e / self.buckets * count_one(self._tick_weight, [0], weight)
        adjusted, total = count_one(self._current, cells, weight) - collisions, count_one(self._total, cells, weight)
        return chi_squared_of_one(adjusted, total, age) if adjusted * age > total else 0.0

    def _score_one(self, src: int, dst: int, weight: float, age_before: int, age: int) -> float:
        if age > age_before:
            self._tick_weight[0] = 0
        return super()._score_one(src, dst, weight, age_before, age)

    def _arrays(self) -> State:
        return {**super()._arrays(), "tick_weight": self._tick_weight}

    def _check_arrays(self, arrays: State) -> None:
        super()._check_arrays(arrays)
        check_not_negative(arrays, "tick_weight")
