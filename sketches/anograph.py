"""AnoGraph and AnoGraph-K: a graph is as anomalous as its densest subgraph is dense."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.sketches.checks import Floats, Integers, check_whole
from burstwatch.sketches.higher_order import Graph, HigherOrderSketch
from burstwatch.sketches.state import State, Stateful
from burstwatch.sketches.submatrix import Found, grow, peel


@dataclass(frozen=True, eq=False)
class DenseSubgraph:
    """The part of a graph that is behind its score."""

    score: float
    sources: Integers  # sorted, each once
    destinations: Integers
    edges: NDArray[np.bool_]  # for each edge of the graph, whether it is inside


class AnoGraph(Stateful):
    """Scores a whole graph, such as the edges of one time window, by the density of its densest part.

    The graph is counted in a higher-order sketch. Each matrix is peeled, lightest row or column first, and gives the
    highest mass / sqrt(rows × columns) met on the way. The score is the least of these. Nothing carries over from one
    graph to the next.

    If a matrix's densest submatrix is `a` times as long as it is wide, peeling comes within a factor of
    sqrt(a) + 1 / sqrt(a) of its density: 2 for a square one.

    Parameters
    ----------
    rows, buckets
        The number of matrices, and their side.
    seed
        Picks the hash functions.

    Examples
    --------
    >>> src, dst = [1, 1, 2, 2, 5], [8, 9, 8, 9, 6]
    >>> AnoGraph(seed=0).score(src, dst, weight=[10, 10, 10, 10, 1])
    20.0
    >>> AnoGraph(seed=0).explain(src, dst, weight=[10, 10, 10, 10, 1]).destinations.tolist()
    [8, 9]

    References
    ----------
    Bhatia, Wadhwa, Kawaguchi, Shah, Yu and Hooi. Sketch-Based Anomaly Detection in Streaming Graphs. KDD 2023.
    """

    def __init__(self, *, rows: int = 2, buckets: int = 32, seed: int = 0) -> None:
        self._sketch = HigherOrderSketch(rows=rows, buckets=buckets, seed=seed)
        self.rows, self.buckets, self.seed = self._sketch.rows, self._sketch.buckets, self._sketch.seed

    def score(self, src: ArrayLike, dst: ArrayLike, weight: ArrayLike | None = None) -> float:
        """The score of the graph with these edges: the higher, the more anomalous. An empty graph scores 0."""
        score = math.inf
        for matrix in self._count(src, dst, weight):
            score = min(score, self._search(matrix, enough=score).density)
        return score

    def explain(self, src: ArrayLike, dst: ArrayLike, weight: ArrayLike | None = None) -> DenseSubgraph:
        """The graph's score, and the edges that lie in the dense submatrix of every matrix.

        A bystander is among them if it shares buckets with the dense part in all matrices: more rows or buckets make
        that rarer. If the matrices agree on no edge, the one that gave the score decides alone.
        """
        graph = Graph.checked(src, dst, weight)
        matrices = self._count(graph.src, graph.dst, graph.weight)
        searches = [self._search(matrix, enough=math.inf) for matrix in matrices]
        chosen = np.zeros(matrices.shape, bool)
        for cells, matrix, found in zip(chosen, matrices, searches, strict=True):
            block = found.within(matrix)
            cells[np.ix_(block.rows, block.columns)] = True
        inside = chosen.take(self._sketch.cells(graph.src, graph.dst))  # (rows, edges)
        if graph.weight is not None:
            inside &= graph.weight > 0
        least = int(np.argmin([found.density for found in searches]))
        agreed = np.logical_and.reduce(inside)
        edges = agreed if agreed.any() else inside[least]
        return DenseSubgraph(searches[least].density, np.unique(graph.src[edges]), np.unique(graph.dst[edges]), edges)

    def _count(self, src: ArrayLike, dst: ArrayLike, weight: ArrayLike | None) -> Floats:
        self._sketch.clear()
        self._sketch.add(src, dst, weight)
        return self._sketch.matrices

    def _search(self, matrix: Floats, enough: float) -> Found:
        return peel(matrix, enough)

    def _arrays(self) -> State:
        return {}


class AnoGraphK(AnoGraph):
    """AnoGraph with another search: it grows a submatrix from each of the `k` heaviest cells, as AnoEdge-G does.

    Parameters
    ----------
    k
        The number of starting cells.
    rows, buckets
        The number of matrices, and their side.
    seed
        Picks the hash functions.

    Examples
    --------
    >>> AnoGraphK(seed=0).score([1, 1, 2, 2, 5], [8, 9, 8, 9, 6], weight=[10, 10, 10, 10, 1])
    20.0
    """

    def __init__(self, *, k: int = 5, rows: int = 2, buckets: int = 32, seed: int = 0) -> None:
        super().__init__(rows=rows, buckets=buckets, seed=seed)
        self.k = check_whole("k", k)

    def _search(self, matrix: Floats, enough: float) -> Found:
        return grow(matrix, _heaviest_cells(matrix, self.k), enough)


def _heaviest_cells(matrix: Floats, count: int) -> list[int]:
    """Flat indices of the heaviest cells. Among equals the first comes first."""
    left = matrix.flatten()
    cells = []
    for _ in range(min(count, len(left))):
        cells.append(int(left.argmax()))
        left[cells[-1]] = -np.inf
    return cells
