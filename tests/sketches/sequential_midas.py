"""The MIDAS family as the papers write it: one edge at a time, one tick at a time, in dictionaries."""

import math
from collections import defaultdict

import numpy as np

from burstwatch.sketches.hashing import Hashes, combine


class PlainMidasR:
    def __init__(self, rows=2, buckets=1024, decay=0.5, seed=0):
        self.hashes, self.decay, self.buckets = Hashes(rows, buckets, seed), decay, buckets
        self.current, self.total = defaultdict(float), defaultdict(float)
        self.tick, self.t = None, 1

    def cells(self, kind, key):
        return [(kind, row, bucket) for row, bucket in enumerate(self.hashes(np.array([key]))[:, 0].tolist())]

    def keys(self, src, dst):
        edge = combine(np.array([src]), np.array([dst]))[0]
        return [self.cells("edge", edge), self.cells("src", src), self.cells("dst", dst)]

    def observe(self, src, dst, tick, weight=None):
        weight = [1] * len(src) if weight is None else weight
        return np.array([self.observe_one(*edge) for edge in zip(src, dst, tick, weight, strict=True)])

    def observe_one(self, src, dst, tick, weight):
        for _ in range(0 if self.tick is None else tick - self.tick):
            self.end_tick()
            self.t += 1
        self.tick = tick
        return max(self.count_and_score(cells, weight) for cells in self.keys(src, dst))

    def end_tick(self):
        for cell in self.current:
            self.current[cell] *= self.decay

    def count_and_score(self, cells, weight):
        for cell in cells:
            self.current[cell] += weight
            self.total[cell] += weight
        return self.score(cells, min(self.current[cell] for cell in cells), min(self.total[cell] for cell in cells))

    def score(self, cells, a, s):
        t = self.t
        return (a - s / t) ** 2 * t**2 / (s * (t - 1)) if t > 1 and s > 0 else 0.0


class PlainMidas(PlainMidasR):
    def __init__(self, rows=2, buckets=1024, seed=0):
        super().__init__(rows, buckets, 0, seed)

    def keys(self, src, dst):
        return super().keys(src, dst)[:1]


class PlainMidasAlarm(PlainMidas):
    def __init__(self, false_positive_rate=0.01, buckets=1024, seed=0):
        super().__init__(math.ceil(math.log(2 / false_positive_rate)), buckets, seed)

    def count_and_score(self, cells, weight):
        self.current["all edges"] += weight
        return super().count_and_score(cells, weight)

    def score(self, cells, a, s):
        adjusted = a - math.e / self.buckets * self.current["all edges"]
        return super().score(cells, adjusted, s) if adjusted > s / self.t else 0.0


class PlainMidasF(PlainMidasR):
    def __init__(self, threshold=1000, **parameters):
        super().__init__(**parameters)
        self.threshold, self.latest_score = threshold, {}

    def end_tick(self):
        for cell, score in self.latest_score.items():
            if score < self.threshold:
                self.total[cell] += self.current[cell]
            elif self.t > 1:
                self.total[cell] += self.total[cell] / (self.t - 1)
        super().end_tick()

    def count_and_score(self, cells, weight):
        for cell in cells:
            self.current[cell] += weight
        a, s, t = min(self.current[cell] for cell in cells), min(self.total[cell] for cell in cells), self.t
        score = (a + s - a * t) ** 2 / (s * (t - 1)) if s > 0 else 0.0
        self.latest_score.update(dict.fromkeys(cells, score))
        return score


class PlainSess(PlainMidasR):
    def __init__(self, buckets=2719, boost=2, damp=0.3, **parameters):
        super().__init__(buckets=buckets, **parameters)
        self.boost, self.damp, self.vouched = boost, damp, set()

    def score(self, cells, a, s):
        return 0.0 if self.vouched.issuperset(cells) and a < s / self.t else super().score(cells, a, s)

    def feedback(self, src, dst, anomalous):
        for source, target, label in zip(src, dst, anomalous, strict=True):
            self.label([cell for cells in self.keys(source, target) for cell in cells], label)

    def label(self, cells, anomalous):
        for cell in cells:
            self.current[cell] *= self.boost if anomalous else self.damp
            self.total[cell] *= self.damp if anomalous else self.boost
            if not anomalous:
                self.vouched.add(cell)


class PlainSess3D(PlainSess):
    def __init__(self, buckets=52, decay=0.9, **parameters):
        super().__init__(buckets=buckets, decay=decay, **parameters)

    def keys(self, src, dst):
        sources, targets = self.cells("src", src), self.cells("dst", dst)
        edge = [("edge", row, u, v) for (_, row, u), (_, _, v) in zip(sources, targets, strict=True)]
        return [edge, sources, targets]

    def feedback_nodes(self, nodes, anomalous, role):
        for node, label in zip(nodes, anomalous, strict=True):
            cells = set()
            for _, row, bucket in self.cells("node", node):
                if role != "dst":
                    cells |= {("src", row, bucket)} | {("edge", row, bucket, v) for v in range(self.buckets)}
                if role != "src":
                    cells |= {("dst", row, bucket)} | {("edge", row, u, bucket) for u in range(self.buckets)}
            self.label(cells, label)
