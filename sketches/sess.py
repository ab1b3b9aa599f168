"""SESS and SESS-3D: MIDAS that learns from a few labels."""

import math
from operator import add
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.sketches.checks import (
    Floats,
    Integers,
    check_ids,
    check_labels,
    check_number,
    check_whole,
    common_length,
    stretch,
)
from burstwatch.sketches.counting import CountingDetector, Runs, count_one
from burstwatch.sketches.midas import chi_squared, chi_squared_of_one
from burstwatch.sketches.state import State
from burstwatch.sketches.vector import Positions

# Labels multiply, so a thousand on one edge would overflow. Far outside real counts, and safe to square.
_LARGEST_COUNT = 1e60
_LARGEST_FACTOR = 1e60


def sharpen(
    current: Floats, total: Floats, cells: NDArray[Any], anomalous: ArrayLike, boost: float = 2.0, damp: float = 0.3
) -> None:
    """SESS's update, in place, of two tables of counts with the same shape.

    `cells` are positions in the flattened tables, and `anomalous` is broadcast against them. An anomalous label
    multiplies the current count by `boost` and the total by `damp`; a normal label does the opposite. A cell that is
    named several times is updated that many times.

    >>> current, total = np.array([10.0, 10.0]), np.array([100.0, 100.0])
    >>> sharpen(current, total, np.array([0, 1]), [True, False])
    >>> current, total
    (array([20.,  3.]), array([ 30., 200.]))
    """
    touched, which = np.unique(cells.ravel(), return_inverse=True)
    labels = np.broadcast_to(np.asarray(anomalous, bool), cells.shape).ravel()
    attacks, normal = (np.bincount(which[chosen], minlength=len(touched)) for chosen in (labels, ~labels))
    limit = math.log(_LARGEST_FACTOR)
    for table, boosts, damps in ((current, attacks, normal), (total, normal, attacks)):
        factor = np.exp(np.clip(boosts * math.log(boost) + damps * math.log(damp), -limit, limit))
        table.put(touched, np.minimum(table.take(touched) * factor, _LARGEST_COUNT))


class FeedbackDetector(CountingDetector):
    """Base of the detectors that take labels."""

    def __init__(self, rows: int, buckets: int, decay: float, boost: float, damp: float, seed: int, lines: int) -> None:
        super().__init__(rows, buckets, decay, seed, lines)
        self.boost = check_number("boost", boost, 1, _LARGEST_FACTOR)
        self.damp = check_number("damp", damp, 1 / _LARGEST_FACTOR, 1)
        self._vouched = np.zeros(len(self._total), bool)  # cells that have been labelled normal

    def feedback(self, src: ArrayLike, dst: ArrayLike, anomalous: ArrayLike) -> None:
        """Label some edges, which moves the later scores of those edges and of their nodes.

        `anomalous` is true for an attack and false for normal traffic. A scalar stands for the same value on every
        edge. Labels of both kinds (two-sided feedback) teach far more than attacks alone (one-sided).
        """
        sources, targets, labels = check_ids("src", src), check_ids("dst", dst), check_labels("anomalous", anomalous)
        length = common_length(src=src, dst=dst, anomalous=anomalous)
        self._label(self._cells(stretch(sources, length), stretch(targets, length)), stretch(labels, length))

    def _label(self, cells: Positions, anomalous: NDArray[np.bool_]) -> None:
        sharpen(self._current, self._total, cells, anomalous, self.boost, self.damp)
        self._vouched[cells[..., ~anomalous]] = True

    def _score_keys(self, runs: Runs, current: Floats, total: Floats) -> Floats:
        current, total, age = runs.rewind(current), runs.rewind(total), runs.spread(runs.age.astype(np.float64))
        scores = chi_squared(current, total, age)
        # Normal labels lift the mean above the traffic, and chi-squared is as high far below the mean as far above it.
        # Left so, each further normal label would raise the score that it is meant to lower.
        vouched = np.logical_and.reduce(self._vouched.take(runs.cells))
        if vouched.any():
            scores *= ~(runs.spread(vouched) & (current * age < total))
        return scores

    def _score_key(self, cells: list[int], weight: float, age: int) -> float:
        current, total = count_one(self._current, cells, weight), count_one(self._total, cells, weight)
        if current * age < total and all(map(self._vouched.item, cells)):
            return 0.0
        return chi_squared_of_one(current, total, age)

    def _arrays(self) -> State:
        return {**super()._arrays(), "vouched": self._vouched}


