"""A small stream with what trips a vectorized detector: runs, bursts, colliding keys, gaps and busy ticks."""

from itertools import pairwise

import numpy as np


def bursty_edges(seed, runs=200, nodes=12):
    """The columns src, dst and tick."""
    rng = np.random.default_rng(seed)
    src, dst = rng.integers(nodes, size=(2, runs))
    tick = 50 + rng.choice([0, 1, 2, 9], runs, p=[0.7, 0.24, 0.04, 0.02]).cumsum()
    lengths = rng.choice([1, 2, 5, 30], runs, p=[0.7, 0.2, 0.07, 0.03])
    return src.repeat(lengths), dst.repeat(lengths), tick.repeat(lengths)


def batches(columns, cuts):
    """The columns, cut before the given rows. Equal cuts make an empty batch."""
    length = len(columns[0])
    bounds = [0, *sorted(min(cut, length) for cut in cuts), length]
    return [[column[start:end] for column in columns] for start, end in pairwise(bounds)]


def observe_in_batches(detector, columns, cuts):
    return np.concatenate([detector.observe(*batch) for batch in batches(columns, cuts)])


def assert_same_scores(actual, expected):
    """Equal but for rounding, which depends on the order of additions."""
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-9, equal_nan=False)
