"""Adds up some of a gateway's summaries, and lays its sketch out as a heat map."""

import string
from collections import defaultdict
from dataclasses import dataclass
from typing import Self

import numpy as np
from sqlalchemy import Connection

from burstwatch.agent import addresses
from burstwatch.agent.columns import Column
from burstwatch.agent.wire.buckets import Buckets
from burstwatch.agent.wire.summary import ANSWERED, UNANSWERED, WINDOW_SECONDS, Target
from burstwatch.server.store import facts, summaries

SPAN_SECONDS = 60
SHADES = 7  # The style sheet has a class for each.
# A quiet site's busiest cell must not look like a flood, so the scale reaches at least this many attempts a second.
LEAST_TOP_RATE = 10
TARGETS_SHOWN = 6


@dataclass(frozen=True)
class BusyTarget:
    """Rates are attempts a second. `column` is None if the server lacks the seed that the gateway hashes with."""

    address: str
    unanswered: float
    answered: float
    column: int | None


@dataclass(frozen=True, eq=False)
class Sketch:
    """Attempts in `seconds` of traffic from `start` on. `graph` has the shape (2, source bucket, target bucket)."""

    start: int
    seconds: int
    two_way: bool
    graph: Column
    targets: list[BusyTarget]

    @classmethod
    def read(cls, connection: Connection, gateway: str, last: float | None) -> Self | None:
        """The minute that ends with the window at `last`. None once its summaries have expired."""
        found = [] if last is None else summaries.between(connection, gateway, last - SPAN_SECONDS + 1, last)
        if not found:
            return None
        found = [summary for summary in found if summary.seed_id == found[-1].seed_id]
        seconds = WINDOW_SECONDS * len(found)
        hashes = (Buckets(seed) for seed in (int(facts.get(connection, "seed") or 0), 0))
        buckets = next((known for known in hashes if known.seed_id == found[-1].seed_id), None)
        targets = _busiest([target for summary in found for target in summary.targets], seconds, buckets)
        graph = np.sum([summary.graph for summary in found], axis=0)
        return cls(found[0].start, seconds, found[-1].two_way, graph, targets)

    @property
    def top_rate(self) -> float:
        """What the darkest shade stands for, in both maps."""
        return max(float(self.graph.max()) / self.seconds, LEAST_TOP_RATE)

    @property
    def letters(self) -> dict[int, str]:
        """What marks the column of each of the busiest targets. Those in one column share a letter."""
        columns = dict.fromkeys(target.column for target in self.targets if target.column is not None)
        return dict(zip(columns, string.ascii_uppercase, strict=False))

    def maps(self) -> list[tuple[str, float, list[tuple[int, str]]]]:
        """Each map's name and total rate, with an SVG path of the cells in each shade. The scale is logarithmic."""
        shades = np.ceil(SHADES * np.log1p(self.graph) / np.log1p(self.top_rate * self.seconds)).clip(0, SHADES)
        return [
            (name, float(self.graph[plane].sum()) / self.seconds, _paths(shades[plane]))
            for name, plane in (("unanswered", UNANSWERED), ("answered", ANSWERED))
        ]


def _paths(shades: Column) -> list[tuple[int, str]]:
    cells = ((shade, np.argwhere(shades == shade).tolist()) for shade in range(1, SHADES + 1))
    return [(shade, "".join(f"M{column} {row}h1v1h-1z" for row, column in found)) for shade, found in cells if found]


def _busiest(targets: list[Target], seconds: int, buckets: Buckets | None) -> list[BusyTarget]:
    totals: dict[str, list[int]] = defaultdict(lambda: [0, 0])
    for target in targets:
        totals[str(target.address)][UNANSWERED] += target.unanswered
        totals[str(target.address)][ANSWERED] += target.answered
    names = sorted(totals, key=lambda name: totals[name], reverse=True)[:TARGETS_SHOWN]
    columns = buckets.in_graph(addresses.pack(names)).tolist() if buckets and names else [None] * len(names)
    return [
        BusyTarget(name, totals[name][UNANSWERED] / seconds, totals[name][ANSWERED] / seconds, column)
        for name, column in zip(names, columns, strict=True)
    ]
