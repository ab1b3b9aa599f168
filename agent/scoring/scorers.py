"""Feeds blocks of rows to each kind of detector: those of edges, of whole graphs and of records."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from burstwatch.agent.columns import Column, Columns
from burstwatch.agent.formats.table import Rows
from burstwatch.agent.scoring.ids import ids
from burstwatch.agent.scoring.roles import Roles
from burstwatch.config.errors import InputError
from burstwatch.sketches.checks import MAX_WEIGHT

MAX_WINDOW_EDGES = 2_000_000  # Different edges in one window, which is held whole: 48 MB.


@dataclass(frozen=True, eq=False)
class Block:
    """Some rows, with what every detector may need of them."""

    rows: Rows
    roles: Roles
    ticks: Column
    anomalous: Column  # All false without a label.
    told: Column  # The rows whose label the detector may learn from.

    def ends(self) -> list[Column]:
        """The ids of the sources, and of the destinations."""
        columns = [self.rows.text(column) for column in self.roles.ends]
        for column, cells in zip(self.roles.ends, columns, strict=True):
            if not all(cells):
                raise self.rows.error(column, cells.index(""), "names no node")
        return list(map(ids, columns))

    def weights(self) -> Column | None:
        """How many edges or records each row stands for."""
        if self.roles.weight is None:
            return None
        weights = self.rows.numbers(self.roles.weight)
        if (wrong := (weights < 0) | (weights > MAX_WEIGHT)).any():
            raise self.rows.error(self.roles.weight, int(wrong.argmax()), f"is no weight from 0 to {MAX_WEIGHT:g}")
        return weights


@dataclass(frozen=True, eq=False)
class Scored:
    """Scores with their labels. The one score of a window stands for `rows` rows."""

    scores: Column
    anomalous: Column
    rows: int = 1


def score_edges(detector: Any, blocks: Iterable[Block]) -> Iterator[Scored]:
    """A score for each edge. A label is fed back only after its edge has been scored."""
    for block in blocks:
        (src, dst), weights, scores = block.ends(), block.weights(), np.empty(len(block.rows))
        for start, end in pairwise(sorted({0, *(np.flatnonzero(block.told) + 1).tolist(), len(scores)})):
            part = slice(start, end)
            weight = None if weights is None else weights[part]
            scores[part] = detector.observe(src[part], dst[part], block.ticks[part], weight)
            if block.told[end - 1]:
                detector.feedback(src[end - 1 : end], dst[end - 1 : end], block.anomalous[end - 1 : end])
        yield Scored(scores, block.anomalous)


@dataclass(frozen=True, eq=False)
class _Edges(Columns):
    src: Column
    dst: Column
    weight: Column

    def summed(self) -> "_Edges":
        """Each different edge once."""
        ordered = self[np.lexsort((self.dst, self.src))]
        differs = (ordered.src[1:] != ordered.src[:-1]) | (ordered.dst[1:] != ordered.dst[:-1])
        firsts = np.flatnonzero(np.append(True, differs))
        return ordered[firsts].replace(weight=np.add.reduceat(ordered.weight, firsts).clip(max=MAX_WEIGHT))


class _Window:
    """The edges of some ticks, gathered across blocks."""

    def __init__(self, number: int) -> None:
        self.number = number
        self._parts: list[_Edges] = []
        self._rows = self._unsummed = self._anomalies = 0
        self._known_attack = False

    def add(self, block: Block, edges: _Edges, part: slice) -> None:
        self._parts.append(edges[part])
        self._rows += part.stop - part.start
        self._unsummed += part.stop - part.start
        self._anomalies += int(np.count_nonzero(block.anomalous[part]))
        self._known_attack |= bool((block.anomalous[part] & block.told[part]).any())
        if self._unsummed > MAX_WINDOW_EDGES // 4:
            self._parts, self._unsummed = [_Edges.join(self._parts).summed()], 0
            if len(self._parts[0]) > MAX_WINDOW_EDGES:
                limit = f"over {MAX_WINDOW_EDGES:,} different edges, which is the limit"
                raise InputError(f"{block.rows.faults.name}: a window has {limit}; give a shorter --window or --tick")

    def score(self, detector: Any, least_anomalies: int) -> Scored:
        edges = _Edges.join(self._parts)
        feedback = {"anomalous": True} if self._known_attack else {}
        score = detector.score(edges.src, edges.dst, edges.weight, **feedback)
        return Scored(np.array([score]), np.array([self._anomalies >= least_anomalies]), self._rows)


def score_windows(detector: Any, blocks: Iterable[Block], ticks: int, least_anomalies: int) -> Iterator[Scored]:
    """A score for each window of so many `ticks` that has edges. `least_anomalies` of them make it anomalous."""
    window = _Window(0)
    for block in blocks:
        (src, dst), weights, numbers = block.ends(), block.weights(), block.ticks // ticks
        edges = _Edges(src, dst, np.ones(len(src)) if weights is None else weights)
        for start, end in pairwise([0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(numbers)]):
            if numbers[start] != window.number:
                yield window.score(detector, least_anomalies)
                window = _Window(numbers[start])
            window.add(block, edges, slice(start, end))
    yield window.score(detector, least_anomalies)


def score_records(detector: Any, blocks: Iterable[Block]) -> Iterator[Scored]:
    """A score for each record, by MStream."""
    for block in blocks:
        rows, roles = block.rows, block.roles
        numeric = [_numbers(rows, column) for column in roles.numeric]
        categorical = [ids(rows.text(column)) for column in roles.categorical]
        features = (np.column_stack(columns) if columns else None for columns in (numeric, categorical))
        yield Scored(detector.observe(*features, block.ticks, block.weights()), block.anomalous)


def _numbers(rows: Rows, column: int) -> Column:
    values = rows.numbers(column, missing=np.nan)
    rows.note("scored with 0 for such a cell", column, np.flatnonzero(np.isnan(values)), "is no finite number")
    return np.nan_to_num(values)
