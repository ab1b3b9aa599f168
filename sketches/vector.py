"""The tricks that let a batch be processed at once, with the results of taking its items one at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burstwatch.sketches.checks import Floats

Positions = NDArray[np.intp]

# Up to this many items, a Python loop costs less than the numpy calls that would halve them.
_SHORT = 48


def run_starts(*columns: NDArray[Any]) -> NDArray[np.bool_]:
    """True on each row that differs from the row before it, and on the first."""
    first, *others = columns
    starts = np.empty(len(first), bool)
    starts[:1] = True
    np.not_equal(first[1:], first[:-1], out=starts[1:])
    for column in others:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def collapse_runs(*columns: NDArray[Any]) -> tuple[Positions, Positions]:
    """Where each run of equal rows starts, and its length.

    >>> [part.tolist() for part in collapse_runs(np.array([5, 5, 5, 8, 5]))]
    [[0, 3, 4], [3, 1, 1]]
    """
    starts = run_starts(*columns).nonzero()[0]
    lengths = np.empty_like(starts)
    np.subtract(starts[1:], starts[:-1], out=lengths[:-1])
    lengths[-1:] = len(columns[0]) - starts[-1:]
    return starts, lengths


def sort_by_cell(cells: NDArray[Any], size: int) -> Positions:
    """The order that brings equal cells (all below `size`) together, and keeps each cell's items in stream order."""
    # numpy's stable sort is a radix sort, in linear time, only for integers of up to 16 bits.
    narrow = np.uint8 if size <= 1 << 8 else np.uint16 if size <= 1 << 16 else np.uint32
    return cells.astype(narrow).argsort(kind="stable")


def linear_recurrence(carry: Floats, add: Floats) -> Floats:
    """Solve x[i] = carry[i] * x[i - 1] + add[i], where x[0] = add[0]. A carry of 0 starts a new segment.

    No value is ever subtracted, so a small segment keeps its precision next to a huge one.

    >>> linear_recurrence(np.array([0, 0.5, 1, 0]), np.array([8.0, 1, 1, 3]))
    array([8., 5., 6., 3.])
    """
    if len(add) <= _SHORT:
        value = 0.0
        return np.array(
            [value := kept * value + added for kept, added in zip(carry.tolist(), add.tolist(), strict=True)]
        )
    # Fuse neighbours into a problem of half the size, then fill in the items that this left out.
    odd_carry = carry[1::2]
    solved = np.empty_like(add)
    solved[1::2] = linear_recurrence(odd_carry * carry[:-1:2], odd_carry * add[:-1:2] + add[1::2])
    solved[0] = add[0]
    solved[2::2] = carry[2::2] * solved[1:-1:2] + add[2::2]
    return solved


def running_sum(values: Floats, starts: NDArray[np.bool_]) -> Floats:
    """A cumulative sum that begins again wherever `starts` is true.

    >>> running_sum(np.array([1.0, 2, 3, 4]), np.array([True, False, True, False]))
    array([1., 3., 3., 7.])
    """
    return linear_recurrence((~starts).astype(np.float64), values)


def running_count(
    table: Floats,
    cells: NDArray[Any],
    weight: Floats,
    elapsed: NDArray[np.int64] | None = None,
    decay: float = 1.0,
) -> Floats:
    """Add each weight to its cell of a flat table, in order, and return the cell's value just after each addition.

    With `elapsed` (each item's ticks since the table's own time, never falling) the whole table is multiplied by
    `decay` at every tick, and ends at the last item's time.

    >>> table = np.zeros(2)
    >>> running_count(table, np.array([0, 1, 0]), np.ones(3), elapsed=np.array([0, 0, 1]), decay=0.5), table
    (array([1. , 1. , 1.5]), array([1.5, 0.5]))
    """
    if not len(cells):
        return np.empty(0)
    visits = Visits(cells, len(table))
    if elapsed is None:
        return visits.unsort(visits.count(table, visits.sort(weight)))
    return visits.unsort(visits.count_decayed(table, visits.sort(weight), visits.sort(elapsed), decay))