class Sess(FeedbackDetector):
    """MIDAS-R that learns from a few labels. Until it gets one, it scores as `MidasR` does.

    A label widens (attack) or narrows (normal) the gap between the current and the total counts of an edge and of its
    two nodes. Unlike in the paper, a key that was labelled normal scores 0 while it is below its mean.

    Parameters
    ----------
    rows, buckets
        The size of each count-min sketch: hash functions, and counters for each.
    decay
        The share of a current count that is left after one tick.
    boost, damp
        The factors by which a label multiplies one count up and the other down.
    seed
        Chooses the hash functions.

    Examples
    --------
    A burst scores high, until it is called normal:

    >>> detector = Sess()
    >>> round(detector.observe(src=1, dst=2, tick=range(10), weight=[1] * 9 + [100])[-1])
    827
    >>> detector.feedback(src=1, dst=2, anomalous=False)
    >>> round(detector.observe(src=1, dst=2, tick=9)[0])
    4

    References
    ----------
    Bhatia, "Streaming Anomaly Detection" (thesis), the chapter on semi-supervision.
    """

    def __init__(
        self,
        *,
        rows: int = 2,
        buckets: int = 2719,
        decay: float = 0.5,
        boost: float = 2,
        damp: float = 0.3,
        seed: int = 0,
    ) -> None:
        super().__init__(rows, buckets, decay, boost, damp, seed, lines=3)


class Sess3D(FeedbackDetector):
    """SESS on a matrix of source buckets by destination buckets, so that it takes labels on nodes too.

    An edge is scored by its cell of the matrix, and its nodes by a margin that counts each line of the matrix.

    Parameters
    ----------
    rows, buckets
        The number of matrices, and the side of each. 52 × 52 is about the 2,719 counters of `Sess`.
    decay
        The share of a current count that is left after one tick. The default is that of the other matrix sketches.
    boost, damp
        The factors by which a label multiplies one count up and the other down.
    seed
        Chooses the hash function of each matrix.

    Examples
    --------
    >>> told, untold = Sess3D(), Sess3D()
    >>> for detector in (told, untold):
    ...     _ = detector.observe(src=1, dst=range(100), tick=range(100))
    >>> told.feedback_nodes(1, anomalous=True)
    >>> bool(told.observe(1, 5, 100)[0] > 5 * untold.observe(1, 5, 100)[0])
    True

    References
    ----------
    Bhatia, "Streaming Anomaly Detection" (thesis), the chapter on semi-supervision.
    """

    def __init__(
        self,
        *,
        rows: int = 2,
        buckets: int = 52,
        decay: float = 0.9,
        boost: float = 2,
        damp: float = 0.3,
        seed: int = 0,
    ) -> None:
        # The matrix's lines, then the margin of sources and the margin of destinations.
        super().__init__(rows, buckets, decay, boost, damp, seed, lines=check_whole("buckets", buckets) + 2)

    def feedback_nodes(
        self, nodes: ArrayLike, anomalous: ArrayLike, role: Literal["src", "dst", "both"] = "both"
    ) -> None:
        """Label nodes: all the edges that they send ("src"), receive ("dst"), or both."""
        if role not in ("src", "dst", "both"):
            raise ValueError(f"role must be 'src', 'dst' or 'both', not {role!r}")
        ids, labels = check_ids("nodes", nodes), check_labels("anomalous", anomalous)
        length = common_length(nodes=nodes, anomalous=anomalous)
        bucket, labels = self._hashes(stretch(ids, length))[:, None], stretch(labels, length)
        matrix, sources, targets = np.split(self._line_starts, [self.buckets, self.buckets + 1], axis=1)
        across = np.arange(self.buckets, dtype=np.intp)[:, None]
        line = matrix[:, :1] + bucket * self.buckets + across
        if role == "both":
            # The line and the column cross in one cell, which is labelled once: the margin takes its place.
            line = np.where(across == bucket, sources + bucket, line)
        parts = {
            "src": (line, sources + bucket),
            "dst": (matrix + bucket, targets + bucket),
            "both": (line, matrix + bucket, targets + bucket),
        }
        self._label(np.concatenate(parts[role], axis=1), labels)

    def _cells(self, src: Integers, dst: Integers) -> Positions:
        source, target = self._hashes(src), self._hashes(dst)
        cells = np.stack((source * self.buckets + target, source, target), axis=1)
        cells += self._line_starts[:, [0, -2, -1]]
        return cells

    def _cells_of_one(self, src: int, dst: int) -> list[list[int]]:
        source, target, starts = self._hashes.one(src), self._hashes.one(dst), self._starts_by_line
        edge = [row * self.buckets + column for row, column in zip(source, target, strict=True)]
        return [list(map(add, starts[line], key)) for line, key in ((0, edge), (-2, source), (-1, target))]
