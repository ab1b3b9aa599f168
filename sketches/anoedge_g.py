"""AnoEdge-G: an edge is as anomalous as the densest submatrix that can be grown around it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from burstwatch.sketches.checks import Floats, check_number
from burstwatch.sketches.edges import EdgeDetector, Edges
from burstwatch.sketches.growth import grow_together
from burstwatch.sketches.higher_order import HigherOrderSketch
from burstwatch.sketches.line_history import line_history
from burstwatch.sketches.run_weights import weight_so_far
from burstwatch.sketches.state import State, check_not_negative
from burstwatch.sketches.submatrix import grow
from burstwatch.sketches.vector import Positions, collapse_runs, run_starts, running_count, running_sum

# Cells of line history held at a time, 4 MB: enough for many runs to share each numpy call, few enough to stay cached.
_HISTORY_CELLS = 1 << 19


class AnoEdgeG(EdgeDetector):
    """Scores each edge by the density of the recent subgraph around it.

    Edges are counted in a higher-order sketch that decays at every tick. In each matrix, a submatrix grows from the
    edge's own cell by the heaviest row or column, and gives the highest mass / sqrt(rows × columns) met on the way.
    The score is the least of these.

    Parameters
    ----------
    decay
        What is left of a count after one tick.
    rows, buckets
        The number of matrices, and their side.
    seed
        Picks the hash functions.

    Examples
    --------
    Two sources each reach two destinations 10 times. The last edge completes a block of mass 40 and size 2 × 2:

    >>> AnoEdgeG(seed=0).observe([1, 1, 2, 2], [8, 9, 8, 9], tick=1, weight=10).round(1)
    array([10. , 14.1, 15. , 20. ])

    References
    ----------
    Bhatia, Wadhwa, Kawaguchi, Shah, Yu and Hooi. Sketch-Based Anomaly Detection in Streaming Graphs. KDD 2023.
    """

    _CHUNK = 1 << 17

    def __init__(self, *, decay: float = 0.9, rows: int = 2, buckets: int = 32, seed: int = 0) -> None:
        super().__init__()
        self.decay = check_number("decay", decay, 0, 1)
        # Earlier ticks are kept apart from this one, whose sums are then exact for whole weights. Rounding would
        # otherwise depend on the batches, and break the search's ties this way or that.
        self._earlier = HigherOrderSketch(rows=rows, buckets=buckets, seed=seed)
        self._this_tick = np.zeros_like(self._earlier.matrices)
        self.rows, self.buckets, self.seed = self._earlier.rows, self._earlier.buckets, self._earlier.seed

    def _score(self, edges: Edges) -> Floats:
        # The order of growth does not depend on the starting cell's count, so one growth serves a run of equal edges.
        starts, lengths = collapse_runs(edges.src, edges.dst, edges.age)
        bounds = np.append(starts, len(edges.age))
        so_far = weight_so_far(edges.weight, starts, lengths)
        gap = np.diff(edges.age[starts], prepend=edges.age_before)
        cells = self._earlier.cells(edges.src[starts], edges.dst[starts]) % self.buckets**2

        scores = np.full(len(so_far), np.inf)
        for first, end in self._parts(gap):
            part = slice(bounds[first], bounds[end])
            runs = _Runs(bounds[first : end + 1] - bounds[first], so_far[part], gap[first:end])
            for row in range(self.rows):
                # Only the least density counts, so a lone edge need not grow past its score in an earlier matrix.
                enough = np.where(lengths[first:end] == 1, scores[starts[first:end]], np.inf)
                np.minimum(scores[part], self._densities(row, cells[row, first:end], runs, enough), out=scores[part])
        return scores

    def _score_one(self, src: int, dst: int, weight: float, age_before: int, age: int) -> float:
        earlier, score = self._earlier.matrices, math.inf
        if age > age_before:
            earlier += self._this_tick
            earlier *= self.decay ** (age - age_before)
            self._this_tick.fill(0)
        for at, (row, column) in enumerate(self._earlier._places(src, dst)):
            self._this_tick[at, row, column] += weight
            score = min(score, grow(earlier[at] + self._this_tick[at], [row * self.buckets + column], score).density)
        return score

    def _parts(self, gap: Positions) -> Iterator[tuple[int, int]]:
        """Ranges of runs whose history fits the limit. A run stores about 6 lines, and a tick 4 matrices."""
        cost = np.cumsum(6 * self.buckets + 4 * self.buckets**2 * (gap > 0).astype(np.int64))
        starts, lengths = collapse_runs(cost // _HISTORY_CELLS)
        return zip(starts.tolist(), (starts + lengths).tolist(), strict=True)

    def _densities(self, row: int, cell: Positions, runs: "_Runs", enough: Floats) -> Floats:
        """Count the runs in one matrix, and return each edge's density there."""
        side, weight = self.buckets, runs.so_far[runs.bounds[1:] - 1]
        earlier, this_tick = self._earlier.matrices[row].reshape(-1), self._this_tick[row].reshape(-1)
        tick = (runs.gap > 0).astype(np.intp).cumsum()  # 0 is the tick that was already open

        sums = np.bincount(tick * side**2 + cell, weight, (tick[-1] + 1) * side**2)
        added = sums.astype(np.float64, copy=False).reshape(-1, side**2)
        added[0] += this_tick
        opening = np.empty_like(added)
        opening[0] = earlier
        for before, fresh, after, gap in zip(
            opening, added, opening[1:], runs.gap[runs.gap > 0].tolist(), strict=False
        ):
            np.add(before, fresh, out=after)
            after *= self.decay**gap
        earlier[:] = opening[-1]
        value = opening[tick, cell]
        opening[0] += this_tick
        value += running_count(this_tick, cell, weight, tick, decay=0)

        rest = opening.sum(axis=1)[tick] + running_sum(weight, run_starts(tick)) - value
        cell_row, cell_column = np.divmod(cell, side)
        history = line_history(opening.reshape(-1, side, side), tick, cell_row, cell_column, value)
        own = (value - weight).repeat(np.diff(runs.bounds)) + runs.so_far
        growth = grow_together(history, cell_row, cell_column, own[runs.bounds[:-1]], rest, enough)
        return growth.best_densities(own, runs.bounds)

    def _arrays(self) -> State:
        return {"clock": self._clock.array, "earlier": self._earlier.matrices, "this_tick": self._this_tick}

    def _check_arrays(self, arrays: State) -> None:
        super()._check_arrays(arrays)
        check_not_negative(arrays, "earlier", "this_tick")


@dataclass(frozen=True)
class _Runs:
    bounds: Positions  # each run's first edge, and then the number of edges
    so_far: Floats  # for each edge, its run's weight up to and including it
    gap: Positions  # ticks since the run before
