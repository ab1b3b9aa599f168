"""MemStream: a record's score is the distance from its code to those of recent normal records."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from burstwatch.models.file import ModelFile
from burstwatch.models.memory import REFUSED, Memory, Replacement, overwrite
from burstwatch.models.neighbours import l1_norms
from burstwatch.models.operators import Tensor
from burstwatch.models.runtime import Network, Runtime
from burstwatch.models.scaling import Scaling
from burstwatch.models.schema import MAX_MAGNITUDE, Schema
from burstwatch.sketches.checks import check_number, check_whole

Encoder = Callable[[Tensor], Tensor]

KIND = "memstream"
STATE_VERSION = 1
MAX_MEMORY = 16_384
# The memory's rows and codes together.
MAX_MEMORY_VALUES = 1 << 23
# By default the scaling is re-estimated this many times in as many records as the memory holds.
_RESCALES_PER_MEMORY = 8
# After so many periods of rescaling without an update, it pays to guess that the next bring none.
_LEAST_LOOK_AHEAD = 16
# Records are turned into inputs this many values at a time, so a call's memory does not grow with its length.
_CHUNK_VALUES = 1 << 18


@dataclass(frozen=True)
class Options:
    """What a model file sets, and `MemStream.load` can override.

    beta: a record joins the memory if its score is at most this.
    alarm: the score above which a record is unlike the held-out training data. Scoring does not use it.
    neighbours, gamma: the score is the mean distance to the K nearest entries, the i-th weighted by γ^(i−1).
    replacement: which entry makes room: "fifo", "lru" or "random", which uses `seed`.
    rescale_every: the scaling is re-estimated from the memory after every so many records. 1 is the published
        method, 0 is never, and None is an eighth of the memory's size, which lets records be scored in batches.
    """

    beta: float
    alarm: float = 0
    neighbours: int = 3
    gamma: float = 0
    replacement: Replacement = "fifo"
    rescale_every: int | None = None
    seed: int = 0


@dataclass(frozen=True)
class Driver:
    """A feature's share in a score, with its value and that of the nearest record in the memory."""

    feature: str
    share: float
    value: float | str | None
    usual: float | str | None


