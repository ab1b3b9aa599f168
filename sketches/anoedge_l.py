"""AnoEdge-L: an edge is as anomalous as it is tied to one dense submatrix, which follows the stream."""

import math

import numpy as np

from burstwatch.sketches.calm_block import MatrixRuns
from burstwatch.sketches.checks import Floats, check_number
from burstwatch.sketches.edges import EdgeDetector, Edges
from burstwatch.sketches.higher_order import HigherOrderSketch
from burstwatch.sketches.local_block import LEAST_FADE, LocalBlock, Trace
from burstwatch.sketches.run_weights import weight_so_far
from burstwatch.sketches.state import State, check_not_negative
from burstwatch.sketches.vector import Positions, collapse_runs, decay_over


class AnoEdgeL(EdgeDetector):
    """Scores each edge by the mean count of the cells that join it to the current dense submatrix.

    Edges are counted in a higher-order sketch that decays at every tick. Each matrix keeps one submatrix. It takes in
    an edge's row and column if that makes it denser, and then sheds its lightest lines for as long as that does. The
    score is the least over the matrices. It is cheaper than AnoEdge-G's, and a little less accurate.

    An edge whose weight is not whole counts as ceil(weight) equal copies.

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
    Source 1 floods destination 9. A second source that joins in scores high at once, and a bystander does not:

    >>> AnoEdgeL(seed=0).observe([1, 2, 5], [9, 9, 6], tick=1, weight=[100, 1, 1])
    array([100. ,  50.5,   0. ])

    References
    ----------
    Bhatia, Wadhwa, Kawaguchi, Shah, Yu and Hooi. Sketch-Based Anomaly Detection in Streaming Graphs. KDD 2023.
    """

    _CHUNK = 1 << 15

    def __init__(self, *, decay: float = 0.9, rows: int = 2, buckets: int = 32, seed: int = 0) -> None:
        super().__init__()
        self.decay = check_number("decay", decay, 0, 1)
        self._sketch = HigherOrderSketch(rows=rows, buckets=buckets, seed=seed)
        self.rows, self.buckets, self.seed = self._sketch.rows, self._sketch.buckets, self._sketch.seed
        # (matrix, rows or columns, bucket). Buckets are hashed, so starting at the first cell is starting at random.
        self._members = np.zeros((self.rows, 2, self.buckets), bool)
        self._members[:, :, 0] = True
        self._fade = np.ones(self.rows)
        # The same in plain lists. Converting is slow, so the arrays are brought up to date only when asked for.
        self._blocks: list[LocalBlock] = []

    def _score(self, edges: Edges) -> Floats:
        if edges.weight is None:
            starts, lengths = collapse_runs(edges.src, edges.dst, edges.age)
            copies, unit = weight_so_far(None, starts, lengths), np.ones(len(starts))
        else:
            copies = np.maximum(np.ceil(edges.weight), 1)
            unit = edges.weight / copies
            starts, lengths = collapse_runs(edges.src, edges.dst, edges.age, unit)
            copies, unit = weight_so_far(copies, starts, lengths), unit[starts]
        kept = decay_over(np.diff(edges.age[starts], prepend=edges.age_before), self.decay)
        amounts = copies[starts + lengths - 1], unit, kept
        rows, columns = self._sketch.bucket(edges.src[starts]), self._sketch.bucket(edges.dst[starts])

        scores = np.full(len(copies), np.inf)
        for at, block in enumerate(self._open_blocks()):
            trace = block.trace(MatrixRuns(rows[at], columns[at], *amounts))
            np.minimum(scores, _along_runs(trace, copies, starts, lengths), out=scores)
        return scores

    def _score_one(self, src: int, dst: int, weight: float, age_before: int, age: int) -> float:
        copies = float(max(math.ceil(weight), 1))
        amounts = copies, weight / copies, self.decay ** (age - age_before)
        places = zip(self._open_blocks(), self._sketch._places(src, dst), strict=True)
        traces = [block.follow([(*place, *amounts)], Trace()) for block, place in places]
        return min(trace.base[0] + trace.slope[0] * copies for trace in traces)

    def _open_blocks(self) -> list[LocalBlock]:
        if not self._blocks:
            self._blocks = list(map(LocalBlock, self._sketch.matrices, self._members, self._fade.tolist()))
        return self._blocks

    def _arrays(self) -> State:
        for at, block in enumerate(self._blocks):
            self._fade[at] = block.write_back(self._sketch.matrices[at], self._members[at])
        self._blocks = []
        counts = self._sketch.matrices
        return {"clock": self._clock.array, "counts": counts, "members": self._members, "fade": self._fade}

    def _check_arrays(self, arrays: State) -> None:
        super()._check_arrays(arrays)
        check_not_negative(arrays, "counts")
        if not arrays["members"].any(axis=2).all():
            raise ValueError("a submatrix is empty")
        if not ((arrays["fade"] >= LEAST_FADE) & (arrays["fade"] <= 1)).all():
            raise ValueError("fade is out of range")


def _along_runs(trace: Trace, copies: Floats, starts: Positions, lengths: Positions) -> Floats:
    """Each edge's score, where `copies` counts its run up to and including it."""
    scores: Floats = np.array(trace.base).repeat(lengths) + np.array(trace.slope).repeat(lengths) * copies
    for run, until, base, slope in reversed(trace.before_moves):
        if lengths[run] > 1:
            start = starts[run]
            early = slice(start, start + copies[start : start + lengths[run]].searchsorted(until))
            scores[early] = base + slope * copies[early]
    return scores