class Visits:
    """One or more visits to the cells of a flat table, sorted by cell and then by their place in the stream.

    `cells` has any number of leading axes (a sketch's rows, say) that share no cell; the stream is its last axis.
    """

    def __init__(self, cells: NDArray[Any], size: int) -> None:
        self._unsorted_cells, self._shape = cells, cells.shape
        self._order = sort_by_cell(cells.ravel(), size)
        by_cell = cells.ravel().take(self._order)
        self.first, self._lengths = collapse_runs(by_cell)  # each visited cell's first visit
        self.last = self.first + (self._lengths - 1)
        self.cells = by_cell.take(self.first).astype(np.intp, copy=False)
        # Each visit's place in the stream.
        self._item = self._order if cells.ndim == 1 else _remainder(self._order, cells.shape[-1])

    def position_in_row(self) -> Positions:
        """Each visit's position in the flattened `cells[row]` that it came from."""
        return _remainder(self._order, len(self._order) // self._shape[0])

    def sort(self, values: NDArray[Any]) -> NDArray[Any]:
        """One value for each item of the stream, as one for each visit."""
        return values.take(self._item)

    def unsort(self, values: NDArray[Any]) -> NDArray[Any]:
        """One value for each visit, in the shape and order of `cells`."""
        unsorted = np.empty_like(values)
        unsorted[self._order] = values
        return unsorted.reshape(self._shape)

    def least(self, counts: Floats) -> Floats:
        """One count for each visit, as the least over the first axis of `cells`: a count-min sketch's estimates."""
        return _least(self.unsort(counts))

    def count(self, table: Floats, weight: NDArray[Any]) -> Floats:
        """Add each visit's weight to the table, and return its cell's value just afterwards."""
        counts: Floats = table.take(self.cells).repeat(self._lengths) + self.so_far(weight)
        table[self.cells] = counts.take(self.last)
        return counts

    def so_far(self, weight: NDArray[Any]) -> NDArray[Any]:
        """The weight of each visit, and of those before it to the same cell."""
        if weight.dtype.kind == "f":
            carry = np.ones(len(weight))
            carry[self.first] = 0
            return linear_recurrence(carry, weight)
        # Integers add up exactly, so one cumulative sum can serve every cell.
        sums: NDArray[np.int64] = weight.cumsum(dtype=np.int64)
        sums -= (sums.take(self.first) - weight.take(self.first)).repeat(self._lengths)
        return sums

    def count_in_each(self, tables: Sequence[Floats], weight: NDArray[Any]) -> list[Floats]:
        """For each table, `least(count(table, sort(weight)))`. They share the work."""
        so_far = self.so_far(self.sort(weight))
        added, whole = self.unsort(so_far), so_far.take(self.last)
        estimates = [_least(table.take(self._unsorted_cells) + added) for table in tables]
        for table in tables:
            table[self.cells] += whole
        return estimates

    def count_decayed(self, table: Floats, weight: NDArray[Any], elapsed: NDArray[np.int64], decay: float) -> Floats:
        """As `count`, on a table that is multiplied by `decay` at every tick. It ends at the latest visit's time."""
        counts = self.solve(table.take(self.cells), decay_over(self.gaps(elapsed), decay), weight)
        latest = elapsed.take(self.last)
        end = latest.max()
        if end:
            table *= decay ** int(end)
        table[self.cells] = counts.take(self.last) * decay_over(end - latest, decay)
        return counts

    def gaps(self, elapsed: NDArray[np.int64]) -> NDArray[np.int64]:
        """The ticks between each visit and the one before it to the same cell, or the table's own time."""
        gaps: NDArray[np.int64] = elapsed - self.previous(elapsed, 0)
        return gaps

    def previous(self, values: NDArray[Any], initial: NDArray[Any] | int) -> NDArray[Any]:
        """The value of the visit before, to the same cell; `initial` for each cell's first visit."""
        shifted = np.empty_like(values)
        shifted[1:] = values[:-1]
        shifted[self.first] = initial
        return shifted

    def solve(self, initial: Floats, carry: Floats, add: NDArray[Any]) -> Floats:
        """A cell's value after each visit, if it starts at `initial` and a visit makes it carry * value + add.

        This overwrites `carry`.
        """
        add = add.astype(np.float64)
        add[self.first] += carry.take(self.first) * initial
        carry[self.first] = 0
        return linear_recurrence(carry, add)


def decay_over(gaps: NDArray[np.int64], decay: float) -> Floats:
    """`decay ** gaps`, for gaps of zero or more ticks. Looking powers up is several times as fast as computing them."""
    longest = int(gaps.max(initial=0))
    if longest < len(gaps):
        return (decay ** np.arange(longest + 1.0)).take(gaps.astype(np.intp, copy=False))
    return decay ** gaps.astype(np.float64)


def ratio(above: NDArray[Any], below: NDArray[Any]) -> Floats:
    """`above / below`, and 0 where `below` is not positive."""
    if below.size and below.min() > 0:
        return np.asarray(above / below)
    quotient: Floats = np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)
    return quotient


def _least(rows: Floats) -> Floats:
    """`rows.min(axis=0)`, in a third of the time for a short batch. It overwrites the first row."""
    least: Floats = rows[0]
    for at in range(1, len(rows)):
        np.minimum(least, rows[at], out=least)
    return least


def _remainder(positions: Positions, divisor: int) -> Positions:
    # numpy divides by a constant several times as fast as it takes the remainder.
    return positions - positions // divisor * divisor
