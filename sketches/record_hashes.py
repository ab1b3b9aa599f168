"""MStream's hashes: one for each feature alone, and a locality-sensitive one for the whole record."""

import numpy as np
from numpy.typing import NDArray

from burstwatch.sketches.checks import Floats, Integers
from burstwatch.sketches.hashing import ColumnHashes, random_words


class RecordHashes:
    """Maps each record to one bucket in each of several tables.

    The tables are in this order: one for each numeric feature, whose buckets are ranges and so need no second hash;
    then `rows` for each categorical feature; then `rows` for the whole record.
    """

    def __init__(self, numeric: int, categorical: int, rows: int, buckets: int, seed: int) -> None:
        self.numeric, self.categorical, self.rows, self.buckets = numeric, categorical, rows, buckets
        self.tables = numeric + rows * (categorical + 1)
        # The least and greatest logarithm of each numeric feature so far.
        self.low, self.high = np.zeros((numeric, 1)), np.zeros((numeric, 1))
        self._categories = ColumnHashes(rows, buckets, seed, streams=range(1, categorical + 1))
        bits = (buckets - 1).bit_length()
        self.planes = _gaussians(rows * bits * numeric, seed).reshape(rows, bits, numeric)
        self._bit_values = 1 << np.arange(bits, dtype=np.int32)

    def __call__(self, numeric: Floats, categorical: Integers, first: bool) -> NDArray[np.int32]:
        """The buckets, (tables, records), of one or more records, which are the stream's `first` or follow the last."""
        buckets = np.empty((self.tables, len(numeric)), np.int32)
        scaled = self._scale(_signed_log(numeric), first)
        np.multiply(scaled, self.buckets - 1, out=buckets[: self.numeric], casting="unsafe")
        hashed = buckets[self.numeric :].reshape(self.categorical + 1, self.rows, -1)
        hashed[:-1] = self._categories(categorical)
        # einsum, unlike matmul, never wakes a pool of BLAS threads.
        sides = np.einsum("rbf,fn->rbn", self.planes, scaled) > 0
        signature = np.einsum("rbn,b->rn", sides, self._bit_values)
        hashed[-1] = (hashed[:-1].sum(axis=0, dtype=np.int64) + signature) % self.buckets
        return buckets

    def _scale(self, logs: Floats, first: bool) -> Floats:
        """Put each value, (features, records), between 0 and 1 by the range of its feature up to and including it."""
        if first:
            self.low[:] = self.high[:] = logs[:, :1]
        # Ranges soon settle, so the slow running extremes are needed for few features.
        moving = ((logs.min(axis=1) < self.low[:, 0]) | (logs.max(axis=1) > self.high[:, 0])).nonzero()[0]
        scaled = _between(logs, self.low, self.high)
        if len(moving):
            low = np.minimum(np.minimum.accumulate(logs[moving], axis=1), self.low[moving])
            high = np.maximum(np.maximum.accumulate(logs[moving], axis=1), self.high[moving])
            scaled[moving] = _between(logs[moving], low, high)
            self.low[moving], self.high[moving] = low[:, -1:], high[:, -1:]
        return scaled


def _signed_log(numeric: Floats) -> Floats:
    """log(1 + x), mirrored for negative values, and transposed to (features, records)."""
    logs: Floats = np.abs(numeric.T, order="C")
    np.log1p(logs, out=logs)
    return np.copysign(logs, numeric.T, out=logs) if numeric.min(initial=0) < 0 else logs


def _between(values: Floats, low: Floats, high: Floats) -> Floats:
    scaled = values - low
    with np.errstate(over="ignore"):  # only for values outside the range, whose results are replaced
        scaled /= np.where(high > low, high - low, 1)
    return scaled


def _gaussians(count: int, seed: int) -> Floats:
    """Standard normal values by Box and Muller's method: numpy's own may change from one version to the next."""
    radius, angle = ((random_words(seed, 2 * count) >> np.uint64(11)).reshape(2, count) + 0.5) / 2.0**53
    normal: Floats = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
    return normal
