"""Seeded hashing of integer keys, with the same results on every machine and numpy version.

The hashes spread ordinary keys evenly. They are not cryptographic: whoever knows the seed can make keys collide.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Keys = NDArray[np.uint64]

# SplitMix64's constants (Steele, Lea and Flood, 2014). Every operand is a uint64, because numpy 1.24 turns a
# mixture of uint64 and Python integers into floats.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
_27, _30, _31, _32 = (np.uint64(bits) for bits in (27, 30, 31, 32))


def mix(keys: NDArray[Any]) -> Keys:
    """Scramble integers of any dtype, one to one, so that each bit of a key moves every bit of the result."""
    mixed = keys.astype(np.uint64)
    mixed ^= mixed >> _30
    mixed *= _FIRST
    mixed ^= mixed >> _27
    mixed *= _SECOND
    mixed ^= mixed >> _31
    return mixed


def combine(first: NDArray[Any], *others: NDArray[Any]) -> Keys:
    """One key for each row of some integer columns. The order of the columns matters.

    >>> a, b = np.array([1, 2, 1]), np.array([2, 1, 2])
    >>> keys = combine(a, b)
    >>> bool(keys[0] == keys[2] != keys[1])
    True
    """
    keys = first.astype(np.uint64)
    for column in others:
        keys += _STEP
        keys *= _FIRST
        keys ^= keys >> _32
        keys *= _SECOND
        keys += column.astype(np.uint64, copy=False)
    return keys


def random_words(seed: int, count: int, stream: int = 0) -> Keys:
    """`count` random 64-bit words. Each `stream` of a seed is independent of its others."""
    start = mix(combine(np.array([seed % 2**64], np.uint64), np.array([stream], np.uint64)))
    return mix(start + np.arange(1, count + 1, dtype=np.uint64) * _STEP)


class Hashes:
    """`rows` independent hash functions onto `range(buckets)`, for fewer than 2³² buckets.

    Give each use of one seed its own `stream`, so that keys that collide in one do not collide in the next.

    >>> Hashes(rows=2, buckets=1024, seed=0)(np.array([7, -7, 7])).shape
    (2, 3)
    """

    def __init__(self, rows: int, buckets: int, seed: int = 0, stream: int = 0) -> None:
        words = random_words(seed, rows + 1, stream)
        self._salt = words[0]
        self._multipliers = words[1:, None] | np.uint64(1)
        self._buckets = np.uint64(buckets)
        self._row_starts = np.arange(rows, dtype=np.intp)[:, None] * buckets

    def __call__(self, keys: NDArray[Any]) -> NDArray[np.intp]:
        """Each key's bucket in each row: shape (rows, keys)."""
        # One strong mix serves all rows; each row then takes the high bits of its own odd multiple.
        words = mix(keys.astype(np.uint64, copy=False) ^ self._salt) * self._multipliers
        words >>= _32
        words *= self._buckets
        words >>= _32
        return words.view(np.int64).astype(np.intp, copy=False)

    def cells(self, keys: NDArray[Any]) -> NDArray[np.intp]:
        """Each key's positions in a flattened (rows, buckets) table: shape (rows, keys)."""
        cells = self(keys)
        cells += self._row_starts
        return cells
