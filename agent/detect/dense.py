"""Finds the densest block of sources and targets, for bursts that no single host or network shows."""

from collections.abc import Collection

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.config.detect import Detector
from burstwatch.sketches.anoedge_g import AnoEdgeG
from burstwatch.sketches.anoedge_l import AnoEdgeL
from burstwatch.sketches.anograph import AnoGraph

_EDGE_DETECTORS = {"anoedge-g": AnoEdgeG, "anoedge-l": AnoEdgeL}
# A block leaves out its lighter targets, so the search is repeated on the rest while it finds this share of the first
# block's density.
_MOST_BLOCKS, _LEAST_DENSITY = 4, 0.25


def dense_blocks(
    src: Column, dst: Column, weight: Column, detectors: Collection[Detector], seed: int
) -> tuple[Column, dict[str, float]]:
    """Which of one tick's edges any of the detectors puts in a dense block, and each detector's score."""
    inside, scores = np.zeros(len(src), bool), dict[str, float]()
    for _ in range(_MOST_BLOCKS if "anograph" in detectors else 0):
        left = np.flatnonzero(~inside)
        block = AnoGraph(seed=seed).explain(src[left], dst[left], weight[left])
        if block.score <= _LEAST_DENSITY * scores.setdefault("anograph", block.score):
            break
        inside[left] = block.edges
    for name, detector in _EDGE_DETECTORS.items():
        if name in detectors:
            order = np.lexsort((dst, src))
            by_edge = detector(seed=seed).observe(src[order], dst[order], 1, weight[order])
            inside[order] |= by_edge >= by_edge.max() / 2
            scores[name] = float(by_edge.max())
    return inside, scores
