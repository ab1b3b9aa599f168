"""The detector's own time, which never falls and never leaps, whatever the timestamps do.

A *tick* is the second that evidence belongs to, in the traffic's time. A *moment* is the second in which it reached
us. Evidence is always judged at its own tick, so a late record is no burst, and a wrong moment can only shift when
something is decided or forgotten.
"""

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.flows import PACKET, Flows

# Seconds by which a packet, and a flow record, may be behind the clock in the ordinary way.
PACKET_HORIZON = 5
RECORD_HORIZON = 300
# So many in a row beyond their horizon mean that the clock was set back.
SUSTAINED = 16
# A longer gap, in seconds, is a clock that was set forward or a damaged timestamp, and ages nothing.
LONGEST_SILENCE = 86_400

_NEVER = -(2**50)
_LOOK_AHEAD = 8192  # Records searched for a jump at once, so that many jumps cannot take quadratic time.


def whole_seconds(times: Column) -> Column:
    """Times rounded down, and held far inside the range of int64."""
    seconds: Column = np.floor(times.clip(-(2.0**40), 2.0**40)).astype(np.int64)
    return seconds


class Clock:
    """Gives each record its moment."""

    def __init__(self) -> None:
        self.moment = 0
        self._second = _NEVER
        self._left = _NEVER  # The second that the clock was last set back from. Returning to it is no silence.
        self._late = 0
        self._offsets = [(0, 0)]  # From each of these moments on: the second less the moment.

    def stamp(self, flows: Flows) -> Column:
        """The moments of a batch's records."""
        seconds = whole_seconds(flows.time)
        horizons = np.where(flows.traits & PACKET, PACKET_HORIZON, RECORD_HORIZON)
        moments = np.empty(len(flows), np.int64)
        at = 0
        while at < len(flows):
            part = slice(at, at + _LOOK_AHEAD)
            shown = np.maximum(np.maximum.accumulate(seconds[part]), self._second)
            steady = self._before_jump(seconds[part] < shown - horizons[part])
            moments[at : at + steady] = self._run(shown[:steady])
            at += steady
            if steady < len(shown):
                self._set_back(int(seconds[at]))
        return moments

    def advance(self, now: float) -> None:
        """Let time pass with no records."""
        if now >= self._second + 1:
            self._run(whole_seconds(np.array([now])))

    def end_of(self, moment: int) -> float:
        """When a moment ended, in the traffic's time."""
        offset = next((offset for since, offset in reversed(self._offsets) if since <= moment), self._offsets[0][1])
        return moment + offset + 1.0

    def forget_before(self, moment: int) -> None:
        """Promise that `end_of` is not asked about earlier moments."""
        while len(self._offsets) > 1 and self._offsets[1][0] <= moment:
            del self._offsets[0]

    def state(self) -> Column:
        """What `restore` needs."""
        return np.array([self.moment, self._second], np.int64)

    def restore(self, state: Column) -> None:
        """Go on from a saved state. Packets soon set the clock back if this host's has lost time."""
        self.moment, self._second = map(int, state)
        self._offsets = [(self.moment, self._second - self.moment)]

    def _before_jump(self, late: Column) -> int:
        """How many records come before the one that makes lateness sustained."""
        if not late.any():
            self._late = 0
            return len(late)
        position = np.arange(len(late))
        streak = position - np.maximum.accumulate(np.where(late, -1 - self._late, position))
        self._late = int(streak[-1])
        sustained = streak >= SUSTAINED
        return int(sustained.argmax()) if sustained.any() else len(late)

    def _run(self, shown: Column) -> Column:
        """Move through seconds that never fall, and return their moments."""
        before = np.concatenate(([self._second], shown))[:-1]
        gaps = shown - before
        counted = np.where((before < self._left) & (shown >= self._left), np.maximum(shown - self._left, 1), gaps)
        counted[counted > LONGEST_SILENCE] = 1
        moments: Column = self.moment + counted.cumsum()
        for at in np.flatnonzero(counted != gaps):
            self._offsets.append((int(moments[at]), int(shown[at] - moments[at])))
        if len(shown):
            self.moment, self._second = int(moments[-1]), int(shown[-1])
        return moments

    def _set_back(self, second: int) -> None:
        if self._left <= self._second or self._left > self._second + LONGEST_SILENCE:
            self._left = self._second
        self.moment, self._second, self._late = self.moment + 1, second, 0
        self._offsets.append((self.moment, second - self.moment))
