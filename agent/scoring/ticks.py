"""A table's times as a detector's ticks, which are whole and never fall."""

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.table import Rows

RANK = "rank"  # As a tick's length: each new time is the next tick, however long the gap.
ROWS_PER_TICK = 1000  # Where there are no times, as MStream's authors do with KDD99.
EARLIEST_EPOCH = 1e8  # In 1973. Smaller numbers count from something else than 1970.

_COARSE_UNITS = (86400, 3600, 60)
_TELLING_TIMES = 20  # How many different times show whether a file keeps seconds.
_LARGEST_TICK = 2.0**60


class Ticks:
    """`length` is in seconds, or RANK. Without it a tick is a second, or the unit of dates that are coarser."""

    def __init__(self, column: int | None, length: float | str | None, rows_per_tick: int | None) -> None:
        self._column = None if rows_per_tick else column
        self._length = length
        self._rows_per_tick = rows_per_tick or ROWS_PER_TICK
        self._rows = self._rank = 0
        self._first: float | None = None
        self._latest = -np.inf
        self._tick = 0

    def of(self, rows: Rows) -> Column:
        """The next block's ticks. The first row's is 0."""
        self._rows += len(rows)
        if self._column is None:
            ticks = np.arange(self._rows - len(rows), self._rows) // self._rows_per_tick
        else:
            times = rows.times(self._column)
            self._note(rows, np.isnan(times), "is not a possible date", "given the time of the row before")
            latest = np.fmax.accumulate(np.append(self._latest, times))
            ticks = self._from_times(latest)
            late = times < latest[1:] if self._length == RANK else self._floor(times) < self._floor(latest[1:])
            self._note(rows, late, "is earlier than a row before it", "out of time order counted in the latest tick")
            self._latest = latest[-1]
        self._tick = int(ticks[-1])
        return ticks

    def describe(self) -> str:
        """How many ticks there were, and of what."""
        count = f"{self._tick + 1:,} tick{'s' * (self._tick > 0)}"
        if self._column is None:
            return f"{count} of {self._rows_per_tick:,} rows"
        return f"{count}, one for each time" if self._length == RANK else f"{count} of {self._length or 1:g} s"

    def _from_times(self, latest: Column) -> Column:
        """`latest` is the latest time before the block, and then at each row. It is -inf until there is one."""
        known = np.isfinite(latest)
        if self._length == RANK:
            return self._tick + np.cumsum((latest[1:] > latest[:-1]) & known[:-1], dtype=np.int64)
        if self._first is None and known.any():
            self._first = float(latest[known][0])
        first = self._first or 0.0
        if self._length is None and latest[-1] > first:
            steps = np.unique(latest[known])[:_TELLING_TIMES] - first
            units = _COARSE_UNITS if first >= EARLIEST_EPOCH else ()
            self._length = next((unit for unit in units if not (steps % unit).any()), 1)
        ticks: Column = (self._floor(np.maximum(latest[1:], first)) - self._floor(np.array(first))).astype(np.int64)
        return ticks

    def _floor(self, times: Column) -> Column:
        length = float(self._length or 1)
        # Rounding first keeps 0.3 s out of the tick of 0.1 s before it.
        floors: Column = np.floor(np.round(times.clip(-_LARGEST_TICK * length, _LARGEST_TICK * length) / length, 7))
        return floors

    def _note(self, rows: Rows, wrong: Column, fault: str, outcome: str) -> None:
        assert self._column is not None
        rows.note(outcome, self._column, np.flatnonzero(wrong), fault)
