"""Where addresses fall in a summary's sketches, under a fleet's seed."""

import hashlib

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.wire.summary import GRAPH_SHAPE, TARGETS_SHAPE
from burstwatch.sketches.hashing import Hashes, combine
from burstwatch.sketches.higher_order import HigherOrderSketch

_TARGETS_STREAM = 1010  # Any stream that the higher-order sketch does not use.


class Buckets:
    """The hashes that a gateway counts with and the server looks up with. Addresses are columns of shape (n, 2)."""

    def __init__(self, seed: int) -> None:
        self.seed_id = int.from_bytes(hashlib.sha256(b"burstwatch fleet %d" % seed).digest()[:4], "big")
        self._graph = HigherOrderSketch(rows=1, buckets=GRAPH_SHAPE[1], seed=seed)
        self._targets = Hashes(*TARGETS_SHAPE[1:], seed=seed, stream=_TARGETS_STREAM)

    def in_graph(self, addresses: Column) -> Column:
        """Each address's row of the graph as a source, which is also its column as a target: shape (n,)."""
        buckets: Column = self._graph.bucket(_keys(addresses))[0]
        return buckets

    def as_target(self, addresses: Column) -> Column:
        """Each address's bucket in each hash row of `by_target`: shape (2, n)."""
        return self._targets(_keys(addresses))

    def estimate(self, by_target: Column, addresses: Column) -> Column:
        """Upper bounds on the unanswered and the answered attempts at each address: shape (2, n)."""
        rows = np.arange(TARGETS_SHAPE[1])[:, None]
        bounds: Column = by_target[:, rows, self.as_target(addresses)].min(axis=1)
        return bounds


def _keys(addresses: Column) -> Column:
    return combine(addresses[:, 0], addresses[:, 1])
