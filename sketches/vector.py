"""The tricks that let a batch be processed at once, with the results of taking its items one at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from burstwatch.sketches.checks import Floats

Positions = NDArray[np.intp]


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

    >>> collapse_runs(np.array([5, 5, 5, 8, 5]))
    (array([0, 3, 4]), array([3, 1, 1]))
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
    if len(add) < 2:
        return add.copy()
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
    order = sort_by_cell(cells, len(table))
    cells, add = cells[order], weight[order]
    first, lengths = collapse_runs(cells)
    last, touched = first + lengths - 1, cells[first]
    if elapsed is None:
        carry = np.ones(len(cells))
    else:
        when = elapsed[order]
        gaps = np.diff(when, prepend=0)
        gaps[first] = when[first]
        carry = decay_over(gaps, decay)
    add[first] += carry[first] * table[touched]
    carry[first] = 0
    counts = linear_recurrence(carry, add)
    if elapsed is None:
        table[touched] = counts[last]
    else:
        table *= decay ** int(elapsed[-1])
        table[touched] = counts[last] * decay_over(elapsed[-1] - when[last], decay)
    in_stream_order = np.empty_like(counts)
    in_stream_order[order] = counts
    return in_stream_order


def decay_over(gaps: NDArray[np.int64], decay: float) -> Floats:
    """`decay ** gaps`, for gaps of zero or more ticks. Looking powers up is several times as fast as computing them."""
    longest = int(gaps.max(initial=0))
    if longest < len(gaps):
        return (decay ** np.arange(longest + 1.0)).take(gaps.astype(np.intp, copy=False))
    return decay ** gaps.astype(np.float64)
