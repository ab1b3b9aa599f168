"""Chooses the stretch of a gateway's or the fleet's traffic that is shown."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row

from burstwatch.agent.outputs.mqtt import SPREAD_SECONDS
from burstwatch.agent.outputs.summaries import SETTLE_SECONDS
from burstwatch.agent.wire.summary import WINDOW_SECONDS
from burstwatch.server.store import latest, summaries
from burstwatch.server.store.summaries import Point
from burstwatch.server.web.queries import Span, age

# At most 360 points. From 6 hours on, a step is a multiple of the period that old summaries are folded into.
STEPS: dict[Span, int] = {"10m": 10, "1h": 10, "6h": 300, "24h": 300, "7d": 1800}
SILENCE_SHOWN = 0.25  # Of a chart's width. A longer silence would push out the traffic that came before it.
LEAST_SECONDS = 60
# For this long after its end, a window of the fleet is still filling, and would look like a drop.
FILLING_SECONDS = SETTLE_SECONDS + SPREAD_SECONDS + 2


@dataclass(frozen=True)
class Stretch:
    """Points of `step` seconds each, between two times of the traffic's own clock."""

    span: Span | None  # None if it is cut to the little traffic that there is.
    step: int
    since: float
    until: float
    points: list[Point]


def of_gateway(connection: Connection, gateway: Row[Any], span: Span | None, now: float) -> Stretch:
    """Up to its last summary, and on into the silence since."""
    if gateway.window_start is None:
        return _stretch(connection, gateway.name, span, now, 0)
    return _stretch(connection, gateway.name, span, gateway.window_start, now - gateway.summarized)


def of_fleet(connection: Connection, span: Span | None, now: float) -> Stretch:
    """Up to the last window that is complete."""
    settled = now - WINDOW_SECONDS - FILLING_SECONDS
    last = latest.fleet_window(connection, now - _seconds(span or "1h"), settled) or settled
    return _stretch(connection, None, span, last, settled - last)


def _stretch(connection: Connection, name: str | None, span: Span | None, last: float, silence: float) -> Stretch:
    chosen = span or "1h"
    length = _seconds(chosen)
    # In whole windows, so that the chart moves when a point comes and not at every refresh.
    quiet = min(max(silence, 0), SILENCE_SHOWN * length) // WINDOW_SECONDS * WINDOW_SECONDS
    until = last + WINDOW_SECONDS + quiet
    points = summaries.series(connection, name, until - length, last, STEPS[chosen])
    # A new gateway's few minutes would be a sliver in an hour.
    if span is None and points and points[0].time > until - length / 2:
        return Stretch(None, STEPS[chosen], min(points[0].time, until - LEAST_SECONDS), until, points)
    return Stretch(chosen, STEPS[chosen], until - length, until, points)


def _seconds(span: Span) -> int:
    return age(span) or 0
