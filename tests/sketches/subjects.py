"""Every public class of `burstwatch.sketches`, driven through one interface, for the conformance suite."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from burstwatch import sketches


def edges(detector, src, dst, tick, weight=None):
    return detector.observe(src, dst, tick, weight)


def records(detector, src, dst, tick, weight=None):
    size = np.asarray(dst, float).reshape(-1, 1) * 10
    return detector.observe(size, np.asarray(src).reshape(-1, 1), tick, weight)


def graph(detector, src, dst, tick, weight=None):
    return np.array([detector.score(src, dst, weight)])


def keys(sketch, src, dst, tick, weight=None):
    return sketch.add(src, 1 if weight is None else weight)


def pairs(sketch, src, dst, tick, weight=None):
    sketch.add(src, dst, weight)
    return sketch.count(src, dst)


@dataclass(frozen=True)
class Subject:
    name: str
    feed: Callable

    def __call__(self, **parameters):
        return self.kind(**parameters)

    @property
    def kind(self):
        return getattr(sketches, self.name)

    def __str__(self):
        return self.name


EDGE_DETECTORS = [
    Subject(name, edges)
    for name in ("Midas", "MidasAlarm", "MidasR", "MidasF", "Sess", "Sess3D", "AnoEdgeG", "AnoEdgeL")
]
GRAPH_DETECTORS = [Subject(name, graph) for name in ("AnoGraph", "AnoGraphK", "SpotLight")]
TIMED = [*EDGE_DETECTORS, Subject("MStream", records)]
ONE_SCORE_AN_ITEM = [*TIMED, Subject("CountMinSketch", keys)]
ALL = [*ONE_SCORE_AN_ITEM, *GRAPH_DETECTORS, Subject("HigherOrderSketch", pairs)]
