"""Finds the densest block of sources and targets, for bursts that no single host or network shows."""

from collections.abc import Collection

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.config.detect import Detector
from burstwatch.sketches.anoedge_g import AnoEdgeG
from burstwatch.sketches.anoedge_l import AnoEdgeL
from burstwatch.sketches.anograph import AnoGraph

_EDGE_DETECTORS = {"anoedge-g": AnoEdgeG, "anoedge-l": AnoEdgeL}


def dense_block(
    src: Column, dst: Column, weight: Column, detectors: Collection[Detector], seed: int
) -> tuple[Column, dict[str, float]]:
    """Which of one tick's edges any of the detectors puts in a dense block, and each detector's score."""
    inside, scores = np.zeros(len(src), bool), {}
    if "anograph" in detectors:
        block = AnoGraph(seed=seed).explain(src, dst, weight)
        inside |= block.edges
        scores["anograph"] = block.score
    for name, detector in _EDGE_DETECTORS.items():
        if name in detectors:
            order = np.lexsort((dst, src))
            by_edge = detector(seed=seed).observe(src[order], dst[order], 1, weight[order])
            inside[order] |= by_edge >= by_edge.max() / 2
            scores[name] = float(by_edge.max())
    return inside, scores