class MemStream:
    """Scores a stream of records against a memory that follows their drift.

    Each record is scaled, encoded, and scored by the L1 distance to its nearest codes in the memory. One that scores
    at most β replaces an entry. Any split of a stream into calls gives the same scores.

    `MemStream.load` reads a model from `burstwatch-export`. The constructor takes any `encoder` from scaled float32
    rows to codes, and the first memory as `rows`. A column is scaled by no less than its `least_spread`.

    >>> model = MemStream(np.tanh, [[1, 10], [2, 30], [3, 20]], Options(beta=0.5))
    >>> model.observe([[2, 30], [2, 900]]).round(2).tolist()
    [0.0, 0.76]
    >>> model.explain([9, 20])[0]
    Driver(feature='1', share=1.0, value=9.0, usual=3.0)

    Bhatia, Jain, Srivastava, Kawaguchi and Hooi, "MemStream: Memory-Based Streaming Anomaly Detection", WWW 2022.
    """

    def __init__(
        self,
        encoder: Encoder,
        rows: ArrayLike,
        options: Options,
        *,
        schema: Schema | None = None,
        scaling: Scaling | None = None,
        least_spread: ArrayLike = 0,
    ) -> None:
        self._rows = np.array(rows, np.float64)
        if self._rows.ndim != 2 or not 1 <= len(self._rows) <= MAX_MEMORY or not _in_range(self._rows):
            raise ValueError(f"the memory must be a table of 1 to {MAX_MEMORY} rows of finite numbers")
        size, width = self._rows.shape
        self.schema = schema or Schema.numeric(width)
        self.options = options
        self._encoder = encoder
        self._least_spread = np.broadcast_to(np.asarray(least_spread, np.float64), width)
        self._scaling = scaling or Scaling.estimate(self._rows, self._least_spread)
        if {self._scaling.mean.shape, self._scaling.factor.shape, (self.schema.width,)} != {(width,)}:
            raise ValueError("the memory, the scaling and the features differ in width")
        if size * (width + self._encode(self._rows[:1]).shape[1]) > MAX_MEMORY_VALUES:
            raise ValueError(f"the memory would hold more than {MAX_MEMORY_VALUES:,} values")
        check_number("alarm", options.alarm)
        every = max(1, size // _RESCALES_PER_MEMORY) if options.rescale_every is None else options.rescale_every
        self._rescale_every = check_whole("rescale_every", every, 0)
        self._memory = self._new_memory(self._encode(self._rows))
        self._seen = self._rescaled_at = 0
        self._model = ""

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, runtime: Runtime = "auto", **options: Any) -> Self:
        """Read a model file. Keywords override its `Options`."""
        return cls.from_file(ModelFile.read(path, KIND), runtime=runtime, **options)

    @classmethod
    def from_file(cls, file: ModelFile, *, runtime: Runtime = "auto", **options: Any) -> Self:
        """The same, for a file that has been read."""
        network = Network(file, runtime)
        with file.checking():
            saved, arrays = Options(**file.facts["options"]), file.arrays
            parts: dict[str, Any] = {
                "schema": Schema.from_facts(file.facts["schema"]),
                "scaling": Scaling(arrays["mean"], arrays["factor"]),
                "least_spread": arrays["least_spread"],
            }
            model = cls(network, arrays["memory"], saved, **parts)
        if options:  # Outside the check, since a bad keyword is no fault of the file.
            model = cls(network, arrays["memory"], replace(saved, **options), **parts)
        model._model = file.digest
        return model

    def with_memory(self, rows: ArrayLike, options: Options | None = None) -> Self:
        """A new model with this one's encoder and scaling, and `rows` as its memory: one for each of many streams."""
        parts: dict[str, Any] = {"schema": self.schema, "scaling": self._scaling, "least_spread": self._least_spread}
        return type(self)(self._encoder, rows, options or self.options, **parts)

    @property
    def runtime(self) -> str:
        """What runs the encoder: "onnxruntime", "numpy", or "python" for a function that was passed in."""
        return self._encoder.runtime if isinstance(self._encoder, Network) else "python"

    def contents(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        """The facts and arrays of a model file that starts from this memory."""
        arrays = {"memory": self.memory, **vars(self._scaling), "least_spread": self._least_spread}
        return {"schema": self.schema.to_facts(), "options": asdict(self.options)}, arrays

    @property
    def memory(self) -> Tensor:
        """A copy of the memory's records as inputs (one-hot coded, not scaled), the next to leave first."""
        if self.options.replacement == "lru":
            return self._rows[self._memory.used.argsort(kind="stable")]
        return np.roll(self._rows, -self.updates if self.options.replacement == "fifo" else 0, axis=0)

    @property
    def updates(self) -> int:
        """How many records have joined the memory."""
        return self._memory.updates

    def observe(self, records: Any) -> Tensor:
        """Score raw records in order, and learn from them.

        Records are rows in the training table's columns (an array, lists or dicts), or columns by name (a dict or a
        data frame). An empty numeric cell counts as the training's median. On a ValueError nothing has been learnt.
        """
        return self._each_chunk(records, self._observe)

    def score(self, records: Any) -> Tensor:
        """Score records against the memory as it stands, and learn nothing."""
        return self._each_chunk(records, lambda rows: self._memory.score(self._encode(rows)))

    def learn(self, records: Any) -> None:
        """Put records into the memory whatever their scores, as when an operator calls them normal."""
        for row in self.schema.inputs(self.schema.select(records)):
            self._rows[self._memory.insert(self._encode(row[None])[0])] = row

    def explain(self, record: Any) -> list[Driver]:
        """The features that set one record apart from its nearest in the memory, the strongest first.

        A feature's share is how far it alone moves that neighbour's code. Ask before observing: a record that has
        joined the memory is its own neighbour, and nothing sets it apart.
        """
        rows = self.schema.inputs(self.schema.select(record))
        if len(rows) != 1:
            raise ValueError(f"explain takes one record, not {len(rows)}")
        # Not the nearest code: where a far record saturates the encoder, that one is arbitrary.
        usual = self._rows[l1_norms(self._scaling(self._rows).astype(np.float64) - self._scaling(rows)).argmin()]
        spans = list(self.schema.spans())
        variants = np.tile(usual, (len(spans) + 1, 1))
        for variant, (_, span) in zip(variants, spans, strict=False):
            variant[span] = rows[0, span]
        codes = self._encode(variants)
        moves = l1_norms(codes[:-1] - codes[-1]).astype(np.float64)
        drivers = [
            Driver(feature.name, float(move / moves.sum()), feature.value(rows[0, span]), feature.value(usual[span]))
            for move, (feature, span) in zip(moves, spans, strict=True)
            if move > 0
        ]
        return sorted(drivers, key=lambda driver: -driver.share)

    def state(self) -> dict[str, Tensor]:
        """A copy of all that has been learnt since loading, as arrays that are fit for `numpy.savez`."""
        arrays = {"rows": self._rows, "codes": self._memory.codes, "used": self._memory.used, **vars(self._scaling)}
        return {
            "version": np.array(STATE_VERSION, np.int64),
            "model": np.array(self._model),
            "counters": np.array([self._seen, self.updates, self._rescaled_at], np.int64),
            **{name: array.copy() for name, array in arrays.items()},
        }

    def restore(self, state: Mapping[str, Tensor]) -> None:
        """Carry on from a state of the same model. On a ValueError nothing has changed."""
        saved = {}
        for name, own in self.state().items():
            array = np.asarray(state.get(name))
            if name in ("version", "model"):
                if array.tolist() != own.tolist():
                    raise ValueError(f"the state is of another {name}")
            elif array.shape != own.shape or array.dtype.kind != own.dtype.kind or not np.isfinite(array).all():
                raise ValueError(f"the state is damaged: {name} is missing or unfit")
            else:
                saved[name] = array.astype(own.dtype)
        if saved["counters"].min() < 0 or not _in_range(saved["rows"]):
            raise ValueError("the state is damaged: a value is out of range")
        self._rows, self._scaling = saved["rows"], Scaling(saved["mean"], saved["factor"])
        self._memory = self._new_memory(saved["codes"])
        self._memory.used = saved["used"]
        self._seen, self._memory.updates, self._rescaled_at = saved["counters"].tolist()

    def _new_memory(self, codes: Tensor) -> Memory:
        names = ("beta", "neighbours", "gamma", "replacement", "seed")
        return Memory(codes, **{name: getattr(self.options, name) for name in names})

    def _encode(self, rows: Tensor) -> Tensor:
        codes = np.ascontiguousarray(self._encoder(self._scaling(rows)), np.float32)
        if codes.ndim != 2 or len(codes) != len(rows) or not np.isfinite(codes).all():
            raise ValueError("the encoder must give a row of finite numbers for each record")
        return codes

    def _each_chunk(self, records: Any, score: Callable[[Tensor], Tensor]) -> Tensor:
        scores = [score(rows) for rows in self.schema.chunks(records, _CHUNK_VALUES)]
        return np.concatenate(scores) if scores else np.empty(0)

    def _observe(self, rows: Tensor) -> Tensor:
        scores, every, at = np.empty(len(rows)), self._rescale_every, 0
        quiet = 0  # Records since the last update.
        while at < len(rows):
            if quiet >= _LEAST_LOOK_AHEAD * every > 0 and self.options.replacement != "lru":
                # Without an update there is nothing to rescale, so a run of refused records is scored at once.
                ahead = self._memory.score(self._encode(rows[at : at + quiet]))
                count = int(np.append(ahead <= self.options.beta, True).argmax())
                scores[at : at + count] = ahead[:count]
                at, self._seen, quiet = at + count, self._seen + count, (quiet + count) * (count == len(ahead))
                continue
            part = rows[at : at + every - self._seen % every] if every else rows
            scores[at : at + len(part)], slots = self._memory.absorb(self._encode(part))
            taken = slots != REFUSED
            overwrite(self._rows, slots[taken], part[taken])
            at, quiet = at + len(part), 0 if taken.any() else quiet + len(part)
            self._seen += len(part)
            # As published, the codes in the memory stay as they were made: only later records see the new scaling.
            if every and self._seen % every == 0 and self.updates != self._rescaled_at:
                self._scaling, self._rescaled_at = Scaling.estimate(self._rows, self._least_spread), self.updates
        return scores


def _in_range(rows: Tensor) -> bool:
    return bool((np.abs(rows) <= MAX_MAGNITUDE).all())
