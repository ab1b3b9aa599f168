"""Seeded hashing of integer keys, with the same results on every machine and numpy version.

The hashes spread ordinary keys evenly. They are not cryptographic: whoever knows the seed can make keys collide.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Keys = NDArray[np.uint64]

# SplitMix64's constants (Steele, Lea and Flood, 2014).
_STEP, _FIRST, _SECOND = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_MASK = 2**64 - 1
# The same as uint64, because numpy 1.24 turns a mixture of uint64 and Python integers into floats. They are arrays of
# no dimensions, which numpy need not convert on each call as it does a scalar.
_STEP_64, _FIRST_64, _SECOND_64, _27, _30, _31, _32 = (
    np.array(value, np.uint64) for value in (_STEP, _FIRST, _SECOND, 27, 30, 31, 32)
)


def mix(keys: NDArray[Any]) -> Keys:
    """Scramble integers of any dtype, one to one, so that each bit of a key moves every bit of the result."""
    return _mix_in_place(keys.astype(np.uint64))


def _mix_in_place(keys: Keys) -> Keys:
    keys ^= keys >> _30
    keys *= _FIRST_64
    keys ^= keys >> _27
    keys *= _SECOND_64
    keys ^= keys >> _31
    return keys


def combine(first: NDArray[Any], *others: NDArray[Any]) -> Keys:
    """One key for each row of some integer columns. The order of the columns matters.

    >>> a, b = np.array([1, 2, 1]), np.array([2, 1, 2])
    >>> keys = combine(a, b)
    >>> bool(keys[0] == keys[2] != keys[1])
    True
    """
    keys = first.astype(np.uint64)
    for column in others:
        keys += _STEP_64
        keys *= _FIRST_64
        keys ^= keys >> _32
        keys *= _SECOND_64
        keys += column.astype(np.uint64, copy=False)
    return keys


def combine_one(first: int, second: int) -> int:
    """`combine` for one pair of plain integers, which numpy would take ten times as long over."""
    key = (first + _STEP) * _FIRST & _MASK
    return ((key ^ key >> 32) * _SECOND + second) & _MASK


def random_words(seed: int, count: int, stream: int = 0) -> Keys:
    """`count` random 64-bit words. Each `stream` of a seed is independent of its others."""
    start = mix(combine(np.array([seed % 2**64], np.uint64), np.array([stream], np.uint64)))
    return mix(start + np.arange(1, count + 1, dtype=np.uint64) * _STEP_64)


class Hashes:
    """`rows` independent hash functions onto `range(buckets)`, for fewer than 2³² buckets.

    Give each use of one seed its own `stream`, so that keys that collide in one do not collide in the next.

    >>> Hashes(rows=2, buckets=1024, seed=0)(np.array([7, -7, 7])).shape
    (2, 3)
    """

    def __init__(self, rows: int, buckets: int, seed: int = 0, stream: int = 0) -> None:
        words = random_words(seed, rows + 1, stream)
        self._salt, self._multipliers, self._buckets = words[:1], words[1:, None] | np.uint64(1), int(buckets)
        self._row_starts = np.arange(rows, dtype=np.intp)[:, None] * buckets
        self._plain_salt, self._plain_multipliers = int(words[0]), self._multipliers[:, 0].tolist()

    def __call__(self, keys: NDArray[Any]) -> NDArray[np.intp]:
        """Each key's bucket in each row: shape (rows, keys)."""
        return _buckets(keys, self._salt, self._multipliers, self._buckets)

    def one(self, key: int) -> list[int]:
        """A plain integer's bucket in each row."""
        key = (key ^ self._plain_salt) & _MASK
        key = (key ^ key >> 30) * _FIRST & _MASK
        key = (key ^ key >> 27) * _SECOND & _MASK
        key ^= key >> 31
        return [((key * multiplier & _MASK) >> 32) * self._buckets >> 32 for multiplier in self._plain_multipliers]

    def cells(self, keys: NDArray[Any]) -> NDArray[np.intp]:
        """Each key's positions in a flattened (rows, buckets) table: shape (rows, keys)."""
        cells = self(keys)
        cells += self._row_starts
        return cells


class ColumnHashes:
    """A `Hashes` for each column of a table, with a stream each, which hash all columns in one pass."""

    def __init__(self, rows: int, buckets: int, seed: int, streams: Sequence[int]) -> None:
        words = np.array([random_words(seed, rows + 1, stream) for stream in streams], np.uint64)
        words = words.reshape(len(streams), rows + 1, 1)
        self._salt, self._multipliers, self._buckets = words[:, :1], words[:, 1:] | np.uint64(1), buckets

    def __call__(self, table: NDArray[Any]) -> NDArray[np.intp]:
        """From keys of shape (items, columns), buckets of shape (columns, rows, items)."""
        return _buckets(np.ascontiguousarray(table.T)[:, None], self._salt, self._multipliers, self._buckets)


def _buckets(keys: NDArray[Any], salt: Keys, multipliers: Keys, buckets: int) -> NDArray[np.intp]:
    # One strong mix serves all rows; each row then takes the high bits of its own odd multiple.
    words = _mix_in_place(keys.astype(np.uint64, copy=False) ^ salt) * multipliers
    if buckets > 1 and buckets.bit_count() == 1:
        words >>= np.uint64(65 - buckets.bit_length())
    else:
        words >>= _32
        words *= np.uint64(buckets)
        words >>= _32
    return words.view(np.int64).astype(np.intp, copy=False)
