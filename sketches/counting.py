"""What MIDAS and its variants share: a current and a total count for every key, in two count-min sketches."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burstwatch.sketches.checks import Floats, Integers, check_cells, check_number, check_seed, check_whole
from burstwatch.sketches.edges import EdgeDetector, Edges
from burstwatch.sketches.hashing import Hashes, combine
from burstwatch.sketches.state import State, check_not_negative
from burstwatch.sketches.vector import Positions, Visits, collapse_runs


@dataclass(frozen=True)
class Runs:
    """Edges with each run of equal (source, destination, tick) collapsed into one, which is counted once."""

    cells: Positions  # (rows, keys, runs): where each of an edge's keys is counted
    age: NDArray[np.int64]
    weight: NDArray[Any]
    age_before: int

    def __len__(self) -> int:
        return len(self.age)

    def halves(self) -> tuple["Runs", "Runs"]:
        middle = len(self) // 2
        return (
            Runs(self.cells[..., :middle], self.age[:middle], self.weight[:middle], self.age_before),
            Runs(self.cells[..., middle:], self.age[middle:], self.weight[middle:], int(self.age[middle - 1])),
        )


class CountingDetector(EdgeDetector):
    """Scores an edge by how far the current counts of its keys are from their totals' mean; the highest score wins.

    A subclass says what an edge's keys are, and how counts become scores.
    """

    _KEYS = 3  # the edge, its source and its destination

    def __init__(self, rows: int, buckets: int, decay: float, seed: int) -> None:
        super().__init__()
        self.rows = check_whole("rows", rows)
        self.buckets = check_whole("buckets", buckets)
        self.decay = check_number("decay", decay, 0, 1)
        self.seed = check_seed(seed)
        check_cells(self.rows, self._KEYS, self.buckets)
        self._hashes = Hashes(self.rows, self.buckets, self.seed)
        # Flat tables, of shape (rows, keys, buckets).
        self._current = np.zeros(self.rows * self._KEYS * self.buckets)
        self._total = np.zeros_like(self._current)
        self._starts = np.arange(0, len(self._total), self.buckets, np.intp).reshape(self.rows, self._KEYS, 1)

    @abstractmethod
    def _score_runs(self, current: Floats, total: Floats, age: Floats, lengths: Positions | None) -> Floats:
        """A score for each key of each edge, from the counts of shape (keys, runs) at the end of each run.

        `lengths` is None if every run is one edge.
        """

    def _score(self, edges: Edges) -> Floats:
        src, dst, age, lengths = edges.src, edges.dst, edges.age, None
        weight: NDArray[Any] | None = edges.weight
        # Weighted edges are not collapsed: counting back from a huge weight would round away a small one before it.
        if weight is None and len(age) > 1:
            starts, weight = collapse_runs(src, dst, age)
            if len(starts) < len(age):
                src, dst, age, lengths = src.take(starts), dst.take(starts), age.take(starts), weight
        runs = Runs(self._cells(src, dst), age, np.ones(1) if weight is None else weight, edges.age_before)
        current, total = self._count_one(runs) if len(runs) == 1 else self._count(runs)
        scores = self._score_runs(current, total, age.astype(np.float64), lengths)
        return scores[0] if len(scores) == 1 else scores.max(axis=0)

    def _cells(self, src: Integers, dst: Integers) -> Positions:
        """Where each edge is counted: shape (rows, keys, edges)."""
        keys = combine(src, dst)
        if self._KEYS == 3:
            keys = np.concatenate((keys, src, dst), dtype=np.uint64, casting="unsafe")
        cells = self._hashes(keys).reshape(self.rows, self._KEYS, len(src))
        cells += self._starts
        return cells

    def _count(self, runs: Runs) -> tuple[Floats, Floats]:
        """Count the runs, and return the current and total estimates after each: shape (keys, runs)."""
        visits = Visits(runs.cells, len(self._total))
        weight, elapsed = visits.sort(runs.weight), visits.sort(runs.age - runs.age_before)
        current = visits.count_decayed(self._current, weight, elapsed, self.decay)
        total = visits.count(self._total, weight)
        return visits.unsort(current).min(axis=0), visits.unsort(total).min(axis=0)

    def _count_one(self, run: Runs) -> tuple[Floats, Floats]:
        """The same for a single run, which needs no sorting: callers who pass an edge at a time pay far less."""
        if gap := int(run.age[0]) - run.age_before:
            self._current *= self.decay**gap
        self._current[run.cells] = current = self._current[run.cells] + run.weight
        self._total[run.cells] = total = self._total[run.cells] + run.weight
        return current.min(axis=0), total.min(axis=0)

    def _arrays(self) -> State:
        return {"clock": self._clock.array, "current": self._current, "total": self._total}

    def _check_arrays(self, arrays: State) -> None:
        super()._check_arrays(arrays)
        check_not_negative(arrays, "current", "total")


def still_to_come(lengths: Positions) -> Floats:
    """For each item of some runs, how many items of its run follow it.

    >>> still_to_come(np.array([3, 1]))
    array([2., 1., 0., 0.])
    """
    ends = lengths.cumsum(dtype=np.float64)
    following: Floats = ends.repeat(lengths)
    following -= np.arange(1.0, len(following) + 1)
    return following
