"""ROC-AUC of a stream of any length, in bounded memory."""

import numpy as np

from burstwatch.agent.columns import Column

# Past this many different scores, neighbours share a bin and count as ties. The error is near one part in as many.
_MAX_BINS = 1 << 16
_MERGE_ROWS = 1 << 17


class Auc:
    """The chance that an anomaly outscores a normal item, with a tie counted as half."""

    def __init__(self) -> None:
        self.items = self.anomalies = 0
        self._keys = np.empty(0, np.int64)  # Sorted.
        self._counts = np.empty((2, 0))  # Of normal items, and of anomalies.
        self._shift = 0  # How many low bits the keys have lost.
        self._waiting: list[tuple[Column, Column]] = []
        self._merged = 0

    def add(self, scores: Column, anomalous: Column) -> None:
        """Count some scores, with their labels."""
        self._waiting.append((scores, anomalous))
        self.items += len(scores)
        self.anomalies += int(np.count_nonzero(anomalous))
        if self.items - self._merged >= _MERGE_ROWS:
            self._merge()

    def value(self) -> float | None:
        """The AUC so far, or None unless there are items of both kinds."""
        if not 0 < self.anomalies < self.items:
            return None
        self._merge()
        normal, anomalies = self._counts
        return float((anomalies * (normal.cumsum() - normal / 2)).sum() / (anomalies.sum() * normal.sum()))

    def _merge(self) -> None:
        keys = np.concatenate([self._keys, *(_ordered_bits(scores) >> self._shift for scores, _ in self._waiting)])
        counts = np.hstack([self._counts, *([~anomalous, anomalous] for _, anomalous in self._waiting)])
        self._waiting, self._merged = [], self.items
        order = keys.argsort()
        keys = keys[order]
        while len(firsts := np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))) > _MAX_BINS:
            keys >>= 1
            self._shift += 1
        self._keys, self._counts = keys[firsts], np.add.reduceat(counts[:, order], firsts, axis=1)


def _ordered_bits(scores: Column) -> Column:
    """Floats as integers in the same order."""
    bits = np.abs(scores, dtype=np.float64).view(np.int64)
    return np.where(scores < 0, -bits, bits)
