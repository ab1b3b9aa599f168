"""MStream: finds bursts of similar records in a stream with numeric and categorical features."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.sketches.checks import (
    Floats,
    Integers,
    check_cells,
    check_number,
    check_seed,
    check_whole,
)
from burstwatch.sketches.clock import Clock
from burstwatch.sketches.record_hashes import RecordHashes
from burstwatch.sketches.records import Records
from burstwatch.sketches.state import State, Stateful, check_not_negative
from burstwatch.sketches.vector import Visits

# Counts updated at a time (records × tables): this bounds the working memory, and keeps it in the processor's cache.
_CHUNK = 1 << 17


@dataclass(frozen=True)
class _Tables:
    """All that depends on the number of features, which the first record tells."""

    hashes: RecordHashes
    current: Floats  # (tables, buckets), decayed
    total: Floats


class MStream(Stateful):
    """Scores each record by how far its features' values, and the record as a whole, are above their usual rates.

    Each feature is hashed to a bucket, a numeric one by its logarithm's place in the range so far. So is the whole
    record, in a way that keeps similar records together. Each bucket's recent count is compared with its mean per tick
    by a chi-squared statistic, which counts only rises. The score is log(1 + their sum).

    Parameters
    ----------
    decay
        What is left of the recent counts after one tick.
    rows, buckets
        The number of hash functions, and of buckets for each.
    seed
        Picks the hash functions.

    Examples
    --------
    Sizes vary and ports take turns, until port 53 takes over:

    >>> size = np.tile([100.0, 400, 900, 1500], 125)
    >>> port = np.r_[np.arange(450) % 5, np.full(50, 53)]
    >>> scores, shares = MStream(decay=0.5, seed=0).explain(size, port, tick=np.arange(500) // 50)
    >>> bool(scores[-1] > scores[:450].max()), ["size", "port", "record"][shares[-1].argmax()]
    (True, 'port')

    References
    ----------
    Bhatia, Jain, Li, Kumar and Hooi. MStream: Fast Anomaly Detection in Multi-Aspect Streams. WWW 2021.
    """

    def __init__(self, *, decay: float = 0.85, rows: int = 2, buckets: int = 1024, seed: int = 0) -> None:
        self.decay = check_number("decay", decay, 0, 1)
        self.rows = check_whole("rows", rows)
        self.buckets = check_whole("buckets", buckets)
        self.seed = check_seed(seed)
        self._clock = Clock()
        self._tables = self._new_tables(0, 0)

    def observe(
        self, numeric: ArrayLike | None, categorical: ArrayLike | None, tick: ArrayLike, weight: ArrayLike | None = None
    ) -> Floats:
        """Learn from a batch of records, and return one score for each: the higher, the more anomalous.

        The scores are those of taking one record at a time, however the stream is split into batches.

        Parameters
        ----------
        numeric
            Finite numbers, of shape (records, features). A flat array is one feature, and None is none.
        categorical
            Integer codes, likewise. The first record fixes the number of features of both kinds.
        tick
            Each record's time, in whole ticks from any origin, or one tick for all. Ticks must not fall.
        weight
            How many records each stands for. It scores as the last of that many copies.

        Bad input is a ValueError, and changes nothing.
        """
        records = self._accept(numeric, categorical, tick, weight)
        scores = np.empty(len(records))
        for part, terms in self._terms(records):
            scores[part] = np.log1p(terms.sum(axis=0))
        return scores

    def explain(
        self, numeric: ArrayLike | None, categorical: ArrayLike | None, tick: ArrayLike, weight: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """Do what `observe` does, and return each feature's share of each score as well.

        The shares have a column for each numeric feature, then for each categorical one, then one for the record as a
        whole. A record's shares add up to 1, or are all 0 if its score is.
        """
        records = self._accept(numeric, categorical, tick, weight)
        scores, shares = np.empty(len(records)), np.empty((len(records), sum(records.widths) + 1))
        for part, terms in self._terms(records):
            sums = terms.sum(axis=0)
            scores[part] = np.log1p(sums)
            shares[part] = (terms / np.where(sums > 0, sums, 1)).T
        return scores, shares

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Take over a state that was saved with the same parameters. On a ValueError nothing has changed."""
        self._saved_parameters(state)
        widths = np.asarray(state.get("widths", ()))
        if widths.shape != (2,) or widths.dtype.kind != "i" or widths.min() < 0:
            raise ValueError("the state is damaged: widths is missing or unreadable")
        trial = copy.copy(self)
        trial._clock, trial._tables = Clock(), self._new_tables(*widths.tolist())
        Stateful.restore(trial, state)
        self._clock, self._tables = trial._clock, trial._tables

    def _new_tables(self, numeric: int, categorical: int) -> _Tables:
        Records.check_widths(numeric, categorical)
        check_cells(numeric + self.rows * (categorical + 1), self.buckets)
        hashes = RecordHashes(numeric, categorical, self.rows, self.buckets, self.seed)
        return _Tables(hashes, np.zeros((hashes.tables, self.buckets)), np.zeros((hashes.tables, self.buckets)))

    def _accept(
        self, numeric: ArrayLike | None, categorical: ArrayLike | None, tick: ArrayLike, weight: ArrayLike | None
    ) -> Records:
        records = Records.checked(numeric, categorical, tick, weight)
        self._clock.check(records.tick)
        known = self._tables.hashes.numeric, self._tables.hashes.categorical
        if len(records) and not self._clock.age:
            self._tables = self._new_tables(*records.widths)
        elif len(records) and records.widths != known:
            raise ValueError(
                f"these records have {records.widths[0]} numeric and {records.widths[1]} categorical features, "
                f"but the earlier ones had {known[0]} and {known[1]}"
            )
        return records

    def _terms(self, records: Records) -> Iterator[tuple[slice, Floats]]:
        """Learn from the records, a part at a time, and yield the statistics of each part: (features + 1, records)."""
        hashes = self._tables.hashes
        step = max(1, _CHUNK // hashes.tables)
        for start in range(0, len(records), step):
            part = slice(start, start + step)
            before = self._clock.age
            age = self._clock.advance(records.tick[part])
            buckets = hashes(records.numeric[part], records.categorical[part], first=not before)
            weight = None if records.weight is None else records.weight[part]
            current, total = self._count(buckets, age - before, weight)
            yield part, _rise_statistic(self._least_over_rows(current), self._least_over_rows(total), age)

    def _count(self, buckets: Integers, elapsed: NDArray[np.int64], weight: Floats | None) -> tuple[Floats, Floats]:
        """Add the records, and return the current and total count of each one's buckets: (tables, records)."""
        tables, length = buckets.shape
        cells = buckets + np.arange(tables, dtype=np.int32)[:, None] * self.buckets
        current, total = self._tables.current.reshape(-1), self._tables.total.reshape(-1)
        if weight is not None:
            visits = Visits(cells, len(total))
            added = visits.sort(weight)
            recent = visits.count_decayed(current, added, visits.sort(elapsed), self.decay)
            return visits.unsort(recent), visits.unsort(visits.count(total, added))

        # Most features repeat from one record to the next, so each table's runs are counted as one item each.
        opens = np.ones(cells.shape, bool)
        np.not_equal(cells[:, 1:], cells[:, :-1], out=opens[:, 1:])
        opens[:, 1:] |= elapsed[1:] != elapsed[:-1]
        starts = np.flatnonzero(opens)
        lengths = np.diff(starts, append=cells.size)
        last = starts - starts // length * length + (lengths - 1)  # each run's last record
        visits = Visits(cells.take(starts), len(total))
        added = visits.sort(lengths)
        at_last = (
            visits.count_decayed(current, added, visits.sort(elapsed[last]), self.decay),
            visits.count(total, added),
        )
        recent, ever = ((visits.unsort(count) - last).repeat(lengths).reshape(tables, length) for count in at_last)
        position = np.arange(length, dtype=np.float64)
        recent += position
        ever += position
        return recent, ever

    def _least_over_rows(self, counts: Floats) -> Floats:
        """One estimate for each feature and for the record, from one count for each table. Overwrites `counts`."""
        numeric, hashed = self._tables.hashes.numeric, self._tables.hashes.categorical + 1
        counts[numeric : numeric + hashed] = counts[numeric:].reshape(hashed, self.rows, -1).min(axis=1)
        return counts[: numeric + hashed]

    def _arrays(self) -> State:
        hashes = self._tables.hashes
        return {
            "clock": self._clock.array,
            "widths": np.array([hashes.numeric, hashes.categorical], np.int64),
            "low": hashes.low,
            "high": hashes.high,
            "current": self._tables.current,
            "total": self._tables.total,
        }

    def _check_arrays(self, arrays: State) -> None:
        super()._check_arrays(arrays)
        Clock.check_saved(arrays["clock"])
        check_not_negative(arrays, "current", "total")
        if (arrays["low"] > arrays["high"]).any():
            raise ValueError("a feature's range is reversed")


def _rise_statistic(current: Floats, total: Floats, age: NDArray[np.int64]) -> Floats:
    """(current × age - total)² / (total × (age - 1)) where the count is above its mean, else 0. Overwrites both."""
    current *= age.astype(np.float64)
    current -= total
    np.maximum(current, 0, out=current)
    current *= current
    # A total of 0, which only weights of 0 lead to, has a rise of 0.
    current /= np.maximum(total, np.finfo(np.float64).tiny, out=total)
    current *= (age > 1) / np.maximum(age - 1, 1)
    return current
