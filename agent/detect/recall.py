"""Bounded memories of keys. They are exact until they are full, and then forget what matters least."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.detect.groups import changes, last_of_runs, matches, run_numbers

NEVER = -(2**40)
_MOMENT_BITS = 40


@dataclass(frozen=True, eq=False)
class Table(Columns):
    """Different keys in order, each with the moment when it was last seen and some bits."""

    key: Column
    moment: Column
    bits: Column

    @classmethod
    def empty(cls) -> Self:
        """A table with no keys."""
        return cls(np.empty(0, np.uint64), np.empty(0, np.int64), np.empty(0, np.uint16))

    def find(self, keys: Column) -> tuple[Column, Column]:
        """Each key's moment and bits; NEVER and 0 for a stranger."""
        moments, bits = np.full(len(keys), NEVER), np.zeros(len(keys), np.uint16)
        found, at = matches(keys, self.key)
        moments[found], bits[found] = self.moment[at], self.bits[at]
        return moments, bits

    def updated(self, newer: Self) -> Self:
        """Both tables as one, with `newer` having the last word."""
        if not len(newer):
            return self
        both = self.join([self, newer])
        order = both.key.argsort(kind="stable")  # Two sorted runs, so this is one merge.
        return both[order[last_of_runs(changes(both.key[order]))]]

    def trimmed(self, since: int, capacity: int, precious: Column | bool = False) -> Self:
        """Without the keys last seen before `since`, and then without the oldest, the precious ones last."""
        kept = self.moment >= since
        if np.count_nonzero(kept) > capacity:
            worth = (self.moment + precious * np.int64(1 << _MOMENT_BITS)) * kept
            least = np.partition(worth, -capacity)[-capacity]
            kept = worth > least
            # Keys are random, so the first of the tied ones are a fair sample.
            kept[np.flatnonzero(worth == least)[: capacity - np.count_nonzero(kept)]] = True
        return self[kept]


class Notes:
    """Keys that were noted at some moments of one block."""

    def __init__(self, keys: Column, moments: Column) -> None:
        order = keys.argsort()
        keys = keys[order]
        changed = changes(keys)
        # A place is a key's rank, followed by a moment.
        self._places = np.sort(run_numbers(changed).astype(np.int64) << _MOMENT_BITS | moments[order])
        latest = self._places[last_of_runs(changed)] & ((1 << _MOMENT_BITS) - 1)
        self.latest = Table(keys[changed], latest, np.zeros(len(latest), np.uint16))

    def last(self, keys: Column, moments: Column) -> Column:
        """When each key had last been noted as of its moment, or NEVER."""
        noted = np.full(len(keys), NEVER)
        known, rank = matches(keys, self.latest.key)
        if len(known):
            base = rank.astype(np.int64) << _MOMENT_BITS
            at = self._places.searchsorted(base | moments[known], "right") - 1
            noted[known] = np.where((at >= 0) & (self._places[at] >= base), self._places[at] - base, NEVER)
        return noted
