"""What a sketch leaves out and a drill needs: who stands behind each bucket, on which ports, and who answers."""

import ipaddress
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from burstwatch.agent.addresses import from_ipv4
from burstwatch.agent.columns import Column
from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.flows import ICMP, ICMPV6, TCP
from burstwatch.sketches.hashing import combine
from burstwatch.sketches.higher_order import HigherOrderSketch

BUCKETS = 32
# The last two axes of a mix. Protocols other than TCP and ICMP count as UDP, which they resemble to the detector.
AS_TCP, AS_UDP, AS_ICMP = range(3)
UNANSWERED, ANSWERED = range(2)
# Hosts, and ports, that are kept by name for each bucket. The rest are a crowd.
NAMED = 4

# Where the hosts of grids that came without a mix are put.
STAND_IN_NETWORK = ipaddress.ip_network("192.0.2.0/24")

# Such grids are taken for browsing: the shares of TCP, UDP and ICMP, unanswered and answered, and their ports.
_ASSUMED_SHARES, _ASSUMED_PORTS = np.array([[0.02, 0.58], [0.01, 0.39], [0, 0]]), (443, 53, 0)
_TRACKED = 64  # Candidates for the named places.
_SHAPES = {
    "attempts": (BUCKETS, BUCKETS, 3, 2),
    "sources": (BUCKETS, NAMED, 2),
    "source_attempts": (BUCKETS, NAMED),
    "targets": (BUCKETS, NAMED, 2),
    "target_attempts": (BUCKETS, NAMED),
    "ports": (BUCKETS * 3, NAMED, 1),
    "port_attempts": (BUCKETS * 3, NAMED),
}
# Fixed, so that the windows of different recordings can be trained on together.
_SKETCH = HigherOrderSketch(rows=1, buckets=BUCKETS, seed=0)


def bucket_of(addresses: Column) -> Column:
    """Each address's row as a source, and column as a target."""
    buckets: Column = _SKETCH.bucket(combine(addresses[:, 0], addresses[:, 1]))[0]
    return buckets


@dataclass(frozen=True, eq=False)
class Mix:
    """A site's attempts by source bucket, target bucket, protocol and answer, with each bucket's heaviest members."""

    attempts: Column
    sources: Column
    source_attempts: Column
    targets: Column
    target_attempts: Column
    ports: Column  # By target bucket and protocol.
    port_attempts: Column

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Column]) -> Self:
        """The inverse of `vars`. Raises KeyError or ValueError for arrays that are no mix."""
        for name, shape in _SHAPES.items():
            array, kind = arrays[name], "f" if name.endswith("attempts") else "u"
            if array.shape != shape or array.dtype.kind != kind or not (np.isfinite(array) & (array >= 0)).all():
                raise ValueError(f"its array {name!r} is malformed")
        return cls(**{field.name: arrays[field.name] for field in fields(cls)})

    @classmethod
    def assumed(cls, grid: Column) -> Self:
        """For a grid of which nothing else is known: each row is a local host, each column a crowd of strangers."""
        blank = {name: np.zeros(shape, "f8" if name.endswith("attempts") else "u8") for name, shape in _SHAPES.items()}
        mix = cls(**blank)
        mix.attempts[...] = grid[:, :, None, None] * _ASSUMED_SHARES
        mix.sources[:, 0] = from_ipv4(int(STAND_IN_NETWORK[1]) + np.arange(BUCKETS, dtype=np.uint32))
        mix.source_attempts[:, 0] = mix.attempts.sum(axis=(1, 2, 3))
        mix.ports[:, 0, 0] = _ASSUMED_PORTS * BUCKETS
        mix.port_attempts[:, 0] = mix.attempts.sum(axis=(0, 3)).ravel()
        return mix


class _Heaviest:
    """The heaviest keys of each group, approximately, in constant memory. A key is a row of uint64."""

    def __init__(self, groups: int, width: int) -> None:
        self._groups = groups
        self._rows = np.zeros((0, 1 + width), np.uint64)  # The group, then the key.
        self._weights, self._ranks = np.zeros(0), np.zeros(0, np.intp)

    def add(self, groups: Column, keys: Column, weights: Column) -> None:
        rows = np.concatenate([self._rows, np.column_stack([groups.astype(np.uint64), keys.astype(np.uint64)])])
        _, first, position = np.unique(combine(*rows.T), return_index=True, return_inverse=True)
        rows, summed = rows[first], np.bincount(position, np.concatenate([self._weights, weights]))
        order = np.lexsort([-summed, rows[:, 0]])
        ranks = np.arange(len(order)) - np.searchsorted(rows[order, 0], rows[order, 0])
        kept = ranks < _TRACKED
        self._rows, self._weights, self._ranks = rows[order[kept]], summed[order[kept]], ranks[kept]

    def add_named(self, keys: Column, weights: Column) -> None:
        self.add(np.repeat(np.arange(self._groups), NAMED), keys.reshape(weights.size, -1), weights.ravel())

    def named(self) -> tuple[Column, Column]:
        keys = np.zeros((self._groups, NAMED, self._rows.shape[1] - 1), np.uint64)
        weights = np.zeros((self._groups, NAMED))
        top = self._ranks < NAMED
        place = self._rows[top, 0].astype(np.intp), self._ranks[top]
        keys[place], weights[place] = self._rows[top, 1:], self._weights[top].clip(min=0)
        return keys, weights


class MixMeter:
    """Measures a mix from the detector's evidence, or adds several up."""

    def __init__(self, mixes: Sequence[Mix] = ()) -> None:
        self._attempts = np.zeros(_SHAPES["attempts"])
        self._sources, self._targets = _Heaviest(BUCKETS, 2), _Heaviest(BUCKETS, 2)
        self._ports = _Heaviest(BUCKETS * 3, 1)
        for mix in mixes:
            self._attempts += mix.attempts
            self._sources.add_named(mix.sources, mix.source_attempts)
            self._targets.add_named(mix.targets, mix.target_attempts)
            self._ports.add_named(mix.ports, mix.port_attempts)

    def add(self, evidence: Evidence) -> None:
        """Count attempts."""
        row, column, proto = bucket_of(evidence.src), bucket_of(evidence.dst), evidence.proto
        kind = np.select([proto == TCP, (proto == ICMP) | (proto == ICMPV6)], [AS_TCP, AS_ICMP], AS_UDP)
        cells = (row * BUCKETS + column) * 3 + kind
        for answer, counts in ((UNANSWERED, evidence.unanswered), (ANSWERED, evidence.answered)):
            self._attempts[..., answer] += np.bincount(cells, counts, BUCKETS * BUCKETS * 3).reshape(
                BUCKETS, BUCKETS, 3
            )
        weights = evidence.unanswered + evidence.answered
        self._sources.add(row, evidence.src, weights)
        self._targets.add(column, evidence.dst, weights)
        self._ports.add(column * 3 + kind, evidence.port, weights)

    def mix(self) -> Mix:
        """The mix so far."""
        return Mix(self._attempts.clip(min=0), *self._sources.named(), *self._targets.named(), *self._ports.named())
