"""A matrix as it stood after each of many additions, without a copy for each.

An addition changes one row and one column, and a new tick changes them all. So only the changed lines are stored,
with an index that says which version of each line was current at each addition.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from burstwatch.sketches.checks import Floats
from burstwatch.sketches.vector import Positions, run_starts, sort_by_cell


@dataclass(frozen=True)
class LineHistory:
    """Lines are numbered as in `submatrix`: columns first, then rows."""

    versions: Floats  # (versions, side); version 0 is all zeros
    current: NDArray[np.int32]  # (additions, 2 × side)


def line_history(opening: Floats, tick: Positions, row: Positions, column: Positions, value: Floats) -> LineHistory:
    """The history of a matrix whose cell (`row`, `column`) is set to `value` by each addition.

    `opening` is (ticks, side, side), the matrix before each tick's first addition. `tick` indexes it, and never falls.
    """
    ticks, side, _ = opening.shape
    count, each = len(tick), np.arange(len(tick))
    versions = np.empty((1 + 2 * side * ticks + 2 * count, side))
    versions[0] = 0
    opening_lines = versions[1 : 1 + 2 * side * ticks].reshape(ticks, 2 * side, side)
    opening_lines[:, :side], opening_lines[:, side:] = opening.transpose(0, 2, 1), opening
    first_changed = len(versions) - 2 * count
    changed = versions[first_changed:].reshape(count, 2, side)

    latest = np.zeros((count, 2 * side), np.int32)
    for axis, (line, place) in enumerate([(column, row), (row + side, column)]):
        order = sort_by_cell(line, 2 * side)
        group = line[order] * ticks + tick[order]
        lines = opening_lines[tick[order], line[order]]
        _overwrite_so_far(lines, run_starts(group), place[order], value[order])
        changed[order, axis] = lines
        latest[each, line] = first_changed + 2 * each + axis
    np.maximum.accumulate(latest, axis=0, out=latest)

    tick_start = first_changed + 2 * tick.searchsorted(tick)
    at_opening = (1 + 2 * side * tick).astype(np.int32)[:, None] + np.arange(2 * side, dtype=np.int32)
    return LineHistory(versions, np.where(latest >= tick_start.astype(np.int32)[:, None], latest, at_opening))


def _overwrite_so_far(lines: Floats, starts: NDArray[np.bool_], place: Positions, value: Floats) -> None:
    """Write each value at its place in its own line, and in the later lines of its group until another replaces it."""
    count, side = lines.shape
    each = np.arange(count)
    group = starts.cumsum() - 1
    until = np.append(starts.nonzero()[0][1:], count)[group]
    order = sort_by_cell(place, side)
    replaced = (place[order[1:]] == place[order[:-1]]) & (group[order[1:]] == group[order[:-1]])
    until[order[:-1][replaced]] = order[1:][replaced]
    lasts = until - each
    line = np.arange(lasts.sum()) + (each - (lasts.cumsum() - lasts)).repeat(lasts)
    lines.reshape(-1)[line * side + place.repeat(lasts)] = value.repeat(lasts)
