"""Lays out rates over time. Positions are percent of the plot, so that one drawing fits any screen."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from burstwatch.agent.incident import rfc3339
from burstwatch.server.store.summaries import PERIOD_SECONDS, Point
from burstwatch.server.web import words

Sample = tuple[float, float]  # A time and a rate.

MAX_TIME_LABELS = 6
_DAY = 86400
_TIME_STEPS = (5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 21600, 43200, _DAY)
_LABEL_MARGIN = 4  # Percent at each end, where half a label would not fit.
_NARROWEST_BAND = 0.4  # Percent.


@dataclass(frozen=True)
class Series:
    """`look` is a class of the style sheet. The line is broken between runs."""

    name: str
    look: str
    runs: Sequence[Sequence[Sample]]
    filled: bool = True


@dataclass(frozen=True)
class Band:
    """A span of time to shade."""

    start: float
    end: float


@dataclass(frozen=True)
class Chart:
    """What the `chart` macro draws."""

    unit: str
    since: float
    until: float
    series: Sequence[Series]
    bands: Sequence[Band] = ()

    @property
    def peak(self) -> float:
        """The highest rate."""
        return max((rate for series in self.series for run in series.runs for _, rate in run), default=0)

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to draw."""
        return not any(series.runs for series in self.series)

    def levels(self) -> list[tuple[float, str]]:
        """The height and the label of each grid line."""
        step, count = _scale(self.peak)
        return [(round(100 - 100 * line / count, 1), words.short(line * step)) for line in range(count + 1)]

    def times(self) -> list[tuple[float, float, str, str]]:
        """The place, time, precision and UTC text of each label. The browser puts them into its own zone."""
        least = (self.until - self.since) / MAX_TIME_LABELS
        step = next((step for step in _TIME_STEPS if step >= least), math.ceil(least / _DAY) * _DAY)
        precision, part = (
            ("day", slice(5, 10))
            if step >= _DAY
            else ("minute", slice(11, 16))
            if step >= 60
            else ("second", slice(11, 19))
        )
        moments = range(math.ceil(self.since / step) * step, int(self.until) + 1, step)
        inside = (time for time in moments if _LABEL_MARGIN <= self._x(time) <= 100 - _LABEL_MARGIN)
        return [(self._x(time), time, precision, rfc3339(time)[part]) for time in inside]

    def paths(self, series: Series) -> tuple[str, str]:
        """The line, and the area below it."""
        step, count = _scale(self.peak)
        line, area = [], []
        for run in series.runs:
            points = " ".join(f"{self._x(time)},{100 - 100 * rate / (step * count):.1f}" for time, rate in run)
            line.append(f"M{points}{'' if run[1:] else 'm-.3,0h.6'}")  # A lone point becomes a dash.
            area.append(f"M{self._x(run[0][0])},100 {points}V100z")
        return "".join(line), "".join(area) if series.filled else ""

    def shades(self) -> list[tuple[float, float]]:
        """The left edge and the width of each band that is in view."""
        seen = (band for band in self.bands if band.end >= self.since and band.start <= self.until)
        edges = ((self._x(band.start), self._x(band.end)) for band in seen)
        return [(left, round(max(right - left, _NARROWEST_BAND), 2)) for left, right in edges]

    def readings(self) -> dict[str, object]:
        """The samples, for the readout that follows the pointer."""
        runs = [
            (series.name, [[(time, round(rate, 1)) for time, rate in run] for run in series.runs])
            for series in self.series
        ]
        return {"since": self.since, "until": self.until, "unit": self.unit, "series": runs}

    def _x(self, time: float) -> float:
        return round(min(max(100 * (time - self.since) / (self.until - self.since), 0), 100), 2)


def _scale(peak: float) -> tuple[float, int]:
    """A round step, and how many of them reach the peak: at most four."""
    least = max(peak, 1) / 4
    power = 10.0 ** math.floor(math.log10(least))
    step = next(factor * power for factor in (1, 2, 2.5, 5, 10) if factor * power >= least)
    return step, math.ceil(max(peak, 1) / step)


def runs(points: Iterable[Point], rate: str, step: int) -> list[list[Sample]]:
    """One of the points' rates, each in the middle of its step, broken where summaries are missing."""
    found = _runs([(point.time, getattr(point, rate)) for point in points], step)
    return [[(time + step / 2, value) for time, value in run] for run in found]


def _runs(samples: Sequence[Sample], step: int) -> Iterator[list[Sample]]:
    run: list[Sample] = []
    for sample in samples:
        if run:
            last = run[-1][0]
            is_folded = last % PERIOD_SECONDS == 0 and sample[0] - last == PERIOD_SECONDS
            if sample[0] - last > step and not is_folded:
                yield run
                run = []
        run.append(sample)
    if run:
        yield run


def packet_series(points: Sequence[Point], step: int) -> list[Series]:
    """All packets, and the attempts that got no answer."""
    return [
        Series("All packets", "main", runs(points, "pps", step)),
        Series("Unanswered", "alarm", runs(points, "unanswered", step)),
    ]
