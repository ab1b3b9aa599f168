"""Greedy searches for a dense submatrix, where density is mass / sqrt(rows × columns).

Both searches move one line (a row or a column) at a time, and keep each line's sum over the submatrix's other axis.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Submatrix:
    """Some rows and columns of a matrix, as sorted indices, and the sum of the cells where they cross."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    mass: float

    @property
    def density(self) -> float:
        return self.mass / math.sqrt(len(self.rows) * len(self.columns)) if self.mass else 0.0


@dataclass(frozen=True)
class Found:
    """A search's best density, and its lines: columns are numbered first, then rows."""

    density: float
    lines: list[int]

    def within(self, matrix: NDArray[np.float64]) -> Submatrix:
        lines = np.sort(np.array(self.lines, np.intp))
        width = matrix.shape[1]
        rows, columns = lines[lines >= width] - width, lines[lines < width]
        return Submatrix(rows, columns, float(matrix[np.ix_(rows, columns)].sum()))


def densest_submatrix(matrix: ArrayLike) -> Submatrix:
    """Finds a dense submatrix of non-negative counts by peeling, as AnoGraph does. It is empty if all are zero.

    >>> block = densest_submatrix([[9, 0, 8], [0, 1, 0], [7, 0, 9]])
    >>> block.rows.tolist(), block.columns.tolist(), block.density
    ([0, 2], [0, 2], 16.5)
    """
    counts = np.asarray(matrix, np.float64)
    if counts.ndim != 2:
        raise ValueError(f"matrix must have two dimensions, not {counts.ndim}")
    if not (np.isfinite(counts) & (counts >= 0)).all():
        raise ValueError("matrix must hold finite counts that are not negative")
    return peel(counts).within(counts)


def peel(matrix: NDArray[np.float64], enough: float = math.inf) -> Found:
    """Starts from the whole matrix and drops the lightest line again and again. Stops once a density is `enough`."""
    width = matrix.shape[1]
    crossing = _crossing(matrix)
    sums = crossing.sum(axis=0)
    np.fill_diagonal(crossing, -np.inf)  # Dropping a line makes its own sum infinite, so it is never picked again.
    # Empty lines would go first, and each would raise the density.
    lines = sums.nonzero()[0].tolist()
    columns = int(np.count_nonzero(sums[:width]))
    rows = len(lines) - columns
    mass = float(sums[:width].sum())
    sums[sums == 0] = np.inf

    best, best_step = 0.0, 0
    dropped: list[int] = []
    # No part of what is left can be denser than its whole mass in one cell.
    while rows and columns and mass > best:
        density = mass / math.sqrt(rows * columns)
        if density > best:
            best, best_step = density, len(dropped)
            if best >= enough:
                break
        line = int(sums.argmin())
        mass -= sums.item(line)
        sums -= crossing[line]
        dropped.append(line)
        if line < width:
            columns -= 1
        else:
            rows -= 1
    return Found(best, list(set(lines).difference(dropped[:best_step])))


def grow(matrix: NDArray[np.float64], starts: Iterable[int], enough: float = math.inf) -> Found:
    """From each starting cell, a flat index, adds the heaviest line again and again. Stops at a density of `enough`."""
    height, width = matrix.shape
    crossing = _crossing(matrix)
    np.fill_diagonal(crossing, -np.inf)  # Adding a line makes its own sum -inf, so it is never picked again.
    total = float(matrix.sum())

    best, best_lines = 0.0, list[int]()
    visited = set[int]()
    for start in starts:
        row, column = divmod(start, width)
        lines, members = [width + row, column], 1 << (width + row) | 1 << column
        sums = crossing[width + row] + crossing[column]
        mass, rows, columns = matrix.item(start), 1, 1
        # A submatrix that an earlier start passed through would grow the same way again.
        while members not in visited:
            visited.add(members)
            size = math.sqrt(rows * columns)
            if mass / size > best:
                best, best_lines = mass / size, lines.copy()
                if best >= enough:
                    return Found(best, best_lines)
            if total / size <= best or rows + columns == height + width:
                break
            line = int(sums.argmax())
            mass += sums.item(line)
            sums += crossing[line]
            lines.append(line)
            members |= 1 << line
            if line < width:
                columns += 1
            else:
                rows += 1
    return Found(best, best_lines)


def _crossing(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    """The cell that each two lines share, (lines, lines). Columns come first, so that a column wins a tie."""
    height, width = matrix.shape
    crossing = np.zeros((height + width, height + width))
    crossing[:width, width:] = matrix.T
    crossing[width:, :width] = matrix
    return crossing
