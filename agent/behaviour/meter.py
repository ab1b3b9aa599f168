"""Cuts flows into windows, in bounded memory, by the flows' own time."""

from collections.abc import Iterator

import numpy as np

from burstwatch.agent.behaviour.conversations import Conversations
from burstwatch.agent.behaviour.features import RECENT_WINDOWS, WINDOW_SECONDS
from burstwatch.agent.behaviour.floods import Floods
from burstwatch.agent.behaviour.window import Window
from burstwatch.agent.columns import Column
from burstwatch.agent.detect.clock import RECORD_HORIZON, Clock
from burstwatch.agent.detect.groups import changes
from burstwatch.agent.flows import PACKET, Flows
from burstwatch.config.detect import DetectSettings

# About 2 MB. Past this, the busiest hosts' conversations are sampled.
MAX_CONVERSATIONS = 1 << 14
# A log writes a connection once it has ended, when its windows are closed. It then counts in the coming ones, at its
# own rate, for long enough to set a level.
LATE_WINDOWS = RECENT_WINDOWS
# Seconds. A record that ended longer ago than this is history, and would make a burst of its arrival.
STALE_SECONDS = 3 * RECORD_HORIZON
# A day: a record that claims to go on for longer is cut there.
LONGEST_WINDOWS = 1440
# After so many empty windows, the rest of a silence is skipped.
SILENT_WINDOWS = 32

_BATCH_ROWS = 4096  # Small batches wait for this many, since each has a fixed cost.


class Meter:
    """Its methods are generators of the windows that have ended: run each to its end."""

    def __init__(self, settings: DetectSettings) -> None:
        self.settings = settings
        self.floods = Floods()
        self.followed: Column = np.zeros(0, np.uint64)  # The keys of the hosts that come first when room is short.
        self._clock = Clock()
        self._open = self._busy = 0  # The window that is being filled, and the last one that had conversations.
        self._waiting: list[tuple[Flows, Column]] = []
        self._waiting_rows = 0
        nothing = np.zeros(0, np.int64)
        self._rows = Conversations.of(Flows.empty(), nothing, nothing, nothing)

    @property
    def elapsed(self) -> int:
        """How many windows have ended, those of a skipped silence included."""
        return self._open

    def feed(self, flows: Flows) -> Iterator[Window]:
        """Take a batch of any size."""
        moments = self._clock.stamp(flows)
        starts = np.flatnonzero(changes(moments // WINDOW_SECONDS)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(flows)], strict=False):
            yield from self._close_before(int(moments[start]) // WINDOW_SECONDS)
            for at in range(start, stop, _BATCH_ROWS):
                part = slice(at, min(at + _BATCH_ROWS, stop))
                self._waiting.append((flows[part], self._opened_at(flows[part], moments[part])))
                self._waiting_rows += part.stop - part.start
                if self._waiting_rows >= _BATCH_ROWS:
                    self._take_waiting()

    def advance(self, now: float) -> Iterator[Window]:
        """Let time pass on a live source."""
        self._clock.advance(now)
        yield from self._close_before(self._clock.moment // WINDOW_SECONDS)

    def finish(self) -> Iterator[Window]:
        """End the input. Records that reach past its end are followed to theirs."""
        self._take_waiting()
        yield from self._close_before(int(self._rows.last.max(initial=self._open)) + 1)

    def _opened_at(self, flows: Flows, moments: Column) -> Column:
        """When the open window began, by the clock as it stood at each record. For packets, their own time will do."""
        if (flows.traits & PACKET).all():
            return flows.time
        seconds, position = np.unique(moments, return_inverse=True)
        ends = np.array([self._clock.end_of(moment) for moment in seconds.tolist()])
        opened: Column = np.where(flows.traits & PACKET, flows.time, ends[position] - 1 - moments % WINDOW_SECONDS)
        return opened

    def _take_waiting(self) -> None:
        if not self._waiting:
            return
        parts, times = zip(*self._waiting, strict=True)
        self._waiting, self._waiting_rows = [], 0
        flows, opened = Flows.join(parts), np.concatenate(times)
        flows = flows.replace(duration=np.nan_to_num(flows.duration).clip(0, 1e9))
        reach = flows.time + flows.duration - opened
        if (stale := reach < -STALE_SECONDS).any():
            flows, reach = flows[~stale], reach[~stale]
        length = np.maximum(np.rint(flows.duration / WINDOW_SECONDS), 1)
        windows = np.minimum(length, np.clip(np.ceil(reach / WINDOW_SECONDS), LATE_WINDOWS, LONGEST_WINDOWS))
        first = np.full(len(flows), self._open, np.int64)
        rows = Conversations.of(flows, first, first + windows.astype(np.int64) - 1, 1 / length)
        self._rows = Conversations.join([self._rows, rows.merged().of_local_hosts(self.settings.local)])
        if len(self._rows) > MAX_CONVERSATIONS:
            # Going well under the limit makes the next thinning wait.
            self._rows = self._rows.merged().thinned(MAX_CONVERSATIONS * 3 // 4, self.followed)

    def _close_before(self, number: int) -> Iterator[Window]:
        while self._open < number:
            self._take_waiting()
            if len(self._rows):
                self._busy = self._open
            elif self._open > self._busy + SILENT_WINDOWS:
                self._open = number
                break
            rows, closed = self._rows, self._open
            self._rows, self._open = rows[rows.last > closed], closed + 1
            end = self._clock.end_of(self._open * WINDOW_SECONDS - 1)
            yield Window(closed, end, rows, self.settings, self.floods)
        self._clock.forget_before(self._open * WINDOW_SECONDS)
