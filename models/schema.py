"""The columns that a model was trained on, and how raw records become its numbers."""

import math
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from burstwatch.models.operators import Tensor

# A model's inputs, after one-hot coding. The autoencoder's weights grow with the square of this.
MAX_WIDTH = 640
# Values are clipped here, so that their squares still fit a float.
MAX_MAGNITUDE = 1e150
UNKNOWN = -1

_EMPTY = frozenset({"", "-", "?", "na", "n/a", "nan", "nat", "none", "null", "<na>"})


@dataclass(frozen=True)
class Feature:
    """One column of the training table. `position` counts from 0. Without `categories` it is numeric."""

    name: str
    position: int
    categories: tuple[str, ...] = ()
    fill: float = 0  # Stands in for a cell that is empty or not finite.
    log: bool = False  # The model sees log₂(1 + value).

    @property
    def width(self) -> int:
        """How many of the model's inputs it takes."""
        return len(self.categories) or 1

    def parse(self, cells: Tensor) -> Tensor:
        """Raw cells as numbers that the model sees, or as places among the categories, with UNKNOWN for a new one."""
        if self.categories:
            return _by_category(cells, lambda name: self._places.get(name, UNKNOWN))
        try:
            values = cells.astype(np.float64)
        except (ValueError, TypeError, OverflowError):
            values = np.array([self._number(cell, row) for row, cell in enumerate(cells.tolist())])
        values = np.where(np.isfinite(values), values, self.fill).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        return np.log2(1 + np.maximum(values, 0)) if self.log else values

    def value(self, inputs: Tensor) -> float | str | None:
        """The raw value behind this feature's inputs. None stands for a category that the training did not have."""
        if self.categories:
            return self.categories[inputs.argmax()] if inputs.any() else None
        return float(2 ** inputs[0] - 1 if self.log else inputs[0])

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.categories)}

    def _number(self, cell: Any, row: int) -> float:
        try:
            return float(cell) if category(cell) else math.nan
        except (ValueError, TypeError, OverflowError):
            raise ValueError(f"column {self.name!r} is numeric, but row {row} holds {cell!r:.40}") from None


def category(cell: Any) -> str:
    """A cell's name as a category: the same for 80, 80.0 and " 80", and empty for every way of writing nothing."""
    text = (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip().casefold()
    if text.endswith(".0") and text[:-2].lstrip("-").isdigit():
        return text[:-2]
    return "" if text in _EMPTY else text


def category_ids(cells: Tensor) -> Tensor:
    """A number for each cell's category, the same in every run."""
    return _by_category(cells, lambda name: zlib.crc32(name.encode(errors="replace")))


def _by_category(cells: Tensor, number: Callable[[str], int]) -> Tensor:
    listed = cells.tolist()
    # NaN equals nothing, not even itself, so it cannot be looked up.
    numbers, empty = {cell: number(category(cell)) for cell in set(listed)}, number("")
    return np.array([numbers.get(cell, empty) for cell in listed], np.int64)


@dataclass(frozen=True)
class Schema:
    """The features in order. The training table had `columns` columns, those that the model does not use included."""

    features: tuple[Feature, ...]
    columns: int
    has_header: bool = True

    def __post_init__(self) -> None:
        if not self.features or len(set(self.names)) < len(self.features):
            raise ValueError("the features are missing, or share a name")
        if not all(0 <= feature.position < self.columns and math.isfinite(feature.fill) for feature in self.features):
            raise ValueError("a feature lies outside the table, or has no finite stand-in")

    @classmethod
    def numeric(cls, width: int) -> Self:
        """Plain numbers, in columns named from 1."""
        return cls(tuple(Feature(str(at + 1), at) for at in range(width)), width, has_header=False)

    @classmethod
    def from_facts(cls, facts: Mapping[str, Any]) -> Self:
        """The inverse of `to_facts`."""
        features = tuple(
            Feature(
                str(f["name"]), int(f["position"]), tuple(map(str, f["categories"])), float(f["fill"]), bool(f["log"])
            )
            for f in facts["features"]
        )
        return cls(features, int(facts["columns"]), bool(facts["has_header"]))

    def to_facts(self) -> dict[str, Any]:
        """As JSON values."""
        return asdict(self)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that the model uses."""
        return tuple(feature.name for feature in self.features)

    @cached_property
    def width(self) -> int:
        """The number of inputs, after one-hot coding."""
        return sum(feature.width for feature in self.features)

    def spans(self) -> Iterator[tuple[Feature, slice]]:
        """Each feature with its inputs."""
        start = 0
        for feature in self.features:
            yield feature, slice(start, start + feature.width)
            start += feature.width

    def select(self, records: Any) -> list[Tensor]:
        """Each feature's cells, from rows (arrays, lists or dicts) or named columns (a dict or a data frame)."""
        if isinstance(records, Sequence) and len(records) and isinstance(records[0], Mapping):
            if absent := [name for name in self.names if not all(name in row for row in records)]:
                raise ValueError(f"the records lack the column {absent[0]!r}")
            records = {name: np.array([row[name] for row in records], object) for name in self.names}
        keys = records.keys() if hasattr(records, "keys") else getattr(getattr(records, "dtype", None), "names", None)
        if keys is None:
            return self._by_position(records)
        by_name = {str(key).strip(): key for key in keys}
        if not self.has_header and hasattr(records, "to_numpy"):
            return self._by_position(records.to_numpy())
        if absent := [name for name in self.names if name not in by_name]:
            raise ValueError(f"the records lack the column {absent[0]!r}")
        columns = [np.atleast_1d(records[by_name[name]]) for name in self.names]
        if {column.shape for column in columns} != {(len(columns[0]),)}:
            raise ValueError("the columns differ in length")
        return columns

    def inputs(self, columns: Sequence[Tensor]) -> Tensor:
        """Selected columns as the model's inputs, before scaling: shape (rows, width)."""
        return self._one_hot(list(map(Feature.parse, self.features, columns)))

    def chunks(self, records: Any, values: int) -> Iterator[Tensor]:
        """Records as inputs, about so many values at a time. Every cell is checked before the first chunk is given."""
        parsed = list(map(Feature.parse, self.features, self.select(records)))
        step = 1 << max(values // self.width, 1).bit_length() - 1
        for start in range(0, len(parsed[0]), step):
            yield self._one_hot([column[start : start + step] for column in parsed])

    def _one_hot(self, parsed: Sequence[Tensor]) -> Tensor:
        rows = np.zeros((len(parsed[0]), self.width))
        for (feature, span), column in zip(self.spans(), parsed, strict=True):
            if feature.categories:
                rows[np.arange(len(rows)), span.start + np.maximum(column, 0)] = column != UNKNOWN
            else:
                rows[:, span.start] = column
        return rows

    def _by_position(self, records: Any) -> list[Tensor]:
        table = records if isinstance(records, np.ndarray) else np.array(records, object)
        count = len(self.features)
        if table.ndim == 1:  # No record, one record, or the only column of many.
            if table.dtype == object and any(np.ndim(cell) for cell in table):
                raise ValueError("the records differ in length")
            table = table.reshape(-1, count) if count == 1 or not table.size else table[None]
        if table.ndim != 2 or table.shape[1] not in (count, self.columns):
            expected = ", ".join(self.names[:5]) + (", …" if count > 5 else "")
            raise ValueError(f"the model takes rows of {count} columns ({expected}), not shape {table.shape}")
        positions = range(count) if table.shape[1] == count else [feature.position for feature in self.features]
        return [table[:, position] for position in positions]
