"""SpotLight: a graph is anomalous if the weights of some random subgraphs are, taken together, unlike earlier ones."""

import math

import numpy as np
from numpy.typing import ArrayLike

from burstwatch.sketches.checks import (
    Floats,
    check_cells,
    check_labels,
    check_number,
    check_seed,
    check_whole,
    common_length,
)
from burstwatch.sketches.hashing import Hashes
from burstwatch.sketches.higher_order import Graph
from burstwatch.sketches.random_cut_forest import RandomCutForest
from burstwatch.sketches.state import State, Stateful

# A node's chance to be in a subgraph is kept to one part in this many.
_RESOLUTION = 1 << 24
# Until this share of the sample is filled, scores are too rough to decide what is learned.
_WARM_UP = 0.25


class SpotLight(Stateful):
    """Scores each graph of a stream against the graphs before it.

    A graph becomes a point: its weight within each of some fixed random subgraphs. A random cut forest scores the
    point, and then learns it. Ordinary graphs score below about 1, and the first scores 0.

    It is semi-supervised if some graphs are marked `anomalous`, as these are not learned. With `learn_below=1` (the
    thesis's "+1") it also leaves out the graphs that it finds anomalous itself.

    Parameters
    ----------
    dimensions
        The number of subgraphs.
    source_share, destination_share
        The chance that a subgraph takes in a given source, and a given destination.
    trees, sample
        The forest's size, and the points in each tree.
    learn_below
        If given, only graphs that score less are learned, once a quarter of the sample is filled.
    seed
        Picks the subgraphs and the cuts.

    Examples
    --------
    >>> rng, detector = np.random.default_rng(0), SpotLight(seed=0)
    >>> usual = [detector.score(*rng.integers(100, size=(2, 200))) for _ in range(50)]
    >>> flood = detector.score(rng.integers(100, size=2000), 7, anomalous=True)
    >>> flood > 2 * max(usual)
    True

    References
    ----------
    Eswaran, Faloutsos, Guha and Mishra. SpotLight: Detecting Anomalies in Streaming Graphs. KDD 2018.
    Bhatia. Streaming Anomaly Detection. PhD thesis, for the semi-supervised variants.
    """

    def __init__(
        self,
        *,
        dimensions: int = 50,
        source_share: float = 0.2,
        destination_share: float = 0.2,
        trees: int = 50,
        sample: int = 256,
        learn_below: float | None = None,
        seed: int = 0,
    ) -> None:
        self.dimensions = check_whole("dimensions", dimensions)
        self.source_share = check_number("source_share", source_share, 1 / _RESOLUTION, 1)
        self.destination_share = check_number("destination_share", destination_share, 1 / _RESOLUTION, 1)
        self.trees = check_whole("trees", trees)
        self.sample = check_whole("sample", sample)
        self.learn_below = None if learn_below is None else check_number("learn_below", learn_below, ends=False)
        self.seed = check_seed(seed)
        check_cells(self.trees, 2 * self.sample + 1, self.dimensions)
        self._sources = Hashes(self.dimensions, _RESOLUTION, self.seed, stream=0)
        self._destinations = Hashes(self.dimensions, _RESOLUTION, self.seed, stream=1)
        self._forest = RandomCutForest(self.trees, self.sample, self.dimensions, self.seed)

    def score(
        self, src: ArrayLike, dst: ArrayLike, weight: ArrayLike | None = None, *, anomalous: ArrayLike = False
    ) -> float:
        """Score the graph with these edges, and learn from it: the higher, the more anomalous.

        `anomalous` is the feedback, for the graph or for each of its edges. If any is true, the graph is not learned.
        """
        point = self.embed(src, dst, weight).astype(np.float32)
        common_length(src=src, dst=dst, anomalous=anomalous)
        if check_labels("anomalous", anomalous).any():
            limit = -math.inf
        elif self.learn_below is None or self._forest.learned < _WARM_UP * self.sample:
            limit = math.inf
        else:
            limit = self.learn_below
        return self._forest.observe(point, learn_below=limit)

    def embed(self, src: ArrayLike, dst: ArrayLike, weight: ArrayLike | None = None) -> Floats:
        """A graph's weight within each subgraph. This learns nothing."""
        point = np.zeros(self.dimensions)
        for part in Graph.checked(src, dst, weight).parts():
            inside = self._sources(part.src) < self.source_share * _RESOLUTION
            inside &= self._destinations(part.dst) < self.destination_share * _RESOLUTION
            point += (inside if part.weight is None else inside * part.weight).sum(axis=1)
        return point

    def _arrays(self) -> State:
        return self._forest.arrays()

    def _check_arrays(self, arrays: State) -> None:
        super()._check_arrays(arrays)
        self._forest.check_saved(arrays)
