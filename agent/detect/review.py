"""One pass over the ledger: which ticks need judging, and in what order rows fall due."""

from collections.abc import Iterator

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect.groups import changes, distinct, run_numbers
from burstwatch.agent.detect.ledger import kept_until
from burstwatch.agent.detect.scans import may_be_scanning


class Review:
    """Most ticks hold too few attempts to be a flood or a scan. They cost no step of Python."""

    def __init__(self, rows: a.Attempts) -> None:
        self.rows = rows.replace(marks=rows.marks.copy())
        self._by_tick = rows.tick.argsort(kind="stable")
        self._ticks = rows.tick[self._by_tick]
        self._by_due = rows.due.argsort(kind="stable")
        self._dues = rows.due[self._by_due]
        self._kept_until = kept_until(rows)

    def busy(self, after: int, until: int, floor: float) -> Iterator[tuple[int, list[int]]]:
        """Each moment in the range at which rows of busy ticks fall due, with those ticks."""
        tick_of = np.empty(len(self.rows), np.intp)
        tick_of[self._by_tick] = run_numbers(changes(self._ticks))
        busy = np.bincount(tick_of, self.rows.weight) >= floor
        busy[tick_of[may_be_scanning(self.rows)]] = True
        at = self.due(after, until)
        at = at[busy[tick_of[at]]]
        if len(at):
            for part in np.split(at, np.flatnonzero(changes(self.rows.due[at]))[1:]):
                yield int(self.rows.due[part[0]]), distinct(self.rows.tick[part]).tolist()

    def due(self, after: int, until: int) -> Column:
        """The positions of the rows that fall due in the range, in that order."""
        return self._by_due[self._dues.searchsorted(after, "right") : self._dues.searchsorted(until, "right")]

    def tick(self, tick: int, moment: int) -> Column:
        """The positions of a tick's rows as they are known at a moment."""
        at = self._by_tick[self._ticks.searchsorted(tick) : self._ticks.searchsorted(tick, "right")]
        known: Column = at[(self.rows.due[at] <= moment) & (self._kept_until[at] >= moment)]
        return known

    def flag(self, at: Column) -> None:
        """Keep rows out of the baseline."""
        self.rows.marks[at] |= np.uint16(a.FLAGGED)

    def left(self, moment: int) -> a.Attempts:
        """The rows that still count after a moment."""
        return self.rows[self._kept_until > moment]
