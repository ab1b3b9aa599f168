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
    later: Floats | None = None  # for each edge, how many edges of its run follow it; None if no run has several

    def __len__(self) -> int:
        return len(self.age)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        """A value for each run, as one for each edge."""
        return values if self.later is None else values.repeat(self.weight, axis=-1)

    def rewind(self, counts: Floats) -> Floats:
        """The count at the end of each run, as the count at each of its edges."""
        if self.later is None:
            return counts
        rewound = self.spread(counts)
        rewound -= self.later
        return rewound

    def halves(self) -> tuple["Runs", "Runs"]:
        """The earlier and the later runs, for counting only."""
        middle = len(self) // 2
        return (
            Runs(self.cells[..., :middle], self.age[:middle], self.weight[:middle], self.age_before),
            Runs(self.cells[..., middle:], self.age[middle:], self.weight[middle:], int(self.age[middle - 1])),
        )


class CountingDetector(EdgeDetector):
    """Scores an edge by how far the current counts of its keys are from their totals' mean; the highest score wins.

    A subclass says what an edge's keys are, and how counts become scores.
    """

    def __init__(self, rows: int, buckets: int, decay: float, seed: int, lines: int = 3) -> None:
        """Each row has `lines` times `buckets` counters: by default a line each for edges, sources and destinations."""
        super().__init__()
        self.rows = check_whole("rows", rows)
        self.buckets = check_whole("buckets", buckets)
        self.decay = check_number("decay", decay, 0, 1)
        self.seed = check_seed(seed)
        check_cells(self.rows, lines, self.buckets)
        self._hashes = Hashes(self.rows, self.buckets, self.seed)
        # Flat tables, of shape (rows, lines, buckets).
        self._current = np.zeros(self.rows * lines * self.buckets)
        self._total = np.zeros_like(self._current)
        self._line_starts = np.arange(0, len(self._total), self.buckets, np.intp).reshape(self.rows, lines, 1)

    @abstractmethod
    def _score_keys(self, runs: Runs, current: Floats, total: Floats) -> Floats:
        """Scores of shape (keys, edges), from the counts of shape (keys, runs) at the end of each run."""

    def _score(self, edges: Edges) -> Floats:
        src, dst, age, later = edges.src, edges.dst, edges.age, None
        weight: NDArray[Any] | None = edges.weight
        # Weighted edges are not collapsed: counting back from a huge weight would round away a small one before it.
        if weight is None and len(age) > 1:
            starts, weight = collapse_runs(src, dst, age)
            if len(starts) < len(age):
                src, dst, age, later = src.take(starts), dst.take(starts), age.take(starts), still_to_come(weight)
        runs = Runs(self._cells(src, dst), age, np.ones(1) if weight is None else weight, edges.age_before, later)
        current, total = self._count_one(runs) if len(runs) == 1 else self._count(runs)
        scores = self._score_keys(runs, current, total)
        return scores[0] if len(scores) == 1 else scores.max(axis=0)

    def _cells(self, src: Integers, dst: Integers) -> Positions:
        """Where each edge is counted: shape (rows, keys, edges)."""
        keys = np.concatenate((combine(src, dst), src, dst), dtype=np.uint64, casting="unsafe")
        cells = self._hashes(keys).reshape(self.rows, 3, len(src))
        cells += self._line_starts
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
