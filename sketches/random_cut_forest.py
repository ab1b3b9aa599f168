"""A robust random cut forest over a stream of points."""

import math

import numpy as np

from burstwatch.sketches.checks import Floats
from burstwatch.sketches.cut_trees import CutTrees, Descent, Point
from burstwatch.sketches.hashing import random_words
from burstwatch.sketches.state import State

# A point is e times less likely to be in a tree's sample than one that came this many samples' worth of points later.
_MEMORY_IN_SAMPLES = 10


class RandomCutForest:
    """Each tree holds its own sample of the points learned, tilted toward recent ones.

    A point is anomalous if random cuts would part it from the sample near a tree's root. The score is the expected
    1 / (depth + 1) of that cut, times log2(points + 1), averaged over the trees. That puts ordinary points a little
    below 1, whatever the sample's size.

    References
    ----------
    Guha, Mishra, Roy and Schrijvers. Robust Random Cut Forest Based Anomaly Detection on Streams. ICML 2016.
    The score is the default one of Amazon's implementation, github.com/aws/random-cut-forest-by-aws.
    """

    def __init__(self, trees: int, sample: int, dimensions: int, seed: int) -> None:
        self._seed, self._sample = seed, sample
        # A point goes in before the one it evicts goes out, so that one descent serves to score and to learn.
        self._trees = CutTrees(trees, sample + 1, dimensions)
        self._leaves = np.zeros((trees, sample), np.intp)
        self._rank = np.zeros((trees, sample))  # the sample is the points of least rank
        self._learned = np.zeros(1, np.int64)

    @property
    def learned(self) -> int:
        return int(self._learned[0])

    def observe(self, point: Point, learn_below: float) -> float:
        """Score a point, and learn it if the score is below `learn_below`. An empty forest gives 0."""
        descent = self._trees.descend(point) if self.learned else None
        score = 0.0 if descent is None else self._score(descent)
        if score < learn_below:
            self._learn(point, descent)
        return score

    def _score(self, descent: Descent) -> float:
        points = min(self.learned, self._sample)
        parted_at = -np.diff(descent.together, axis=0, prepend=1)
        unseen = (parted_at / np.arange(1, len(parted_at) + 1)[:, None]).sum(axis=0)
        # No cut parts a point from its own copies, so it counts as lying at the depth of a balanced tree of them.
        copies = self._trees.copies[descent.nodes[-1]]
        seen = (1 - copies / (2 * points)) / (descent.depth + np.log2(copies + 1))
        return float((unseen + descent.together[-1] * seen).mean()) * math.log2(points + 1)

    def _learn(self, point: Point, descent: Descent | None) -> None:
        luck, where, how = draws(self._seed, self.learned, len(self._rank))
        rank = np.log(-np.log(luck)) - self.learned / (_MEMORY_IN_SAMPLES * self._sample)
        full = self.learned >= self._sample
        if full:
            trees = (rank < self._rank.max(axis=1)).nonzero()[0]
            slot = self._rank[trees].argmax(axis=1)
        else:
            trees, slot = np.arange(len(rank)), np.full(len(rank), self.learned)
        if descent is None:
            leaves = self._trees.plant(point)
        else:
            leaves = self._trees.insert(descent, trees, where[trees], how[trees])
        if full:
            self._trees.remove(self._leaves[trees, slot])
        self._leaves[trees, slot], self._rank[trees, slot] = leaves, rank[trees]
        self._learned += 1

    def arrays(self) -> State:
        return {"learned": self._learned, "leaves": self._leaves, "rank": self._rank, **self._trees.arrays()}

    def check_saved(self, arrays: State) -> None:
        """Raise ValueError unless a forest of this size can have held these arrays."""
        learned = int(arrays["learned"][0])
        if learned < 0:
            raise ValueError("learned is negative")
        self._trees.check_saved(arrays, arrays["leaves"][:, : min(learned, self._sample)])


def draws(seed: int, learned: int, trees: int) -> Floats:
    """Three numbers strictly between 0 and 1 for each tree. They follow from the count, so need no saving."""
    words = random_words(seed, 3 * trees, stream=2**32 + learned).reshape(3, trees)
    return ((words >> np.uint64(12)).astype(np.float64) + 0.5) / 2.0**52
