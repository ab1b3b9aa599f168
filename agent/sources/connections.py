"""Remembers each connection's counters, so that only their growth is reported."""

from dataclasses import dataclass

import numpy as np

from burstwatch.agent.columns import Column, Columns

MAX_CONNECTIONS = 1 << 17  # About 5 MB. Of a larger table, a share is followed, chosen by key.


@dataclass(frozen=True, eq=False)
class _Known(Columns):
    key: Column  # Sorted.
    counters: Column
    sweep: Column  # The last in which it was seen.


class Connections:
    """The connections seen in the latest sweeps of the kernel's table. The first sweep only sets the counters."""

    def __init__(self) -> None:
        self.sampling = 1  # One key in this many is followed.
        self._primed: int | None = None  # The sampling of the last whole sweep.
        self._sweep = 0
        self._known = _Known(np.zeros(0, np.uint64), np.zeros((0, 4), np.int64), np.zeros(0, np.int32))

    def __len__(self) -> int:
        return len(self._known)

    def follows(self, keys: Column) -> Column:
        """Which of these are in the sample."""
        return _sampled(keys, self.sampling)

    def update(self, keys: Column, counters: Column) -> tuple[Column, Column]:
        """Take living connections, each once. Returns each one's growth, and which are new."""
        places, found = self._find(keys)
        growth, new = self._growth(keys, counters, places, found)
        known = self._known
        known.counters[places[found]], known.sweep[places[found]] = counters[found], self._sweep
        if len(added := np.flatnonzero(~found)):
            added = added[np.argsort(keys[added])]
            self._known = _Known(
                np.insert(known.key, places[added], keys[added]),
                np.insert(known.counters, places[added], counters[added], axis=0),
                np.insert(known.sweep, places[added], self._sweep),
            )
        while len(self) > MAX_CONNECTIONS:
            self.sampling *= 2
            self._known = self._known[self.follows(self._known.key)]
        return growth, new

    def remove(self, keys: Column, counters: Column) -> tuple[Column, Column]:
        """Take destroyed connections. Returns each one's last growth, and which were never seen alive."""
        places, found = self._find(keys)
        # A flow that is reset and begun again may get the same key each time. Only the first is the one that we knew.
        first = np.zeros(len(keys), bool)
        first[np.unique(keys, return_index=True)[1]] = True
        found &= first
        result = self._growth(keys, counters, places, found)
        if found.any():
            alive = np.ones(len(self), bool)
            alive[places[found]] = False
            self._known = self._known[alive]
        return result

    def end_sweep(self) -> None:
        """Forget what was missing from two sweeps. By then, word of its end has come or been lost."""
        if (gone := self._known.sweep < self._sweep - 1).any():
            self._known = self._known[~gone]
        self._sweep += 1
        self._primed = self.sampling
        if self.sampling > 1 and len(self) < MAX_CONNECTIONS // 4:
            self.sampling //= 2

    def _find(self, keys: Column) -> tuple[Column, Column]:
        places = np.searchsorted(self._known.key, keys)
        if not len(self):
            return places, np.zeros(len(keys), bool)
        return places, self._known.key.take(places, mode="clip") == keys

    def _growth(self, keys: Column, counters: Column, places: Column, found: Column) -> tuple[Column, Column]:
        growth = counters.copy()
        growth[found] -= self._known.counters[places[found]]
        # Counters fall when another program zeroes them.
        growth = np.where((growth < 0).any(axis=1, keepdims=True), counters, growth)
        # A connection that the last sweep could not have seen may be old, and its counts long past.
        new = ~found & (_sampled(keys, self._primed) if self._primed else False)
        return growth * (found | new)[:, None], new


def _sampled(keys: Column, sampling: int) -> Column:
    """A key's low bits are the kernel's keyed hash, so the sample is fair and cannot be steered."""
    chosen: Column = keys & np.uint64(sampling - 1) == 0
    return chosen
