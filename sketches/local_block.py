"""The submatrix that AnoEdge-L keeps dense as edges arrive.

Each move depends on the last, so this is a loop over runs of equal edges. It works on plain lists, because a numpy call
costs more than summing a few cells. Sums are taken afresh rather than kept, so that no rounding builds up in them.
Once the submatrix has been still for a while, `calm_block` takes over until it moves again.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from burstwatch.sketches.calm_block import MatrixRuns, score_until_move
from burstwatch.sketches.checks import Floats

# A stored count times the fade is the true count, so a tick changes one number instead of all. Below this fade the
# counts are brought back to scale, which keeps even the heaviest weights far from the largest float.
LEAST_FADE = 1e-100
# Whole counts often tie exactly. A density or a sum must differ by this factor to differ, or rounding would decide.
_CLEARLY = 1 + 1e-9
# After this many runs without a move, more are likely to follow, and pay for the change from lists to arrays.
_CALM = 128
# The runs that are then scored at once: few at first, as all that follow a move are wasted.
_FIRST_STRETCH, _LONGEST_STRETCH = 4 * _CALM, 4096

Picker = Callable[[list[float]], Sequence[float]]


@dataclass
class Trace:
    """While the submatrix stays put, the nth copy of a run's edge scores `base + slope × n`."""

    base: list[float] = field(default_factory=list)  # for each run, after its last move
    slope: list[float] = field(default_factory=list)
    # For each move within a run: the run, the copy that moved, and the base and slope until then.
    before_moves: list[tuple[int, float, float, float]] = field(default_factory=list)
    moves: int = 0


