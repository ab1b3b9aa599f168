"""Records a site's traffic as ExGAN learns it: a higher-order sketch of the attempts in each window of time."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from burstwatch.agent.addon import Addon
from burstwatch.agent.columns import Column
from burstwatch.agent.detect.evidence import Evidence
from burstwatch.agent.drill.mix import BUCKETS, Mix, MixMeter, bucket_of
from burstwatch.agent.incident import Incident

FORMAT_VERSION = 1
WINDOW_SECONDS, MAX_WINDOW_SECONDS = 10, 3600
# A month of default windows, and the cells that they may fill between them (6 bytes each).
MAX_WINDOWS, MAX_FILLED_CELLS = 1 << 18, 1 << 23

_CELLS, _PREFIX = BUCKETS * BUCKETS, "window_"
_FILLED = np.dtype([("cell", np.uint16), ("attempts", np.float32)])
# A longer silence is a time when nobody was recording, and not a run of empty windows.
_LONGEST_SILENCE = 600
# Evidence waits this many seconds for the news that it was part of a flood, unless so many rows pile up.
_WAIT_SECONDS, _WAIT_ROWS = 60, 50_000

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Windows:
    """`count` sketches of `seconds` each, held sparsely. `left_out` more were dropped, since a flood was in them."""

    seconds: int
    count: int
    left_out: int
    cells: Column  # Positions in the flattened stack.
    attempts: Column
    mix: Mix

    def grids(self) -> Column:
        """The stack, of shape (count, 32, 32): [window, source bucket, target bucket]."""
        stack = np.zeros(self.count * _CELLS, np.float32)
        np.add.at(stack, self.cells.astype(np.intp), self.attempts)
        return stack.clip(min=0, out=stack).reshape(-1, BUCKETS, BUCKETS)

    def arrays(self) -> dict[str, Column]:
        """The form in which a recording stores them."""
        header = np.array([FORMAT_VERSION, self.seconds, self.count, self.left_out], np.int64)
        arrays = {"header": header, "cells": self.cells, "counts": self.attempts, **vars(self.mix)}
        return {_PREFIX + name: array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, stored: Mapping[str, Column]) -> Self:
        """The inverse of `arrays`. Raises KeyError or ValueError for anything else."""
        arrays = {name.removeprefix(_PREFIX): array for name, array in stored.items()}
        if arrays["header"].dtype.kind != "i":
            raise ValueError("its windows are malformed")
        version, seconds, count, left_out = map(int, arrays["header"].ravel())
        if version != FORMAT_VERSION:
            raise ValueError(f"its windows are of version {version}, and this release reads {FORMAT_VERSION}")
        cells, attempts = arrays["cells"], arrays["counts"]
        sized = 1 <= seconds <= MAX_WINDOW_SECONDS and 0 <= count <= MAX_WINDOWS and cells.shape == attempts.shape
        typed = cells.ndim == 1 and cells.dtype.kind == "u" and attempts.dtype.kind == "f"
        if not (sized and typed and (cells < count * _CELLS).all() and np.isfinite(attempts).all()):
            raise ValueError("its windows are malformed")
        return cls(seconds, count, left_out, cells, attempts, Mix.from_arrays(arrays))


class WindowRecorder(Addon):
    """Add it to a `Watch`. Windows in which the detector saw a flood are left out: they are not the site's own."""

    def __init__(self, seconds: int = WINDOW_SECONDS) -> None:
        self._seconds = seconds
        self._meter = MixMeter()
        self._waiting: list[Evidence] = []
        self._waiting_rows = 0
        self._floods: dict[str, tuple[float, float]] = {}  # The first and last window of each.
        self._pieces: dict[int, list[bytes]] = {}  # Each window's filled cells, in the parts in which they came.
        self._filled = 0
        self._full = False

    def on_evidence(self, evidence: Evidence) -> None:
        """Count attempts, once it is known whether they belong to a flood."""
        if self._full or not len(evidence):
            return
        self._waiting.append(evidence)
        self._waiting_rows += len(evidence)
        newest = float(evidence.tick.max())
        if self._waiting_rows > 2 * _WAIT_ROWS or abs(newest - self._waiting[0].tick[0]) > 2 * _WAIT_SECONDS:
            # The newest batch always waits: the incidents that it causes are reported after it.
            waiting = Evidence.join(self._waiting[:-1] or [evidence[:0]])
            young = (np.abs(newest - waiting.tick) < _WAIT_SECONDS) & (np.arange(len(waiting))[::-1] < _WAIT_ROWS)
            self._count(waiting[~young])
            self._waiting = [part for part in (waiting[young], evidence) if len(part)]
            self._waiting_rows = sum(map(len, self._waiting))

    def on_incident(self, incident: Incident) -> None:
        """Note when floods are."""
        if incident.is_flood:
            last = math.inf if incident.end is None else incident.end // self._seconds
            self._floods[incident.id] = (incident.start - 1) // self._seconds, last

    def windows(self) -> Windows:
        """All that has been recorded."""
        if self._waiting:
            self._count(Evidence.join(self._waiting))
            self._waiting, self._waiting_rows = [], 0
        seen = np.array(sorted(self._pieces), np.int64)
        gaps = np.diff(seen, append=seen[-1:])
        spans = np.where(gaps * self._seconds <= _LONGEST_SILENCE, np.maximum(gaps, 1), 1).astype(np.intp)
        spans *= np.cumsum(spans) - spans < MAX_WINDOWS
        every = (np.repeat(seen - (np.cumsum(spans) - spans), spans) + np.arange(spans.sum()))[:MAX_WINDOWS]
        kept = every[~self._flooded(every)].tolist()
        stored = [b"".join(self._pieces.get(window, ())) for window in kept]
        filled = np.frombuffer(b"".join(stored), _FILLED)
        cells = np.repeat(np.arange(len(kept), dtype=np.uint32), [len(part) // _FILLED.itemsize for part in stored])
        cells = cells * np.uint32(_CELLS) + filled["cell"]
        return Windows(self._seconds, len(kept), len(every) - len(kept), cells, filled["attempts"], self._meter.mix())

    def arrays(self) -> dict[str, Column]:
        """The same, for a recording."""
        return self.windows().arrays()

    def _flooded(self, windows: Column) -> Column:
        flooded = np.zeros(len(windows), bool)
        for first, last in self._floods.values():
            flooded |= (windows >= first) & (windows <= last)
        return flooded

    def _count(self, evidence: Evidence) -> None:
        if self._full or not len(evidence):
            return
        window = (evidence.tick // self._seconds).astype(np.int64)
        self._meter.add(evidence[~self._flooded(window)])
        cell = bucket_of(evidence.src) * BUCKETS + bucket_of(evidence.dst)
        keys, position = np.unique(window * _CELLS + cell, return_inverse=True)
        filled = np.zeros(len(keys), _FILLED)
        filled["cell"], filled["attempts"] = (
            keys % _CELLS,
            np.bincount(position, evidence.unanswered + evidence.answered),
        )
        windows, starts = np.unique(keys // _CELLS, return_index=True)
        for number, part in zip(windows.tolist(), np.split(filled, starts[1:]), strict=True):
            self._pieces.setdefault(number, []).append(part.tobytes())
        self._filled += len(filled)
        if self._filled >= MAX_FILLED_CELLS or len(self._pieces) >= MAX_WINDOWS:
            self._full = True
            log.warning("the windows for ExGAN are full after %d, so later traffic adds none", len(self._pieces))
