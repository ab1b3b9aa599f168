"""Exact L1 neighbour search that measures only the pairs which two lower bounds cannot rule out.

Both bounds are matrix products, so BLAS does the work. With d the difference of two codes:

- `|A·d|₂ ≤ |d|₁` for any matrix A whose columns have unit length. With A's few rows along the memory's main
  directions this is cheap, and it rules out most entries for a code that has a close neighbour.
- `s·d ≤ |d|₁` for any vector s of signs. With the signs of a code's offset from the memory's centre it is almost
  tight for an outlier, which is where the first bound is weak.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from burstwatch.models.operators import Tensor

# More directions do not tighten the first bound on the benchmark data.
_DIRECTIONS = 12
# Pairs are measured in chunks of this many values, which stay in the cache.
_CHUNK_VALUES = 1 << 15
_EPSILON = float(np.finfo(np.float32).eps)


def l1_norms(differences: Tensor) -> Tensor:
    """Each row's sum of magnitudes, overwriting the rows. A row's result does not depend on the other rows."""
    norms: Tensor = np.einsum("ij->i", np.abs(differences, out=differences))
    return norms


@dataclass(frozen=True)
class Pairs:
    """Positions of queries and of entries, and the exact distance of each pair."""

    query: Tensor
    entry: Tensor
    distance: Tensor

    @classmethod
    def measure(cls, queries: Tensor, entries: Tensor, query: Tensor, entry: Tensor) -> Self:
        """The pairs of `queries[query]` and `entries[entry]`."""
        distance = np.empty(len(query), np.float32)
        step = max(1, _CHUNK_VALUES // queries.shape[1])
        for start in range(0, len(query), step):
            differences = entries.take(entry[start : start + step], axis=0)
            differences -= queries.take(query[start : start + step], axis=0)
            distance[start : start + step] = l1_norms(differences)
        return cls(query, entry, distance)

    def __getitem__(self, rows: Tensor) -> Self:
        return type(self)(self.query[rows], self.entry[rows], self.distance[rows])

    def joined(self, other: Self) -> Self:
        """Both lists, ordered by query and then by distance."""
        both = type(self)(
            *(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True))
        )
        # Floats of one sign are ordered as their bits are.
        return both[np.argsort(both.query.astype(np.int64) << 32 | both.distance.view(np.int32))]


class Bounds:
    """The centre and the directions behind the two bounds. Any would be correct; those fitted here prune well."""

    def __init__(self, codes: Tensor) -> None:
        self.centre = np.median(codes, axis=0)
        offsets = codes.astype(np.float64) - self.centre
        variances, directions = np.linalg.eigh(offsets.T @ offsets)
        main = directions[:, -_DIRECTIONS:] * np.sqrt(np.maximum(variances[-_DIRECTIONS:], 0))
        self._projection = main / np.maximum(np.linalg.norm(main, axis=1, keepdims=True), _EPSILON)
        # The most by which float32 sums of this length can be off, as a share of their terms' magnitudes.
        self.slack = 2 * (codes.shape[1] + _DIRECTIONS) * _EPSILON

    def project(self, codes: Tensor) -> Tensor:
        """Each code's few coordinates, followed by its squared length in them."""
        points = (codes.astype(np.float64) - self.centre) @ self._projection
        squares = np.einsum("ij,ij->i", points, points) * (1 - 4 * _DIRECTIONS * _EPSILON)
        return np.column_stack([points, squares]).astype(np.float32)


class Search:
    """One block of queries, to be compared with the memory and with each other."""

    def __init__(self, bounds: Bounds, queries: Tensor) -> None:
        self._queries = queries
        self._slack = bounds.slack
        self._points = bounds.project(queries)
        self._factors = np.column_stack([-2 * self._points[:, :-1], np.ones(len(queries), np.float32)])
        offsets = queries - bounds.centre
        self._signs = np.copysign(np.float32(1), offsets)
        self._reach = np.einsum("ij,ij->i", self._signs, queries)
        self._magnitude = l1_norms(offsets) + np.abs(bounds.centre).sum()

    def nearest(self, entries: Tensor, points: Tensor, count: int, doomed: Tensor) -> tuple[Pairs, Tensor]:
        """Pairs that hold each query's `count` nearest entries, whichever of the `doomed` ones are taken away.

        Also gives each query's limit: it has `count` entries that are no further than that, and not doomed.
        """
        first, second = self._tables(entries, points)
        query = np.tile(np.arange(len(first)), count)
        near, far = (
            Pairs.measure(self._queries, entries, query, guesses)
            for guesses in (_lowest(first, count, doomed), _lowest(second, count, doomed))
        )
        limits = np.stack([near.distance, far.distance]).reshape(2, count, -1).max(axis=1)
        better = (limits[0] <= limits[1])[query]
        guessed = Pairs(query, np.where(better, near.entry, far.entry), np.where(better, near.distance, far.distance))
        limit = limits.min(axis=0)
        possible = self._possible(limit, first, second)
        possible[query, guessed.entry] = False
        return guessed.joined(self._closer(limit, entries, possible)), limit

    def earlier(self, positions: Tensor, limit: Tensor) -> Pairs:
        """Each query with those of the queries at `positions` that come before it and are closer than its limit."""
        entries = self._queries[positions]
        possible = self._possible(limit, *self._tables(entries, self._points[positions]))
        found = self._closer(limit, entries, possible & (np.arange(len(limit))[:, None] > positions))
        return Pairs(found.query, positions[found.entry], found.distance)

    def _tables(self, entries: Tensor, points: Tensor) -> tuple[Tensor, Tensor]:
        """The first bound squared, and the second, each less a constant per query: shape (queries, entries)."""
        return self._factors @ points.T, -self._signs @ entries.T

    def _possible(self, limit: Tensor, first: Tensor, second: Tensor) -> Tensor:
        loose = limit * (1 + self._slack)
        possible: Tensor = first <= np.where(limit > 0, loose * loose - self._points[:, -1], -np.inf)[:, None]
        possible &= second <= (loose - self._reach + 2 * self._slack * (self._magnitude + limit))[:, None]
        return possible

    def _closer(self, limit: Tensor, entries: Tensor, possible: Tensor) -> Pairs:
        query, entry = np.divmod(np.flatnonzero(possible), len(entries))
        pairs = Pairs.measure(self._queries, entries, query, entry)
        return pairs[pairs.distance < limit[query]]


def _lowest(table: Tensor, count: int, barred: Tensor) -> Tensor:
    """The columns of each row's `count` lowest values, leaving out the `barred` ones: all firsts, then all seconds…"""
    rows = np.arange(len(table))
    # FIFO's victims nearly always stand side by side, and a slice is copied many times faster.
    columns = slice(barred[0], barred[-1] + 1) if len(barred) and (np.diff(barred) == 1).all() else barred
    hidden: list[tuple[Any, Tensor]] = [(np.s_[:, columns], table[:, columns].copy())]
    table[:, columns] = np.inf
    found = []
    for _ in range(count):
        found.append(table.argmin(axis=1))
        hidden.append(((rows, found[-1]), table[rows, found[-1]]))
        table[rows, found[-1]] = np.inf
    for place, values in hidden:
        table[place] = values
    return np.concatenate(found)
