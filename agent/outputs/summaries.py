"""Turns the detector's evidence into one summary for every ten seconds, in bounded memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from burstwatch.agent.addon import Addon
from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.heaviest import Heaviest
from burstwatch.agent.wire.buckets import Buckets
from burstwatch.agent.wire.summary import (
    CELLS,
    GRAPH_CELLS,
    GRAPH_SHAPE,
    LAST_START,
    MAX_COUNT,
    TARGETS_SHAPE,
    WINDOW_SECONDS,
    Summary,
)
from burstwatch.config.detect import PRIVATE_RANGES
from burstwatch.config.schema import Network

SETTLE_SECONDS = 2  # After a window's end, by when the detector has counted its last tick.
LATE_WINDOWS = 6  # Late records are spread over this many: exporters report a long flow once a minute.
OPEN_WINDOWS = 32  # A record from further ahead counts in the last of them.
JUMP_WINDOWS = 12  # A clock that moves further has jumped, and the windows between never happened.
MAX_HELD_ROWS = 20_000  # Counting waits for this many rows or the window's end, since each call has a fixed cost.


@dataclass(frozen=True, eq=False)
class _Totals(Columns):
    tick: Column
    packets: Column
    bytes: Column


Table = TypeVar("Table", Evidence, _Totals)


class _Window:
    def __init__(self) -> None:
        self.packets = self.bytes = 0.0
        self.counters = np.zeros(CELLS)
        self.heaviest = Heaviest()


class Summarizer(Addon):
    """Calls `send` once for each window, `delay` seconds after its end.

    Records that come after their window has gone are counted in the next ones, at their own pace. The server thus
    sees every attempt once and soon, and a minute's export is no burst.
    """

    def __init__(
        self, send: Callable[[Summary], None], *, seed: int, name_targets: bool = True, delay: float = SETTLE_SECONDS
    ) -> None:
        self.local: Sequence[Network] = PRIVATE_RANGES
        self.two_way = True
        self._send = send
        self._buckets = Buckets(seed)
        self._name_targets = name_targets
        self._delay = delay
        self._live = False
        self._next: int | None = None  # The first window not yet sent, in windows since the epoch.
        self._windows: dict[int, _Window] = {}
        self._evidence: list[Evidence] = []
        self._totals: list[_Totals] = []
        self._held = 0

    def on_evidence(self, evidence: Evidence) -> None:
        if len(evidence):
            self._evidence.append(evidence)
            self._held += len(evidence)
            if self._live and self._held > MAX_HELD_ROWS:
                self._count()

    def on_flows(self, flows: Flows) -> Sequence[Incident]:
        if len(flows):
            self._totals.append(_totals(flows))
            self._held += len(self._totals[-1])
            if not self._live:
                self._move(int((flows.time.max() - self._delay) // WINDOW_SECONDS))
            if self._held > MAX_HELD_ROWS:
                self._count()
        return ()

    def on_time(self, now: float) -> Sequence[Incident]:
        if not self._live:
            self._live = True
            if self._next is None:
                self._next = int(now // WINDOW_SECONDS)
        self._move(int((now - self._delay) // WINDOW_SECONDS))
        return ()

    def on_end(self) -> Sequence[Incident]:
        if self._next is not None:
            self._count()
            self._send_before(self._next + OPEN_WINDOWS)
        return ()

    def _move(self, until: int) -> None:
        """Send the windows before `until`."""
        if self._next is None:
            self._next = min(int(table.tick.min()) for table in self._totals) // WINDOW_SECONDS
        if until < self._next - JUMP_WINDOWS:
            self._send_before(self._next + OPEN_WINDOWS)
            self._next = until
        elif until > self._next:
            self._count(until)
            if self._live and until - self._next <= JUMP_WINDOWS:
                for number in range(self._next, until):  # An idle window is sent too, as a sign of life.
                    self._windows.setdefault(number, _Window())
            self._send_before(until)
            self._next = until

    def _count(self, until: int | None = None) -> None:
        """Add the held rows to their windows. A file's batch can span days, so complete windows leave on the way."""
        assert self._next is not None
        first, until = self._next, self._next if until is None else until
        evidence = dict(_by_window(self._evidence, first, until + OPEN_WINDOWS - 1))
        totals = dict(_by_window(self._totals, first, until + OPEN_WINDOWS - 1))
        self._evidence, self._totals, self._held = [], [], 0
        for number in sorted(evidence.keys() | totals.keys()):
            if not self._live:
                self._send_before(min(number, until))
            window = self._windows.get(number) or self._windows.setdefault(number, _Window())
            if number in totals:
                window.packets += totals[number].packets.sum()
                window.bytes += totals[number].bytes.sum()
            if number in evidence:
                window.counters += self._counters(evidence[number])
                if self._name_targets:
                    window.heaviest.add(evidence[number])

    def _counters(self, evidence: Evidence) -> Column:
        side, (_, rows, width) = GRAPH_SHAPE[1], TARGETS_SHAPE
        cells = self._buckets.in_graph(evidence.src) * side + self._buckets.in_graph(evidence.dst)
        buckets = self._buckets.as_target(evidence.dst)
        kinds = (evidence.unanswered, evidence.answered)
        graph = [np.bincount(cells, kind, GRAPH_CELLS // len(kinds)) for kind in kinds]
        by_target = [np.bincount(buckets[row], kind, width) for kind in kinds for row in range(rows)]
        return np.concatenate(graph + by_target)

    def _send_before(self, until: int) -> None:
        for number in sorted(number for number in self._windows if number < until):
            window = self._windows.pop(number)
            summary = Summary(
                start=min(max(number, 0) * WINDOW_SECONDS, LAST_START),
                seed_id=self._buckets.seed_id,
                packets=round(window.packets),
                bytes=round(window.bytes),
                two_way=self.two_way,
                counters=np.clip(np.rint(window.counters), 0, MAX_COUNT).astype(np.int64),
                targets=window.heaviest.targets(self.local),
            )
            self._send(summary)


def _totals(flows: Flows) -> _Totals:
    """A batch's packets and bytes by time. A long record is cut into a piece for each window."""
    scale = flows.sampling.astype(np.float64)
    packets, octets = (flows.packets + flows.reply_packets) * scale, (flows.bytes + flows.reply_bytes) * scale
    if flows.duration.max() <= WINDOW_SECONDS:
        if flows.time.min() // WINDOW_SECONDS == flows.time.max() // WINDOW_SECONDS:
            return _Totals(flows.time[:1].copy(), packets.sum(keepdims=True), octets.sum(keepdims=True))
        return _Totals(flows.time, packets, octets)
    pieces = np.clip(np.ceil(flows.duration / WINDOW_SECONDS), 1, LATE_WINDOWS).astype(np.intp)
    whole = _Totals(flows.time, packets / pieces, octets / pieces)
    return _Totals.join(
        [whole.replace(tick=flows.time + piece * WINDOW_SECONDS)[pieces > piece] for piece in range(LATE_WINDOWS)]
    )


def _by_window(tables: list[Table], first: int, last: int) -> Iterator[tuple[int, Table]]:
    """The rows of each window from `first` to `last`."""
    if not tables:
        return
    table = type(tables[0]).join(tables)
    numbers = (table.tick // WINDOW_SECONDS).astype(np.int64)
    numbers = np.where(numbers < first, first + (first - 1 - numbers) % LATE_WINDOWS, np.minimum(numbers, last))
    if numbers.min() == numbers.max():
        yield int(numbers[0]), table
        return
    order = np.argsort(numbers, kind="stable")
    found, starts = np.unique(numbers[order], return_index=True)
    table = table[order]
    ends = np.append(starts[1:], len(order))
    for number, start, end in zip(found.tolist(), starts.tolist(), ends.tolist(), strict=True):
        yield number, table[start:end]
