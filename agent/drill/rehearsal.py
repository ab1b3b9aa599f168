"""Runs busy windows, alone and with floods in them, through copies of the detector."""

import gc
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.drill.profile import MAX_RATE, Level, Profile
from burstwatch.agent.incident import Incident
from burstwatch.agent.service.learnt import Learnt
from burstwatch.agent.simulate.floods import flood
from burstwatch.agent.simulate.traffic import Activity, play_flows
from burstwatch.config.detect import DetectSettings, Sensitivity
from burstwatch.config.schema import parse_network

# Seconds. A copy first sees ordinary traffic for long enough to close what was open, and to know the site's servers.
WARM_UP, BUSY = 60, 10
# A flood begins so far into the window, in mid-second as a real one would, and lasts so long.
FLOOD_AFTER, FLOOD_SECONDS = 2.5, 6
# Packets or connections a second, in steps of about √2.
SIZES = tuple(size << doublings for doublings in range(11) for size in (25, 35))
# Floods rise to so many times the window's own rate, and at least to this size.
LARGEST_TIMES, LARGEST_AT_LEAST = 5, 1600

# So far from any gateway's clock that the detector takes it for a clock jump, which ages nothing that it has learnt.
_START = 4_000_000_000
_SETTLE = 2  # Seconds in which the last attempts are judged.
_STRIDE = 4  # Sizes rise by so many steps until one is caught.


@dataclass(frozen=True)
class Catch:
    """The smallest flood that was caught, and the seconds that this took. With no seconds, the largest one missed."""

    size: int
    seconds: float | None


class Rehearsal:
    """Every trial runs on a fresh copy of the detector, so none can teach the next anything."""

    def __init__(self, profile: Profile, settings: DetectSettings, learnt: Learnt | None, seed: int) -> None:
        """Warm up a detector that begins with what the gateway has `learnt`. `seed` decides the traffic."""
        self.profile, self._seed, self._secret = profile, seed, learnt.seed if learnt else 0
        self.settings = replace(settings, local=(*settings.local, *profile.networks))
        pipeline = Pipeline(self.settings, seed=self._secret)
        if learnt:
            pipeline.restore(learnt.state)
        for flows in play_flows(profile.ordinary(_START - WARM_UP, _START), seed, _START):
            pipeline.feed(flows)
        pipeline.advance(_START)
        self._state = pipeline.state()

    def false_alarms(self, level: Level, sensitivity: Sensitivity) -> list[list[Incident]]:
        """The floods that are reported in each of a level's windows, which hold none."""
        return [
            list(self._alarms(window(_START, _START + BUSY), number, sensitivity, _START + BUSY))
            for number, window in enumerate(level.windows)
        ]

    def smallest(self, level: Level, vector: str, sensitivity: Sensitivity) -> Catch:
        """Raise a flood inside a level's first window until it is caught, and then narrow its size down."""
        largest = max(LARGEST_AT_LEAST, LARGEST_TIMES * min(level.rate or 0, MAX_RATE))
        top = next(step for step, size in enumerate(SIZES) if size >= largest)
        missed, step = -1, 0
        while (seconds := self._try(level, vector, SIZES[step], sensitivity)) is None:
            if step == top:
                return Catch(SIZES[top], None)
            missed, step = step, min(step + _STRIDE, top)
        while step - missed > 1:
            middle = (missed + step) // 2
            if (took := self._try(level, vector, SIZES[middle], sensitivity)) is None:
                missed = middle
            else:
                step, seconds = middle, took
        return Catch(SIZES[step], seconds)

    def names_target(self, incident: Incident) -> bool:
        """Whether an incident covers the host that is flooded."""
        return parse_network(incident.target).overlaps(parse_network(self.profile.target))

    def _try(self, level: Level, vector: str, size: int, sensitivity: Sensitivity) -> float | None:
        start, end = _START + FLOOD_AFTER, _START + FLOOD_AFTER + FLOOD_SECONDS
        attack = flood(np.random.default_rng(self._seed), vector, self.profile.target, size, start, end)
        # The flood comes last, so that the window draws the same packets as when it is alone.
        alarms = self._alarms([*level.windows[0](_START, _START + BUSY), attack], 0, sensitivity, end)
        return next((alarm.time - start for alarm in alarms if self.names_target(alarm) and alarm.time > start), None)

    def _alarms(
        self, traffic: Sequence[Activity], number: int, sensitivity: Sensitivity, end: float
    ) -> Iterator[Incident]:
        """Lazily, so that a trial ends with its answer."""
        gc.collect(1)  # A pipeline refers to itself, so the spent ones would pile up with all their tables.
        pipeline = Pipeline(replace(self.settings, sensitivity=sensitivity), seed=self._secret)
        pipeline.restore(self._state)
        for flows in play_flows(traffic, self._seed + 1 + number, end + 1):
            yield from filter(_is_alarm, pipeline.feed(flows))
        yield from filter(_is_alarm, pipeline.advance(end + _SETTLE))


def _is_alarm(incident: Incident) -> bool:
    return incident.event == "open" and incident.is_flood
