"""Grouping rows by a key, without a loop."""

import numpy as np

from burstwatch.agent.columns import Column

_WORTH_SIEVING = 2048  # Keys.


def changes(sorted_keys: Column) -> Column:
    """Which entries differ from the one before. The first does."""
    changed = np.empty(len(sorted_keys), bool)
    changed[:1] = True
    np.not_equal(sorted_keys[1:], sorted_keys[:-1], out=changed[1:])
    return changed


def run_numbers(changed: Column) -> Column:
    """Number the runs that `changed` marks the starts of, from 0."""
    numbers: Column = changed.cumsum(dtype=np.intp) - 1
    return numbers


def last_of_runs(changed: Column) -> Column:
    """Mark the ends of the runs that `changed` marks the starts of."""
    return np.concatenate((changed[1:], changed[:1]))


def previous(column: Column) -> Column:
    """Each entry's predecessor. The first gets itself."""
    return np.concatenate((column[:1], column[:-1]))


def matches(keys: Column, sorted_keys: Column) -> tuple[Column, Column]:
    """The positions of the `keys` that are among `sorted_keys`, and where. Keys must have random low bits."""
    if not len(sorted_keys):
        return np.empty(0, np.intp), np.empty(0, np.intp)
    if len(keys) > _WORTH_SIEVING:
        # A flood's keys are nearly all strangers, and a sieve turns those away far faster than a search.
        mask = (1 << len(sorted_keys).bit_length() + 3) - 1
        sieve = np.zeros(mask + 1, bool)
        sieve[sorted_keys.view(np.int64) & mask] = True
        asked = np.flatnonzero(sieve.take((keys.view(np.int64) & mask).astype(np.intp, copy=False)))
    else:
        asked = np.arange(len(keys))
    keys = keys[asked]
    at = np.minimum(sorted_keys.searchsorted(keys), len(sorted_keys) - 1)
    found = sorted_keys[at] == keys
    return asked[found], at[found]


def distinct(keys: Column) -> Column:
    """The different keys, in order."""
    ordered = np.sort(keys)
    kept: Column = ordered[changes(ordered)]
    return kept


def heaviest(positions: Column, values: Column) -> Column:
    """The positions in falling order of their values."""
    ordered: Column = positions[np.argsort(-values[positions], kind="stable")]
    return ordered


def sums_or_more(keys: Column, weight: Column) -> Column:
    """For each row, the weight of all rows with its key. It needs no sort, and collisions only ever add to it."""
    cells = (keys >> np.uint64(63 - len(keys).bit_length())).astype(np.intp)
    sums: Column = np.bincount(cells, weight)[cells]
    return sums


class Runs:
    """Runs of neighbouring rows. numpy's `reduceat` pays for every run, and a flood's nearly all have one row."""

    def __init__(self, starts: Column, rows: int) -> None:
        self._starts = starts
        self._long: Column | None = None
        if rows - len(starts) < rows // 8:
            lengths = np.diff(starts, append=rows)
            self._long = np.flatnonzero(lengths > 1)
            lengths = lengths[self._long]
            self._long_starts = lengths.cumsum() - lengths
            self._long_rows = np.arange(lengths.sum()) + np.repeat(starts[self._long] - self._long_starts, lengths)

    def fold(self, how: np.ufunc, column: Column) -> Column:
        """Reduce each run to one value."""
        if self._long is None:
            return how.reduceat(column, self._starts)
        if not len(self._long):
            return column
        folded: Column = column[self._starts]
        folded[self._long] = how.reduceat(column[self._long_rows], self._long_starts)
        return folded


class Groups:
    """The rows that share a key. Counts taken through this are exact: no two keys share a group."""

    def __init__(self, keys: Column) -> None:
        order = keys.argsort()
        changed = changes(keys[order])
        self.example: Column = order[changed]  # One row of each group.
        self.keys: Column = keys[self.example]
        self.of: Column = np.empty(len(keys), np.intp)  # Each row's group.
        self.of[order] = run_numbers(changed)

    def __len__(self) -> int:
        return len(self.keys)

    def sum(self, values: Column | None = None) -> Column:
        """Each group's sum of `values`, or its number of rows."""
        return np.bincount(self.of, values, len(self))

    def heaviest(self, values: Column, count: int) -> Column:
        """One row of each of the `count` groups with the largest sums, the largest first."""
        rows: Column = self.example[np.argsort(-self.sum(values), kind="stable")[:count]]
        return rows
