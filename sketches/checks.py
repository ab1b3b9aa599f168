"""Turns what users pass into arrays and parameters that the detectors can trust, or says what is wrong with it."""

import math
from collections.abc import Sized
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.integer[Any]]
Floats = NDArray[np.float64]

# The difference of two ticks must fit an int64. Epoch nanoseconds stay below this until the year 2116.
MAX_TICK = 2**62 - 1
# Above any real count, and so far below the largest float that no sum or square of weights overflows.
MAX_WEIGHT = 1e30
# Cells in one table: 1 GB of counts. A larger one is a typing error or a damaged state.
MAX_CELLS = 2**27
# Up to this many items, plain Python is quicker than numpy, each of whose calls costs about a microsecond.
FEW = 16

_WORD = 2**64
_FOLD = 0x9E3779B97F4A7C15


def check_ids(name: str, values: ArrayLike) -> Integers:
    """A column of integer ids, of any sign and size. An integer array is passed on as it is, without a copy."""
    column = _whole_numbers(name, values)
    if column.dtype == object:
        return np.array([_fold(value) for value in column], np.uint64)
    return column


def check_ticks(values: ArrayLike) -> Integers:
    """A column of whole ticks. `Clock.advance` checks their order."""
    column = _whole_numbers("tick", values)
    if column.itemsize >= 8 or column.dtype == object:
        least, most = _extremes(column)
        if least < -MAX_TICK or most > MAX_TICK:
            raise ValueError(f"tick must be between -{MAX_TICK} and {MAX_TICK}")
        return column.astype(np.int64, copy=False)
    return column


def check_weights(values: ArrayLike) -> Floats:
    """A column of weights: zero or more, and not necessarily whole."""
    column = _column("weight", values)
    if column.dtype.kind not in "biuf" and not all(isinstance(value, Real) for value in column.tolist()):
        raise ValueError(f"weight must hold numbers, not {column.dtype.name}")
    if len(column) <= FEW and all(0 <= value <= MAX_WEIGHT for value in column.tolist()):
        return column.astype(np.float64, copy=False)
    usable = (column >= 0) & (column <= np.float64(MAX_WEIGHT))
    if not usable.all():
        at = int(usable.argmin())
        raise ValueError(f"weight must be between 0 and {MAX_WEIGHT:g}, but weight[{at}] is {column[at]}")
    return column.astype(np.float64, copy=False)


def check_labels(name: str, values: ArrayLike) -> NDArray[np.bool_]:
    """A column of booleans, or of zeros and ones."""
    column = _column(name, values)
    if column.dtype.kind not in "biufO" or not ((column == 0) | (column == 1)).all():
        raise ValueError(f"{name} must hold True or False (or 1 or 0)")
    return column.astype(bool)


def common_length(**given: ArrayLike | None) -> int:
    """The length shared by the arguments that are columns. A scalar stands for any length."""
    length = None
    for values in given.values():
        if _is_column(values):
            if length is not None and len(values) != length:
                lengths = (f"{name} has {len(column)}" for name, column in given.items() if _is_column(column))
                raise ValueError("lengths differ: " + ", ".join(lengths))
            length = len(values)
    return 1 if length is None else length


def stretch(column: NDArray[Any], length: int) -> NDArray[Any]:
    """The column itself, or its only value `length` times."""
    return column if len(column) == length else np.broadcast_to(column, length)


def check_whole(name: str, value: int, least: int = 1, most: int = MAX_CELLS) -> int:
    """An integer parameter from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise ValueError(f"{name} must be an integer from {least} to {most}, not {value!r}")
    return int(value)


def check_seed(seed: int) -> int:
    """Any integer that 64 bits hold."""
    return check_whole("seed", seed, -(2**63), _WORD - 1)


def check_number(name: str, value: float, least: float = 0, most: float = math.inf, *, ends: bool = True) -> float:
    """A real parameter from `least` to `most`, which themselves are allowed if `ends` is true."""
    if not isinstance(value, Real) or not (least <= value <= most if ends else least < value < most):
        span = f"from {least:g} to {most:g}" if ends else f"above {least:g} and below {most:g}"
        raise ValueError(f"{name} must be a number {span}, not {value!r}")
    return float(value)


def check_cells(*shape: int) -> None:
    """Refuse a table that is too large, before it is allocated."""
    if math.prod(shape) > MAX_CELLS:
        raise ValueError(f"a table of {' × '.join(map(str, shape))} cells is over the limit of {MAX_CELLS}")


def _extremes(column: NDArray[Any]) -> tuple[int, int]:
    values = (column.tolist() or [0]) if len(column) <= FEW else [int(column.min()), int(column.max())]
    return min(values), max(values)


def _is_column(values: object) -> TypeGuard[Sized]:
    return hasattr(values, "__len__") and getattr(values, "ndim", 1) > 0


def _column(name: str, values: ArrayLike) -> NDArray[Any]:
    try:
        column = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must be a flat column of numbers") from None
    if column.ndim > 1:
        raise ValueError(f"{name} must have one dimension, not shape {column.shape}")
    return column if column.ndim else column.reshape(1)


def _whole_numbers(name: str, values: ArrayLike) -> NDArray[Any]:
    """An integer array, or an object array of Python integers where no dtype is known to hold them all."""
    column = _column(name, values)
    kind = column.dtype.kind
    if kind in "iu":
        return column
    if kind == "b" or not len(column):
        return column.astype(np.int64)
    if kind not in "fO":
        raise ValueError(f"{name} must hold integers, but {name}[0] is {str(column[0])!r} ({column.dtype.name})")
    if kind == "f" and (np.abs(column.astype(np.float64)) < 2**53).all() and (column == np.floor(column)).all():
        return column.astype(np.int64)
    # numpy rounds a list that mixes negative and very large integers to floats, so go back to the list.
    items = list(values) if isinstance(values, list | tuple) else column.tolist()
    for at, item in enumerate(items):
        if not isinstance(item, Integral) and not (isinstance(item, float) and item.is_integer()):
            raise ValueError(f"{name} must hold integers, but {name}[{at}] is {item!r}")
    return np.array([int(item) for item in items], object)


def _fold(value: int) -> int:
    """64 bits of an id: the same as numpy's cast if it fits, and a digest of all its words (IPv6, say) if not."""
    if -(2**63) <= value < _WORD:
        return value % _WORD
    folded, rest = int(value < 0), abs(value)
    while rest:
        rest, word = divmod(rest, _WORD)
        folded = (folded + word + 1) * _FOLD % _WORD
        folded ^= folded >> 32
    return folded
