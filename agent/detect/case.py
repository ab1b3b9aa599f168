"""One attack as it unfolds, from the first suspicious tick to its end."""

import math
from dataclasses import dataclass, field

from burstwatch.agent.detect import attempts as a
from burstwatch.agent.detect import spans
from burstwatch.agent.detect.burst import MOST_MEMBERS, Burst, Scope
from burstwatch.agent.detect.tally import Tally
from burstwatch.agent.detect.weighing import GRACE

# Seconds without a burst that end a flood: longer than most pulse waves' pauses. Scanners take longer breaks.
FLOOD_PAUSE, SCAN_PAUSE = 35, 300
# A flood that returns twice after pauses longer than itself, of up to so many seconds, is a slow pulse wave if they
# differ by less than this factor. Its third incident outlasts such pauses.
SLOWEST_PULSE, PULSE_SLACK = 600, 1.25
# A burst persists if it fills two ticks in a row, or so many within so many seconds.
PULSES, PULSE_SECONDS = 3, 12
# Seconds to wait for further flow records: an exporter's idle timeout, and twice its active one, up to a limit.
RECORD_DELAY, LONGEST_WAIT = 60, 3600
# Moments before a scan is reported. The first fraction of a second of a flood on random ports looks just like one.
SCAN_DELAY = 2

_WIDTH: dict[Scope, int] = {"scan": 0, "host": 0, "network": 1, "group": 2}


@dataclass
class Case:
    """Every field but the tally holds plain values, so that it can be saved as JSON."""

    id: str
    scope: Scope
    born: int  # Moments.
    seen: int
    members: list[spans.Span] = field(default_factory=list)
    extent: spans.Span | None = None
    ticks: list[int] = field(default_factory=list)  # The first, and the latest few.
    start: float = math.inf
    last: float = -math.inf
    delay: float = 0  # Seconds by which more of its records may be late.
    lull: int = 0  # Seconds between this pulse and the one before, which was an incident of its own.
    rhythmic: bool = False  # The lull before that was about as long.
    confirmed: bool = False
    answered: bool = True
    rate: float = 0  # Peaks.
    pps: float = 0
    bps: float = 0
    usual: float = 0
    scores: dict[str, float] = field(default_factory=dict)
    shared: list[str] = field(default_factory=list)  # What its attempts have in common.
    tally: Tally = field(default_factory=Tally)

    @property
    def pause(self) -> int:
        """The longest gap within the attack."""
        if self.scope == "scan":
            return SCAN_PAUSE
        return max(FLOOD_PAUSE, math.ceil(PULSE_SLACK * self.lull)) if self.rhythmic else FLOOD_PAUSE

    @property
    def ends(self) -> int:
        """The moment at which it is over if nothing more comes."""
        return self.seen + (self.pause if self.confirmed else PULSE_SECONDS) + math.ceil(self.delay)

    def takes(self, burst: Burst, tick: int) -> bool:
        """Whether a burst is part of this attack."""
        if (self.scope == "scan") != (burst.scope == "scan"):
            return False
        if not self.ticks[0] - self.pause <= tick <= max(self.ticks[-1], self.last) + self.pause:
            return False
        return self.scope == burst.scope == "group" or spans.overlap(burst.members, self.members)

    def follow(self, earlier: "Case", tick: int) -> None:
        """Begin at a tick, on the target of a flood that has ended."""
        lull = int(tick - earlier.last)
        if earlier.last - earlier.start < lull <= SLOWEST_PULSE:
            self.lull, self.rhythmic = lull, max(lull, earlier.lull) <= PULSE_SLACK * min(lull, earlier.lull)

    def add(self, burst: Burst, rows: a.Attempts, tick: int, moment: int) -> None:
        """Take a burst with its rows. A tick comes again when more of its records arrive."""
        self.seen = moment
        self.scope = max(self.scope, burst.scope, key=_WIDTH.__getitem__)
        self.members = list(dict.fromkeys([*burst.members, *self.members]))[:MOST_MEMBERS]
        self.tally.add(rows[~rows.marked(a.FLAGGED)])
        reached = [(target, target) for target, _ in self.tally.targets] if burst.scope == "scan" else burst.members
        self.extent = spans.covering([self.extent, *reached] if self.extent else reached)
        self.start, self.last = min(self.start, float(rows.first.min())), max(self.last, float(rows.last.max()))
        if self.born == moment and rows.marked(a.RECORD).any():
            # The first records to arrive span the exporter's active timeout, if they last at all.
            active = self.last - self.start if (rows.last > rows.first).any() else 0
            self.delay = min(max(self.delay, RECORD_DELAY + 2 * active), LONGEST_WAIT)

        near = [abs(tick - other) for other in self.ticks if other != tick]
        persists = 1 in near or sum(gap < PULSE_SECONDS for gap in near) + 1 >= PULSES
        self.confirmed |= persists or burst.overwhelming or burst.scope == "scan"
        ticks = sorted({tick, *self.ticks})
        self.ticks = ticks[:1] + ticks[1:][-PULSES:]

        self.answered &= burst.answered
        # An attack that begins late in a second has that fraction judged with its first whole tick.
        seconds = min(max(self.last - self.start, 1), 1 + GRACE) if ticks == [tick] and not self.delay else 1
        if burst.rate / seconds > self.rate:
            self.rate, self.usual = burst.rate / seconds, float(burst.usual)
        self.pps = max(self.pps, float(rows.packets.sum()) / seconds)
        self.bps = max(self.bps, 8 * float(rows.bytes.sum()) / seconds)
        for name, score in burst.scores.items():
            self.scores[name] = max(self.scores.get(name, 0), score)

    def end(self) -> None:
        """If there was less than a second of the attack, its rate is over that time."""
        seconds = self.last - self.start
        if 0.005 <= seconds < 1:
            self.pps, self.bps = self.tally.packets / seconds, 8 * self.tally.bytes / seconds
            self.rate = sum(self.tally.forms) / seconds
