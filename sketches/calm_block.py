"""AnoEdge-L's scores for as long as its submatrix stays put, which needs no loop over edges.

Until the next move, every sum that a score or a move depends on is a running count. So a stretch of runs is scored as
if nothing moved, and is kept up to the first run that would have moved something.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from burstwatch.sketches.checks import Floats
from burstwatch.sketches.vector import Positions, Visits


@dataclass(frozen=True)
class MatrixRuns:
    """Runs of equal edges, as one matrix sees them."""

    row: Positions
    column: Positions
    copies: Floats
    unit: Floats  # the weight of one copy
    kept: Floats  # the share of the counts that is left since the run before

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, part: slice) -> "MatrixRuns":
        return MatrixRuns(self.row[part], self.column[part], self.copies[part], self.unit[part], self.kept[part])


def score_until_move(
    matrix: Floats, members: NDArray[np.bool_], needed: Floats, runs: MatrixRuns, fade: Floats
) -> tuple[Floats, Floats]:
    """Count the runs before the first that moves the submatrix, and return their bases and slopes (see `Trace`).

    `needed` is the share of its mass that the submatrix must gain, by whether it has the row and then the column.
    `fade` is that of each run.
    """
    side, (rows, columns) = len(matrix), members
    has_row, has_column = rows.take(runs.row), columns.take(runs.column)
    inside, added, cell_at = has_row & has_column, runs.copies * (runs.unit / fade), runs.row * side + runs.column

    row_sums, column_sums = matrix[:, columns].sum(axis=1), matrix[rows].sum(axis=0)
    row_sum, column_sum, cell = _counts_before(
        np.concatenate((row_sums, column_sums, matrix.ravel())),
        np.concatenate((runs.row, runs.column + side, cell_at + 2 * side)),
        np.concatenate((added * has_column, added * has_row, added)),
    ).reshape(3, -1)
    mass = row_sums[rows].sum() + (added * inside).cumsum()

    gain = np.where(has_row, column_sum, np.where(has_column, row_sum, row_sum + column_sum + cell))
    moves = ~inside & (added > mass * needed.take(2 * has_row + has_column) - gain)
    calm = slice(moves.argmax() if moves.any() else len(runs))
    matrix += np.bincount(cell_at[calm], added[calm], matrix.size).reshape(matrix.shape)

    lines = np.count_nonzero(members) - inside.astype(np.float64)
    base, slope = (row_sum + column_sum - cell * inside) * fade / lines, runs.unit * (has_row | has_column) / lines
    return base[calm], slope[calm]


def _counts_before(table: Floats, cells: Positions, weight: Floats) -> Floats:
    """Each cell's count just before a weight is added to it. Subtracting it again would round small counts away."""
    visits = Visits(cells, len(table))
    initial = table.take(visits.cells)
    return visits.unsort(visits.previous(visits.count(table, visits.sort(weight)), initial))
