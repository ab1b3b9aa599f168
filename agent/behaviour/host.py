"""One host: its recent windows, its memory, and the departure from it that may be going on."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from burstwatch.agent.behaviour.describe import describe
from burstwatch.agent.behaviour.features import (
    AFTER_HOURS,
    AT_ITS_END,
    HABITS,
    NAMES,
    NEVER,
    RECENT_WINDOWS,
    WINDOW_SECONDS,
    level_of,
    values_of,
)
from burstwatch.agent.behaviour.model import departure
from burstwatch.agent.behaviour.window import Window
from burstwatch.agent.columns import Column
from burstwatch.agent.incident import Incident
from burstwatch.models.memstream import MemStream

# All of these are counted in windows.
# The memory takes in one level in so many, the peak of those that scored under β. A patient attacker can then move it
# by no more than β in four hours, and a habit is remembered for ten days of activity.
LEARN_EVERY = 240
# A host that the training did not see gets a day in which it learns at once, and alarms only at a higher score.
NEWCOMER_WINDOWS, NEWCOMER_MARGIN = 1440, 1.5
CALM_WINDOWS = 15  # An incident closes after so many without a departure.
UPDATE_EVERY = 30
ACCEPT_AFTER = 360  # The hours after which most departures have become a habit.
# Times the alarm level. A departure above this is never accepted just because it has ended.
_MILD = 2
_USUAL_WINDOWS = 60  # The usual packet rate is a mean over about so many.


def _zeros(*shape: int) -> Column:
    return np.zeros((*shape, len(NAMES)), np.float32)


@dataclass(eq=False)
class Host:
    """`age` counts the windows since the host was first seen, and `idle` those since it last sent anything."""

    address: str
    memory: MemStream
    age: int = 0
    idle: int = 0
    unlearnt: int = 0  # Active windows since the memory last took in `usual_peak`.
    calm: int = 0
    lasted: int = 0
    usual_pps: float = 0
    accepted: int = NEVER  # When the departure becomes a habit.
    recent: Column = field(default_factory=lambda: _zeros(RECENT_WINDOWS))
    usual_peak: Column = field(default_factory=_zeros)
    odd_peak: Column = field(default_factory=_zeros)  # Of the latest incident.
    incident: Incident | None = None  # The latest, which may be closed.
    last_seen: float = 0  # When the departure was last in evidence.

    @property
    def is_new(self) -> bool:
        """Whether its habits are still being learnt."""
        return self.age < NEWCOMER_WINDOWS

    @property
    def is_open(self) -> bool:
        """Whether it has an open incident."""
        return self.incident is not None and self.incident.event != "close"

    def judge(self, window: Window, row: int | None) -> list[Incident]:
        """Take the next window, in which the host has this row or was silent."""
        self.age += 1
        self.idle = self.idle + 1 if row is None else 0
        if self.idle > RECENT_WINDOWS and not self.is_open:
            return []
        if row is not None and window.disturbed[row]:
            row = None
        self.recent = np.vstack([self.recent[1:], _zeros() if row is None else window.values[row]])
        level = level_of(self.recent)
        score, record = departure(self.memory, level)
        if score > self.memory.options.alarm * (NEWCOMER_MARGIN if self.is_new else 1):
            return [] if row is None else self._depart(window, row, level, score, record)
        if self.is_open:
            self.calm += 1
            if self.calm >= CALM_WINDOWS and self.accepted == AT_ITS_END:
                self.accept()
            return self.close(window.end) if self.calm >= CALM_WINDOWS else []
        if row is not None:
            self.usual_pps += (float(window.packets[row]) / WINDOW_SECONDS - self.usual_pps) / _USUAL_WINDOWS
            self._learn(level, score)
        return []

    def close(self, now: float, note: str = "") -> list[Incident]:
        """Close the incident, if one is open."""
        if self.incident is None or not self.is_open:
            return []
        end = round(max(self.last_seen, self.incident.start), 3)
        time = max(now, end, self.incident.time)
        self.incident = replace(self.incident, event="close", time=time, end=end, reason=self.incident.reason + note)
        return [self.incident]

    def accept(self) -> None:
        """Make a habit of the latest departure."""
        self.memory.learn(values_of(self.odd_peak))

    def _learn(self, level: Column, score: float) -> None:
        beta = self.memory.options.beta
        if score <= beta or self.is_new:
            self.usual_peak = np.maximum(self.usual_peak, level)
        self.unlearnt += 1
        # A newcomer's level is taken once it has stopped rising, or a ramp would be learnt step by step.
        settled = self.is_new and score > beta and (level >= np.log2(1 + self.recent[-1])).all()
        if self.unlearnt >= LEARN_EVERY or (settled and self.unlearnt >= RECENT_WINDOWS):
            self.memory.learn(values_of(self.usual_peak))
            self.usual_peak, self.unlearnt = _zeros(), 0

    def _depart(self, window: Window, row: int, level: Column, score: float, record: Column) -> list[Incident]:
        drivers = self.memory.explain(record)
        feature = NAMES.index(drivers[0].feature)
        # The level outlasts its cause by some windows, which are no evidence.
        present = 2 * window.values[row, feature] >= values_of(level)[feature]
        if not present or (witness := window.witness(row, feature)) is None:
            return []
        earlier = self.incident if self.is_open else None
        if earlier is None:
            self.lasted, self.accepted, self.odd_peak = 0, AT_ITS_END, _zeros()
        self.calm, self.lasted, self.odd_peak = 0, self.lasted + 1, np.maximum(self.odd_peak, level)
        self.last_seen = min(witness.ended, window.end)
        mild = score <= _MILD * self.memory.options.alarm
        self.accepted = max(self.accepted, HABITS[feature].accepted, AT_ITS_END if mild else AFTER_HOURS)
        column = self.recent[:, feature]
        since = RECENT_WINDOWS - 1 - int((column >= np.median(column) / 2).argmax())
        start = earlier.start if earlier else round(min(witness.began, window.end) - since * WINDOW_SECONDS, 3)
        now = describe(self.address, drivers, witness, start=start, time=max(window.end, start))
        rates = {"pps": window.packets[row] / WINDOW_SECONDS, "bps": 8 * window.bytes[row] / WINDOW_SECONDS}
        peaks: dict[str, Any] = {
            name: max(round(float(rate), 1), getattr(earlier, name, 0)) for name, rate in rates.items()
        }
        highest = earlier.scores["memstream"] if earlier else 0
        self.incident = replace(
            earlier if earlier and score <= highest else now,
            id=earlier.id if earlier else hashlib.sha256(f"{self.address} {start}".encode()).hexdigest()[:12],
            event="update" if earlier else "open",
            time=now.time,
            baseline_pps=round(self.usual_pps, 1),
            scores={"memstream": max(highest, round(score, 2))},
            **peaks,
        )
        if self.lasted >= ACCEPT_AFTER and self.accepted != NEVER:
            self.accept()
            return self.close(window.end, " It has gone on for hours, and now counts as usual.")
        return [self.incident] if self.lasted % UPDATE_EVERY == 1 else []