class LocalBlock:
    """A matrix and its submatrix, whose `members` are a mask of shape (2, side): rows, then columns."""

    def __init__(self, matrix: Floats, members: NDArray[np.bool_], fade: float) -> None:
        self._take_counts(matrix)
        self._rows: list[int] = members[0].nonzero()[0].tolist()
        self._columns: list[int] = members[1].nonzero()[0].tolist()
        self._fade = fade

    def write_back(self, matrix: Floats, members: NDArray[np.bool_]) -> float:
        """Store the counts and the submatrix, and return the fade."""
        matrix[:] = self._by_row
        members.fill(False)
        members[0, self._rows] = members[1, self._columns] = True
        return self._fade

    def trace(self, runs: MatrixRuns) -> Trace:
        """Take some runs, each stretch of them in the quicker way."""
        trace = Trace()
        while (done := len(trace.base)) < len(runs):
            part, moves = runs[done : done + _CALM], trace.moves
            columns = (part.row, part.column, part.copies, part.unit, part.kept)
            self.follow(zip(*(column.tolist() for column in columns), strict=True), trace)
            if trace.moves == moves and len(runs) - done >= 3 * _CALM:
                self._glide(runs, trace)
        return trace

    def _glide(self, runs: MatrixRuns, trace: Trace) -> None:
        """Take the runs after those traced, up to one that moves the submatrix or needs the counts rescaled."""
        side, length = len(self._by_row), _FIRST_STRETCH
        matrix, members = np.empty((side, side)), np.empty((2, side), bool)
        self.write_back(matrix, members)
        (neither, column_only), (row_only,) = self._shape()[1]
        needed = np.array([neither, column_only, row_only, 0])
        while len(part := runs[len(trace.base) : len(trace.base) + length]):
            fade = np.concatenate(([self._fade], part.kept)).cumprod()
            usable = np.count_nonzero(fade >= LEAST_FADE) - 1
            if not usable:
                break
            base, slope = score_until_move(matrix, members, needed, part[:usable], fade[1 : usable + 1])
            trace.base += base.tolist()
            trace.slope += slope.tolist()
            self._fade, length = fade.item(len(base)), min(2 * length, _LONGEST_STRETCH)
            if len(base) < len(part):
                break
        self._take_counts(matrix)

    def follow(self, runs: Iterable[tuple[int, int, float, float, float]], trace: Trace) -> Trace:
        """Take runs one by one, as tuples of the fields of `MatrixRuns`, and add them to the trace."""
        bases, slopes = trace.base, trace.slope
        by_row, by_column, rows, columns, fade = self._by_row, self._by_column, self._rows, self._columns, self._fade
        in_rows, in_columns, mass = _picker(rows), _picker(columns), self._mass()
        lines, needed = self._shape()
        for row, column, copies, unit, kept in runs:
            fade *= kept
            if fade < LEAST_FADE:
                self._scale(fade)
                mass, fade = self._mass(), 1.0
            step = unit / fade
            row_cells, column_cells = by_row[row], by_column[column]
            done, may_move = 0.0, True
            while True:
                row_sum, column_sum, cell = sum(in_columns(row_cells)), sum(in_rows(column_cells)), row_cells[column]
                added = (copies - done) * step
                has_row, has_column = row in rows, column in columns
                if has_row and has_column:
                    slope = unit / (lines - 1)
                    base = (row_sum + column_sum - cell) * fade / (lines - 1) - slope * done
                    mass += added
                    break
                slope = unit / lines if has_row or has_column else 0.0
                base = (row_sum + column_sum) * fade / lines - slope * done
                gain = column_sum if has_row else row_sum if has_column else row_sum + column_sum + cell
                short = mass * needed[has_row][has_column] - gain
                if added <= short or not may_move:
                    break
                # Skip to the copy that tips the balance, and move there.
                more = min(short // step + 1, copies - done) if short > 0 else 1.0
                done += more
                may_move = done < copies
                if done > 1:
                    trace.before_moves.append((len(bases), done, base, slope))
                row_cells[column] = column_cells[row] = cell + more * step
                mass = self._move_to(row, column)
                trace.moves += 1
                in_rows, in_columns = _picker(rows), _picker(columns)
                lines, needed = self._shape()
            row_cells[column] = column_cells[row] = cell + added
            bases.append(base)
            slopes.append(slope)
        self._fade = fade
        return trace

    def _shape(self) -> tuple[int, tuple[tuple[float, ...], ...]]:
        """The number of lines, and the share of its mass that the submatrix must gain for growing to pay.

        The shares are indexed by whether it already has the row, and then the column.
        """
        taller, wider = math.sqrt(1 + 1 / len(self._rows)), math.sqrt(1 + 1 / len(self._columns))
        needed = (taller * wider * _CLEARLY - 1, taller * _CLEARLY - 1), (wider * _CLEARLY - 1,)
        return len(self._rows) + len(self._columns), needed

    def _move_to(self, row: int, column: int) -> float:
        """Take in a row and a column, shed light lines while that raises the density, and return the mass."""
        rows, columns = self._rows, self._columns
        for members, line in (rows, row), (columns, column):
            if line not in members:
                members.append(line)
                members.sort()
        row_sums, column_sums = _sums(self._by_row, rows, columns), _sums(self._by_column, columns, rows)
        while True:
            mass, height, width = sum(row_sums), len(rows), len(columns)
            stay = mass / math.sqrt(height * width) * _CLEARLY
            shorter = (mass - min(row_sums)) / math.sqrt((height - 1) * width) if height > 1 else 0.0
            narrower = (mass - min(column_sums)) / math.sqrt(height * (width - 1)) if width > 1 else 0.0
            if narrower > stay and narrower > shorter * _CLEARLY:
                _shed_lightest(columns, column_sums)
                row_sums = _sums(self._by_row, rows, columns)
            elif shorter > stay:
                _shed_lightest(rows, row_sums)
                column_sums = _sums(self._by_column, columns, rows)
            else:
                return mass

    def _take_counts(self, matrix: Floats) -> None:
        self._by_row: list[list[float]] = matrix.tolist()
        self._by_column: list[list[float]] = matrix.T.tolist()

    def _mass(self) -> float:
        return sum(_sums(self._by_row, self._rows, self._columns))

    def _scale(self, factor: float) -> None:
        for cells in self._by_row + self._by_column:
            cells[:] = [cell * factor for cell in cells]


def _picker(places: list[int]) -> Picker:
    """A fast function from a line's cells to those at some places."""
    return itemgetter(*places) if len(places) > 1 else itemgetter(slice(places[0], places[0] + 1))


def _sums(cells: list[list[float]], lines: list[int], across: list[int]) -> list[float]:
    pick = _picker(across)
    return [sum(pick(cells[line])) for line in lines]


def _shed_lightest(lines: list[int], sums: list[float]) -> None:
    """Remove the first of the lines that tie for lightest."""
    light = min(sums) * _CLEARLY
    at = next(at for at, value in enumerate(sums) if value <= light)
    del lines[at], sums[at]
