"""The higher-order count-min sketch: a graph's adjacency matrix, folded to a fixed size."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.sketches.checks import (
    Floats,
    Integers,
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
from burstwatch.sketches.vector import collapse_runs

# Edges hashed at a time: this bounds the working memory, and keeps it in the processor's cache.
_CHUNK = 1 << 13
# With fewer edges than this, looking for runs takes longer than hashing them all.
_WORTH_COLLAPSING = 1 << 10


@dataclass(frozen=True)
class Graph:
    """Checked edges without a time."""

    src: Integers
    dst: Integers
    weight: Floats | None  # None if every edge counts once

    @classmethod
    def checked(cls, src: ArrayLike, dst: ArrayLike, weight: ArrayLike | None = None) -> Self:
        sources, targets = check_ids("src", src), check_ids("dst", dst)
        weights = None if weight is None else check_weights(weight)
        length = common_length(src=src, dst=dst, weight=weight)
        weights = None if weights is None else stretch(weights, length)
        return cls(stretch(sources, length), stretch(targets, length), weights)

    def _collapsed(self) -> "Graph":
        """The same graph, with each run of equal edges as one edge."""
        starts, lengths = collapse_runs(self.src, self.dst)
        weight = lengths.astype(np.float64) if self.weight is None else np.add.reduceat(self.weight, starts)
        return Graph(self.src[starts], self.dst[starts], weight)

    def parts(self) -> Iterator["Graph"]:
        """The edges in order, a bounded number at a time. Floods repeat an edge, so long parts are collapsed."""
        cuts = (slice(start, start + _CHUNK) for start in range(0, len(self.src), _CHUNK))
        for cut in cuts:
            part = Graph(self.src[cut], self.dst[cut], None if self.weight is None else self.weight[cut])
            yield part._collapsed() if len(part.src) >= _WORTH_COLLAPSING else part


class HigherOrderSketch(Stateful):
    """Counts edges in a few small matrices: the source's hash picks the row, and the destination's the column.

    A dense subgraph is therefore a dense submatrix in each of them. An estimate is never below the true count, and
    exceeds it by more than e / buckets of the total with probability at most exp(-rows).

    Parameters
    ----------
    rows
        The number of matrices, each with a hash function of its own.
    buckets
        The side of a matrix.
    seed
        Picks the hash functions. Only sketches of the same seed and size can be merged.

    Attributes
    ----------
    matrices
        The counts, of shape (rows, buckets, buckets). They may be changed in place.

    Examples
    --------
    >>> here, there = HigherOrderSketch(seed=0), HigherOrderSketch(seed=0)
    >>> here.add([1, 1, 2], [7, 7, 8])
    >>> there.add(1, 7, weight=5)
    >>> here.merge(there)
    >>> here.count([1, 2, 3], [7, 8, 9]), here.total
    (array([7., 1., 0.]), 8.0)

    References
    ----------
    Bhatia, Wadhwa, Kawaguchi, Shah, Yu and Hooi. Sketch-Based Anomaly Detection in Streaming Graphs. KDD 2023.
    """

    def __init__(self, *, rows: int = 2, buckets: int = 32, seed: int = 0) -> None:
        self.rows = check_whole("rows", rows)
        self.buckets = check_whole("buckets", buckets)
        self.seed = check_seed(seed)
        check_cells(self.rows, self.buckets, self.buckets)
        self.matrices = np.zeros((self.rows, self.buckets, self.buckets))
        self._hashes = Hashes(self.rows, self.buckets, self.seed)

    @property
    def total(self) -> float:
        """The weight of all edges, after decay."""
        return float(self.matrices[0].sum())

    def bucket(self, nodes: ArrayLike) -> NDArray[np.intp]:
        """Each node's row as a source, which is also its column as a destination: shape (rows, nodes)."""
        return self._hashes(check_ids("nodes", nodes))

    def cells(self, src: ArrayLike, dst: ArrayLike) -> NDArray[np.intp]:
        """Each edge's positions in the flattened `matrices`: shape (rows, edges)."""
        return self._cells(Graph.checked(src, dst))

    def add(self, src: ArrayLike, dst: ArrayLike, weight: ArrayLike | None = None) -> None:
        """Count a batch of edges. A scalar stands for the same value on every edge."""
        for part in Graph.checked(src, dst, weight).parts():
            weights = None if part.weight is None else np.tile(part.weight, self.rows)
            counts = np.bincount(self._cells(part).ravel(), weights, self.matrices.size)
            self.matrices += counts.reshape(self.matrices.shape)

    def count(self, src: ArrayLike, dst: ArrayLike) -> Floats:
        """Estimate each edge's weight so far."""
        counts: Floats = self.matrices.take(self.cells(src, dst)).min(axis=0)
        return counts

    def decay(self, factor: float) -> None:
        """Multiply every count by a factor from 0 to 1."""
        self.matrices *= check_number("factor", factor, 0, 1)

    def clear(self) -> None:
        """Forget every edge."""
        self.matrices.fill(0)

    def merge(self, other: "HigherOrderSketch") -> None:
        """Add another sketch's counts, with the same result as adding its edges."""
        if not isinstance(other, HigherOrderSketch) or other._parameters() != self._parameters():
            raise ValueError(f"only a sketch of the same size and seed can be merged into {self!r}, not {other!r}")
        self.matrices += other.matrices

    def _places(self, src: int, dst: int) -> Iterator[tuple[int, int]]:
        """One edge's row and column in each matrix."""
        return zip(self._hashes.one(src), self._hashes.one(dst), strict=True)

    def _cells(self, graph: Graph) -> NDArray[np.intp]:
        cells = self._hashes.cells(graph.src)
        cells *= self.buckets
        cells += self._hashes(graph.dst)
        return cells

    def _arrays(self) -> State:
        return {"matrices": self.matrices}

    def _check_arrays(self, arrays: State) -> None:
        super()._check_arrays(arrays)
        check_not_negative(arrays, "matrices")
