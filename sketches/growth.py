"""The greedy growth of `submatrix.grow`, for many runs of edges side by side, each in its own version of a matrix."""

from dataclasses import dataclass

import numpy as np

from burstwatch.sketches.checks import Floats
from burstwatch.sketches.line_history import LineHistory
from burstwatch.sketches.vector import Positions

# Dropping finished runs copies the others, so it waits until no more than this share is still growing.
_DROP_AT = 0.8


@dataclass(frozen=True)
class Growth:
    """Each run's submatrix after each step, (runs, steps). Its density is (starting cell + `mass`) / `size`."""

    mass: Floats
    size: Floats  # infinite once the run has stopped growing

    def best_densities(self, own: Floats, bounds: Positions) -> Floats:
        """Each edge's best density. `own` is its starting cell's count, and `bounds` are the edges where runs meet.

        The count rises along a run, so the best step never moves later. If two edges share it, so do all between them,
        and bisection finds the few places where it changes.
        """

        def best_step(run: Positions, edge: Positions) -> Positions:
            densities: Floats = self.mass.take(run, axis=0)
            densities += own[edge, None]
            densities /= self.size.take(run, axis=0)
            steps: Positions = densities.argmax(axis=1)
            return steps

        step = np.full(len(own), -1, np.int32)
        run, low, high = np.arange(len(bounds) - 1), bounds[:-1], bounds[1:] - 1
        step[low] = best_step(run, low)
        longer = high > low
        step[high[longer]] = best_step(run[longer], high[longer])
        while (unsure := (high - low > 1) & (step[low] != step[high])).any():
            run, low, high = run[unsure], low[unsure], high[unsure]
            middle = (low + high) // 2
            step[middle] = best_step(run, middle)
            run, low, high = np.concatenate([run, run]), np.concatenate([low, middle]), np.concatenate([middle, high])

        known = (step >= 0).nonzero()[0]
        at, lengths = (bounds.searchsorted(known, "right") - 1, step[known]), np.diff(known, append=len(own))
        best: Floats = (own + self.mass[at].repeat(lengths)) / self.size[at].repeat(lengths)
        return best


def grow_together(
    history: LineHistory, row: Positions, column: Positions, own: Floats, rest: Floats, enough: Floats
) -> Growth:
    """Grow a submatrix from each run's cell. `own` is the cell's count at the run's first edge, `rest` all the others'.

    A run stops when its density is `enough`, or when even the whole matrix's mass would be too thin at its size.
    """
    count, lines = history.current.shape
    masses, sizes = np.zeros((lines - 1, count)), np.full((lines - 1, count), np.inf)
    sizes[0] = 1
    sums = _Sums(history)
    sums.add(row + lines // 2)
    sums.add(column)

    mass: Floats = np.zeros(count)
    rows: Floats = np.ones(count)
    best, whole = own.copy(), own + rest
    step = 0
    for step in range(1, lines - 1):
        line, gain = sums.heaviest()
        mass += gain
        rows += line >= lines // 2
        size = np.sqrt(rows * (step + 2 - rows))
        masses[step][sums.run], sizes[step][sums.run] = mass, size
        np.maximum(best, (own + mass) / size, out=best)
        going = ((whole > best * size) & (best < enough)).nonzero()[0]
        if not len(going):
            break
        if len(going) <= _DROP_AT * len(line):
            sums.keep(going)
            line = line.take(going)
            mass, rows, best, whole, own, enough = (part.take(going) for part in (mass, rows, best, whole, own, enough))
        sums.add(line)
    return Growth(masses[: step + 1].T.copy(), sizes[: step + 1].T.copy())


class _Sums:
    """For each run that is still growing, each line's sum across its submatrix, or -inf for a line that is in it."""

    def __init__(self, history: LineHistory) -> None:
        count, self._lines = history.current.shape
        self._history = history
        self.run = np.arange(count)
        self._sums, self._spare = np.zeros((count, self._lines)), np.empty((count, self._lines))
        self._starts, self._history_starts, self._halves = self.run * self._lines, self.run * self._lines, self.run * 2

    def heaviest(self) -> tuple[Positions, Floats]:
        line = self._sums.argmax(axis=1)
        return line, self._sums.take(self._starts + line)

    def add(self, line: Positions) -> None:
        # A row adds to the columns' half of the sums and a column to the rows' half. The other half gets version 0.
        versions = np.zeros(2 * len(line), np.intp)
        versions[self._halves + (line < self._lines // 2)] = self._history.current.take(self._history_starts + line)
        # Only with a mode other than "raise" does `take` write straight into `out`.
        self._history.versions.take(versions, axis=0, out=self._spare.reshape(len(versions), -1), mode="clip")
        self._sums += self._spare
        self._sums.reshape(-1)[self._starts + line] = -np.inf

    def keep(self, going: Positions) -> None:
        count = len(going)
        kept = self._sums.take(going, axis=0, out=self._spare[:count], mode="clip")
        self._sums, self._spare = kept, self._sums[:count]
        self.run, self._history_starts = self.run.take(going), self._history_starts.take(going)
        self._starts, self._halves = self._starts[:count], self._halves[:count]
