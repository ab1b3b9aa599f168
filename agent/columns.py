"""Tables held as one numpy array a column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Column = NDArray[Any]

_WORTH_BROADCASTING = 1024  # Rows. Fewer are quicker to copy.


@dataclass(frozen=True, eq=False)
class Columns:
    """Base of the dataclasses whose fields are arrays with one entry a row. Nobody writes into a table's arrays."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: slice | Column) -> Self:
        """Select rows by slice (a view), mask or positions."""
        if isinstance(rows, slice):
            return type(self)(**{name: column[rows] for name, column in vars(self).items()})
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows
        return type(self)(**{name: _taken(column, positions) for name, column in vars(self).items()})

    def replace(self, **columns: Column) -> Self:
        """The same rows, with some columns exchanged."""
        return replace(self, **columns)

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        """The rows of one or more tables, in order."""
        filled = [table for table in tables if len(table)] or tables[:1]
        if len(filled) == 1:
            return filled[0]
        return cls(**{name: _joined([getattr(table, name) for table in filled]) for name in vars(filled[0])})


def _is_constant(column: Column) -> bool:
    """Whether a long column is one value, broadcast. Most of a capture's are, and are never copied."""
    return not column.strides[0] and len(column) >= _WORTH_BROADCASTING and column.ndim == 1


def _taken(column: Column, positions: Column) -> Column:
    return np.broadcast_to(column[0], len(positions)) if _is_constant(column) else column.take(positions, axis=0)


def _joined(parts: list[Column]) -> Column:
    longest = max(parts, key=len)
    if _is_constant(longest) and all(not part.strides[0] and part[0] == longest[0] for part in parts):
        return np.broadcast_to(longest[0], sum(map(len, parts)))
    return np.concatenate(parts)
