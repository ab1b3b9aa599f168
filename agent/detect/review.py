"""One pass over the ledger: which ticks need judging, and in what order rows fall due."""

from collections.abc import Iterator

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect.groups import changes, distinct, run_numbers, sums_or_more
from burstwatch.agent.detect.keys import WIDE, joined
from burstwatch.agent.detect.ledger import kept_until
from burstwatch.agent.detect.scans import may_be_scanning
from burstwatch.agent.detect.standards import Standards


class Review:
    """Most ticks hold too few attempts on any one target to be a flood. They cost no step of Python."""

    def __init__(self, rows: a.Attempts) -> None:
        self.rows = rows.replace(marks=rows.marks.copy())
        self._by_tick = rows.tick.argsort(kind="stable")
        self._ticks = rows.tick[self._by_tick]
        self._by_due = rows.due.argsort(kind="stable")
        self._dues = rows.due[self._by_due]
        self._kept_until = kept_until(rows)

    def busy(self, after: int, until: int, standards: Standards) -> Iterator[tuple[int, list[int]]]:
        """Each moment in the range at which rows fall due that could be part of a burst, with their ticks."""
        at = self.due(after, until)
        at = at[self._suspects(standards)[at]] if len(at) else at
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

    def _suspects(self, standards: Standards) -> Column:
        """Every row that could be part of a burst, and a few more."""
        rows, levels = self.rows, standards.levels
        tick_of = np.empty(len(rows), np.intp)
        tick_of[self._by_tick] = run_numbers(changes(self._ticks))

        def in_full_ticks(chosen: Column) -> Column:
            found: Column = chosen & (np.bincount(tick_of, rows.weight * chosen) >= levels.floor)[tick_of]
            return found

        suspects = in_full_ticks(np.ones(len(rows), bool))
        if suspects.any():
            crowded = sums_or_more(joined(rows.dst_key, rows.tick), rows.weight) >= levels.member_floor
            if not crowded[suspects].all():
                networks = joined(standards.keys.networks(rows.dst, WIDE), rows.tick)
                crowded |= sums_or_more(networks, rows.weight * (rows.outcome != a.ANSWERED)) >= levels.floor
            suspects = in_full_ticks(suspects & crowded)
        suspects[may_be_scanning(rows)] = True
        return suspects
