"""A batch of records with numeric and categorical features, checked."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.sketches.checks import Floats, Integers, check_ids, check_ticks, check_weights, common_length, stretch

# Each feature has tables of its own. More than this is most likely a table passed the wrong way round.
MAX_FEATURES = 10_000


@dataclass(frozen=True)
class Records:
    numeric: Floats  # (records, numeric features)
    categorical: Integers  # (records, categorical features)
    tick: Integers
    weight: Floats | None  # None if every record counts once

    def __len__(self) -> int:
        return len(self.tick)

    @property
    def widths(self) -> tuple[int, int]:
        return self.numeric.shape[1], self.categorical.shape[1]

    @classmethod
    def checked(
        cls, numeric: ArrayLike | None, categorical: ArrayLike | None, tick: ArrayLike, weight: ArrayLike | None
    ) -> Self:
        numbers = None if numeric is None else _numbers(_table("numeric", numeric))
        codes = None if categorical is None else _codes(categorical)
        ticks, weights = check_ticks(tick), None if weight is None else check_weights(weight)
        length = common_length(numeric=numbers, categorical=codes, tick=tick, weight=weight)
        records = cls(
            np.empty((length, 0)) if numbers is None else numbers,
            np.empty((length, 0), np.int64) if codes is None else codes,
            stretch(ticks, length),
            None if weights is None else stretch(weights, length),
        )
        if length and not sum(records.widths):
            raise ValueError("a record needs at least one feature, numeric or categorical")
        return records

    @staticmethod
    def check_widths(numeric: int, categorical: int) -> None:
        if numeric + categorical > MAX_FEATURES:
            raise ValueError(f"{numeric + categorical} features are over the limit of {MAX_FEATURES}")


def _table(name: str, values: ArrayLike, dtype: type | None = None) -> NDArray[Any]:
    try:
        table: NDArray[Any] = np.asarray(values, dtype)
    except ValueError:
        raise ValueError(f"{name} must have the same number of features in every record") from None
    if table.ndim not in (1, 2):
        raise ValueError(f"{name} must have the shape (records, features), not {table.shape}")
    return table if table.ndim == 2 else table[:, None]


def _numbers(table: NDArray[Any]) -> Floats:
    if table.dtype.kind not in "biuf" and not all(isinstance(value, Real) for value in table.flat):
        raise ValueError(f"numeric must hold numbers, not {table.dtype.name}")
    try:
        numbers = table.astype(np.float64, copy=False)
    except OverflowError:
        raise ValueError("numeric holds an integer that is too large for a float") from None
    # The extremes show any NaN or infinity, without a mask as large as the batch.
    if not np.isfinite([numbers.min(initial=0), numbers.max(initial=0)]).all():
        record, feature = np.argwhere(~np.isfinite(numbers))[0]
        raise ValueError(f"numeric must be finite, but numeric[{record}, {feature}] is {numbers[record, feature]}")
    return numbers


def _codes(values: ArrayLike) -> Integers:
    table = _table("categorical", values)
    if table.dtype.kind in "iu":
        return table
    if isinstance(values, list | tuple):  # numpy rounds a mixture of negative and very large integers to floats.
        table = _table("categorical", values, object)
    codes = np.empty(table.shape, np.uint64)
    for feature, column in enumerate(table.T):
        codes[:, feature] = check_ids(f"categorical[:, {feature}]", column)
    return codes
