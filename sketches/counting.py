"""What MIDAS and its variants share: a current and a total count for every key, in two count-min sketches."""

import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burstwatch.sketches.checks import Floats, Integers, check_cells, check_number, check_seed, check_whole
from burstwatch.sketches.edges import EdgeDetector, Edges
from burstwatch.sketches.hashing import Hashes, combine, combine_one
from burstwatch.sketches.state import State, check_not_negative
from burstwatch.sketches.vector import Positions, Visits, collapse_runs

# Cells visited at a time. A visit has a place in a dozen arrays, which should all stay in the processor's cache.
_VISITS = 1 << 15
# Edges scored at a time, for the same reason. Their runs are counted first, and may be far fewer.
_EDGES = 1 << 14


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

    def between(self, start: int, stop: int, *, to_score: bool = False) -> "Runs":
        """Some of the runs. Only those that are `to_score` need to know their edges."""
        weight, age_before = self.weight[start:stop], int(self.age[start - 1]) if start else self.age_before
        later = still_to_come(weight) if to_score and weight.dtype.kind != "f" and weight.max() > 1 else None
        return Runs(self.cells[..., start:stop], self.age[start:stop], weight, age_before, later)

    def halves(self) -> tuple["Runs", "Runs"]:
        """The earlier and the later runs."""
        return self.between(0, len(self) // 2), self.between(len(self) // 2, len(self))

    def pieces(self) -> Iterable[tuple[int, int]]:
        """The bounds of stretches of runs that have about `_EDGES` edges."""
        if self.weight.dtype.kind == "f" or (ends := self.weight.cumsum())[-1] <= _EDGES:
            return [(0, len(self))]
        return pairwise(sorted({0, *ends.searchsorted(np.arange(_EDGES, ends[-1], _EDGES)).tolist(), len(self)}))


class CountingDetector(EdgeDetector):
    """Scores an edge by how far the current counts of its keys are from their totals' mean; the highest score wins.

    A subclass says what an edge's keys are, and how counts become scores.
    """

    _CHUNK = 1 << 16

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
        self._line_starts = np.arange(self.rows * lines, dtype=np.intp).reshape(self.rows, lines, 1) * self.buckets
        self._starts_by_line: list[list[int]] = self._line_starts[..., 0].T.tolist()
        self._visits_of_one = self.rows * min(lines, 3)  # An edge has at most three keys.

    @abstractmethod
    def _score_keys(self, runs: Runs, current: Floats, total: Floats) -> Floats:
        """Scores of shape (keys, edges), or just the highest, from counts of shape (keys, runs) at each run's end."""

    @abstractmethod
    def _score_key(self, cells: list[int], weight: float, age: int) -> float:
        """Count one key of one edge in its cells, one in each row, and score it."""

    def _score(self, edges: Edges) -> Floats:
        src, dst, age = edges.src, edges.dst, edges.age
        weight: NDArray[Any] | None = edges.weight
        # Weighted edges are not collapsed: counting back from a huge weight would round away a small one before it.
        if weight is None:
            starts, weight = collapse_runs(src, dst, age)
            if len(starts) < len(age):
                src, dst, age = src.take(starts), dst.take(starts), age.take(starts)
        scores, step = [], max(_VISITS // self._visits_of_one, 1)
        for first in range(0, len(age), step):
            part, before = slice(first, first + step), int(age[first - 1]) if first else edges.age_before
            runs = Runs(self._cells(src[part], dst[part]), age[part], weight[part], before)
            current, total = self._count_in_parts(runs)
            for start, stop in runs.pieces():
                piece = runs.between(start, stop, to_score=True)
                scores.append(highest(self._score_keys(piece, current[:, start:stop], total[:, start:stop])))
        return scores[0] if len(scores) == 1 else np.concatenate(scores)

    def _cells(self, src: Integers, dst: Integers) -> Positions:
        """Where each edge is counted: shape (rows, keys, edges)."""
        keys = np.concatenate((combine(src, dst), src, dst), dtype=np.uint64, casting="unsafe")
        cells = self._hashes(keys).reshape(self.rows, 3, len(src))
        cells += self._line_starts
        return cells

    def _count_in_parts(self, runs: Runs) -> tuple[Floats, Floats]:
        """Count the runs, and return the current and total estimates after each: shape (keys, runs)."""
        age = int(runs.age[0])
        if age == runs.age[-1]:
            self._end_ticks(runs.age_before, age)
            return self._count_in_one_tick(runs)
        if counts := self._count(runs):
            return counts
        (current, total), (later_current, later_total) = map(self._count_in_parts, runs.halves())
        return np.hstack((current, later_current)), np.hstack((total, later_total))

    def _count_in_one_tick(self, runs: Runs) -> tuple[Floats, Floats]:
        """The same for runs of the current tick, between which nothing decays."""
        current, total = Visits(runs.cells, len(self._total)).count_in_each((self._current, self._total), runs.weight)
        return current, total

    def _count(self, runs: Runs) -> tuple[Floats, Floats] | None:
        """The same for runs of several ticks. A subclass may change nothing and return None, to be given fewer runs."""
        visits = Visits(runs.cells, len(self._total))
        weight, elapsed = visits.sort(runs.weight), visits.sort(runs.age - runs.age_before)
        current = visits.count_decayed(self._current, weight, elapsed, self.decay)
        total = visits.count(self._total, weight)
        return visits.least(current), visits.least(total)

    def _score_one(self, src: int, dst: int, weight: float, age_before: int, age: int) -> float:
        self._end_ticks(age_before, age)
        return max([self._score_key(cells, weight, age) for cells in self._cells_of_one(src, dst)])

    def _cells_of_one(self, src: int, dst: int) -> list[list[int]]:
        """Where one edge is counted: for each key, a cell in each row."""
        keys = zip(self._starts_by_line, (combine_one(src, dst), src, dst), strict=False)  # MIDAS has only the first.
        return [list(map(add, starts, self._hashes.one(key))) for starts, key in keys]

    def _end_ticks(self, since: int, until: int) -> None:
        """Bring every cell from one age to another, as if no edge came between."""
        if until > since:
            self._current *= self.decay ** (until - since)

    def _arrays(self) -> State:
        return {"clock": self._clock.array, "current": self._current, "total": self._total}

    def _check_arrays(self, arrays: State) -> None:
        super()._check_arrays(arrays)
        check_not_negative(arrays, "current", "total")


def highest(scores: Floats) -> Floats:
    """The highest over the first axis. It overwrites the first row."""
    best: Floats = scores[0]
    for at in range(1, len(scores)):
        np.maximum(best, scores[at], out=best)
    return best


def count_one(table: Floats, cells: list[int], weight: float) -> float:
    """Add a weight to some cells of a flat table, and return the least of them."""
    counts: Any = table.data  # A memoryview reads and writes plain floats, at a fraction of numpy's cost.
    least = math.inf
    for cell in cells:
        counts[cell] = count = counts[cell] + weight
        if count < least:
            least = count
    return least


def still_to_come(lengths: Positions) -> Floats:
    """For each item of some runs, how many items of its run follow it.

    >>> still_to_come(np.array([3, 1]))
    array([2., 1., 0., 0.])
    """
    ends = lengths.cumsum(dtype=np.float64)
    following: Floats = ends.repeat(lengths)
    following -= np.arange(1.0, len(following) + 1)
    return following
