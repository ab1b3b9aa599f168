"""Grouping rows by a key, without a loop."""

import numpy as np

from burstwatch.agent.columns import Column


def changes(sorted_keys: Column) -> Column:
    """Which entries differ from the one before. The first does."""
    changed = np.empty(len(sorted_keys), bool)
    changed[:1] = True
    np.not_equal(sorted_keys[1:], sorted_keys[:-1], out=changed[1:])
    return changed


def run_numbers(changed: Column) -> Column:
    """Number the runs that `changed` marks the starts of, from 0."""
    return changed.cumsum(dtype=np.intp) - 1


def distinct(keys: Column) -> Column:
    """The different keys, in order."""
    ordered = np.sort(keys)
    kept: Column = ordered[changes(ordered)]
    return kept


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
