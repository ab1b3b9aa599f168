"""The count-min sketch."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from burstwatch.sketches.checks import (
    Floats,
    check_cells,
    check_ids,
    check_number,
    check_seed,
    check_weights,
    check_whole,
    common_length,
    stretch,
)
from burstwatch.sketches.hashing import Hashes
from burstwatch.sketches.state import State, Stateful, check_not_negative
from burstwatch.sketches.vector import Visits

# Keys handled at a time, which bounds the working memory.
_CHUNK = 1 << 14


class CountMinSketch(Stateful):
    """Counts integer keys in constant memory.

    Each row hashes a key to one counter, and the key's estimate is the least of its counters. That is never too low.
    With probability 1 - exp(-rows) it is too high by at most e / buckets of all that was added.

    Parameters
    ----------
    rows, buckets
        The number of hash functions, and the counters of each.
    seed
        Chooses the hash functions.

    Examples
    --------
    >>> sketch = CountMinSketch()
    >>> sketch.add([7, 8, 7], weight=[1, 5, 2])
    array([1., 5., 3.])
    >>> sketch.estimate([7, 9])
    array([3., 0.])

    References
    ----------
    Cormode and Muthukrishnan, "An improved data stream summary: the count-min sketch and its applications", 2005.
    """

    def __init__(self, *, rows: int = 2, buckets: int = 1024, seed: int = 0) -> None:
        self.rows = check_whole("rows", rows)
        self.buckets = check_whole("buckets", buckets)
        self.seed = check_seed(seed)
        check_cells(self.rows, self.buckets)
        self._hashes = Hashes(self.rows, self.buckets, self.seed)
        self._counts = np.zeros(self.rows * self.buckets)

    def add(self, keys: ArrayLike, weight: ArrayLike = 1) -> Floats:
        """Count the keys in order, and return the estimate of each just after it was counted."""
        ids, weights = check_ids("keys", keys), check_weights(weight)
        estimates = np.empty(common_length(keys=keys, weight=weight))
        ids, weights = stretch(ids, len(estimates)), stretch(weights, len(estimates))
        for start in range(0, len(ids), _CHUNK):
            part = slice(start, start + _CHUNK)
            visits = Visits(self._hashes.cells(ids[part]), len(self._counts))
            estimates[part] = visits.least(visits.count(self._counts, visits.sort(weights[part])))
        return estimates

    def estimate(self, keys: ArrayLike) -> Floats:
        """How much has been counted for each key, or somewhat more."""
        estimates: Floats = self._counts.take(self._hashes.cells(check_ids("keys", keys))).min(axis=0)
        return estimates

    def decay(self, factor: float) -> None:
        """Multiply every count by a factor from 0, which clears the sketch, to 1."""
        self._counts *= check_number("factor", factor, 0, 1)

    def merge(self, other: Self) -> None:
        """Add the counts of another sketch, as if its keys had been added here."""
        if type(other) is not type(self) or other._parameters() != self._parameters():
            raise ValueError(f"cannot merge {other!r} into {self!r}: their parameters must be the same")
        self._counts += other._counts

    def _arrays(self) -> State:
        return {"counts": self._counts}

    def _check_arrays(self, arrays: State) -> None:
        super()._check_arrays(arrays)
        check_not_negative(arrays, "counts")
