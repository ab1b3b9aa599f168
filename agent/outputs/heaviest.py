"""The targets with the most attempts in a window, for its summary."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from burstwatch.agent import addresses
from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.wire.summary import MAX_TARGETS, Target
from burstwatch.config.schema import Network
from burstwatch.sketches.hashing import combine

KEPT_TARGETS = 128  # Of each kind of attempt, between batches. Counts are exact while a window has no more.
KEPT_PORTS = 1024  # The rest keep their counts and lose their port, which could not have dominated.
BY_ANSWERED = 2  # Places for the busiest answered targets, however many unanswered ones there are.


@dataclass(frozen=True, eq=False)
class _Tally(Columns):
    dst: Column
    service: Column  # The protocol times 65536, plus the port.
    unanswered: Column
    answered: Column

    def summed(self, keys: Column) -> tuple["_Tally", Column]:
        """One row for each key, and the row that each old one went into."""
        found, group = np.unique(keys, return_inverse=True)
        member = np.empty(len(found), np.intp)
        member[group] = np.arange(len(group))
        unanswered, answered = np.bincount(group, self.unanswered), np.bincount(group, self.answered)
        return self[member].replace(unanswered=unanswered, answered=answered), group

    def by_target(self) -> tuple["_Tally", Column]:
        return self.summed(combine(self.dst[:, 0], self.dst[:, 1]))

    def by_service(self) -> "_Tally":
        return self.summed(combine(self.dst[:, 0], self.dst[:, 1], self.service))[0]


class Heaviest:
    """A bounded tally of attempts by target and port."""

    def __init__(self) -> None:
        self._kept: list[_Tally] = []

    def add(self, evidence: Evidence) -> None:
        """Count a batch that is not empty."""
        service = evidence.proto.astype(np.int64) << 16 | evidence.port.astype(np.int64)
        tally = _Tally.join([*self._kept, _Tally(evidence.dst, service, evidence.unanswered, evidence.answered)])
        tally = tally.by_service()
        if len(tally) > KEPT_PORTS:
            targets, group = tally.by_target()
            keep = np.zeros(len(targets), bool)
            keep[_top(targets.unanswered, KEPT_TARGETS)] = keep[_top(targets.answered, KEPT_TARGETS)] = True
            tally = tally[keep[group]]
            service = tally.service >> 16 << 16
            heavy = _top(tally.unanswered + tally.answered, KEPT_PORTS)
            service[heavy] = tally.service[heavy]
            tally = tally.replace(service=service).by_service()
        self._kept = [tally]

    def targets(self, local: Sequence[Network]) -> tuple[Target, ...]:
        """The heaviest, most unanswered first."""
        if not self._kept:
            return ()
        tally = self._kept[0]
        targets, group = tally.by_target()
        unanswered, answered = np.rint(np.maximum([targets.unanswered, targets.answered], 0))
        ranked = np.lexsort((-answered, -unanswered))
        first, rest = np.split(ranked, [MAX_TARGETS - BY_ANSWERED])
        busiest = np.sort(np.argsort(-answered[rest], kind="stable")[:BY_ANSWERED])
        rows = np.concatenate([first, rest[busiest]])
        rows = rows[(unanswered + answered)[rows] > 0]
        found = []
        for row, is_local in zip(rows, addresses.within(targets.dst[rows], local).tolist(), strict=True):
            own = group == row
            services, weights = tally.service[own], np.maximum(tally.unanswered[own] + tally.answered[own], 0)
            port, proto = _majority(services & 0xFFFF, weights), _majority(services >> 16, weights)
            address = addresses.unpack(targets.dst[row])
            found.append(Target(address, int(unanswered[row]), int(answered[row]), port, proto, is_local))
        return tuple(found)


def _top(weights: Column, count: int) -> Column:
    return np.argpartition(-weights, min(count, len(weights) - 1))[:count]


def _majority(values: Column, weights: Column) -> int:
    """The value with more than half of the weight, or 0."""
    found, group = np.unique(values, return_inverse=True)
    shares = np.bincount(group, weights)
    return int(found[shares.argmax()]) if 2 * shares.max() > shares.sum() else 0
