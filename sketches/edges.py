"""What the edge detectors share: the `observe` contract."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.sketches.checks import (
    FEW,
    Floats,
    Integers,
    check_ids,
    check_ticks,
    check_weights,
    common_length,
    stretch,
)
from burstwatch.sketches.clock import Clock
from burstwatch.sketches.state import State, Stateful


@dataclass(frozen=True)
class Edges:
    """A checked stretch of the stream, never empty."""

    src: Integers
    dst: Integers
    age: NDArray[np.int64]
    weight: Floats | None  # None if every edge counts once
    age_before: int  # of the edge before these; 0 at the start of the stream


class EdgeDetector(Stateful):
    """Base of the detectors that score each edge of a stream. A subclass lists `self._clock.array` as "clock"."""

    # Edges scored at a time: this bounds the working memory, and keeps it in the processor's cache.
    _CHUNK = 1 << 14

    def __init__(self) -> None:
        self._clock = Clock()

    def observe(self, src: ArrayLike, dst: ArrayLike, tick: ArrayLike, weight: ArrayLike | None = None) -> Floats:
        """Learn from a batch of edges, and return one score for each: the higher, the more anomalous.

        The scores are those of taking one edge at a time, however the stream is split into batches.

        Parameters
        ----------
        src, dst
            Integer ids of each edge's nodes.
        tick
            Each edge's time, in whole ticks from any origin. Ticks must not fall.
        weight
            How many edges each stands for. It scores as the last of that many copies.

        A scalar stands for the same value on every edge. Bad input is a ValueError, and changes nothing.
        """
        sources, targets, ticks, weights = self._check(src, dst, tick, weight)
        if len(sources) <= FEW:
            amounts = [1.0] * len(sources) if weights is None else weights.tolist()
            few = zip(sources.tolist(), targets.tolist(), amounts, ticks.tolist(), strict=True)
            advance = self._clock.advance_one
            return np.array([self._score_one(u, v, amount, *advance(at)) for u, v, amount, at in few], np.float64)
        scores = np.empty(len(sources))
        for start in range(0, len(scores), self._CHUNK):
            part = slice(start, start + self._CHUNK)
            before = self._clock.age
            ages = self._clock.advance(ticks[part])
            edges = Edges(sources[part], targets[part], ages, None if weights is None else weights[part], before)
            scores[part] = self._score(edges)
        return scores

    @abstractmethod
    def _score(self, edges: Edges) -> Floats:
        """Learn from the edges and score them."""

    @abstractmethod
    def _score_one(self, src: int, dst: int, weight: float, age_before: int, age: int) -> float:
        """Learn from one edge and score it."""

    def _check(
        self, src: ArrayLike, dst: ArrayLike, tick: ArrayLike, weight: ArrayLike | None
    ) -> tuple[Integers, Integers, Integers, Floats | None]:
        sources, targets, ticks = check_ids("src", src), check_ids("dst", dst), check_ticks(tick)
        weights = None if weight is None else check_weights(weight)
        length = common_length(src=src, dst=dst, tick=tick, weight=weight)
        ticks = stretch(ticks, length)
        self._clock.check(ticks)
        weights = None if weights is None else stretch(weights, length)
        return stretch(sources, length), stretch(targets, length), ticks, weights

    def _check_arrays(self, arrays: State) -> None:
        super()._check_arrays(arrays)
        Clock.check_saved(arrays["clock"])
