"""Reads one header from each of many places in a buffer, with no loop."""

import numpy as np
from numpy.typing import DTypeLike

from burstwatch.agent.columns import Column


def gather(buffer: Column, offsets: Column, dtype: DTypeLike) -> Column:
    """Copy a value of `dtype` from each byte offset of `buffer`. What lies past the buffer's end reads as zero."""
    size = np.dtype(dtype).itemsize
    inside = len(buffer) - size
    if len(offsets) and offsets.max() <= inside:
        return _windows(buffer, size)[offsets].view(dtype)
    tail_start = max(inside, 0)
    tail = np.concatenate([buffer[tail_start:], np.zeros(size, np.uint8)])
    if inside < 0:
        return _windows(tail, size)[np.minimum(offsets, len(buffer))].view(dtype)
    found = _windows(buffer, size)[np.minimum(offsets, inside)]
    late = np.flatnonzero(offsets > inside)
    found[late] = _windows(tail, size)[np.minimum(offsets[late] - tail_start, size)]
    return found.view(dtype)


def _windows(buffer: Column, size: int) -> Column:
    """Every run of `size` bytes, overlapping. As opaque values they are copied whole, not field by field."""
    return np.ndarray((len(buffer) - size + 1,), f"V{size}", buffer, strides=(1,))
