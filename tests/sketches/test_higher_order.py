import math
from collections import Counter

import numpy as np
import pytest

from burstwatch.sketches.higher_order import HigherOrderSketch
from tests.sketches import plain_dense


def edges(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.zipf(1.5, count), rng.zipf(1.5, count), rng.integers(5, size=count)


def filled(*columns, **size):
    sketch = HigherOrderSketch(**size)
    sketch.add(*columns)
    return sketch


def test_a_batch_counts_as_its_edges_one_at_a_time():
    size = {"rows": 3, "buckets": 7, "seed": 5}
    np.testing.assert_array_equal(filled(*edges(1500), **size).matrices, plain_dense.matrices(*edges(1500), **size))


def test_estimates_are_never_low_and_seldom_past_the_bound():
    src, dst, _ = edges(20_000)
    sketch, truth = filled(src, dst), Counter(zip(src.tolist(), dst.tolist(), strict=True))
    excess = sketch.count(*zip(*truth, strict=True)) - list(truth.values())
    assert sketch.total == 20_000
    assert excess.min() >= 0
    assert (excess > math.e / sketch.buckets * sketch.total).mean() <= math.exp(-sketch.rows)


def test_merging_equals_adding_the_other_sketchs_edges():
    here, there = filled(*edges(300, 1)), filled(*edges(300, 2))
    here.merge(there)
    together = filled(*np.concatenate([edges(300, 1), edges(300, 2)], axis=1))
    np.testing.assert_array_equal(here.matrices, together.matrices)
    np.testing.assert_array_equal(there.matrices, filled(*edges(300, 2)).matrices)


@pytest.mark.parametrize("other", [{"seed": 1}, {"rows": 1}, {"buckets": 16}])
def test_sketches_that_hash_differently_do_not_merge(other):
    with pytest.raises(ValueError, match="same size and seed"):
        HigherOrderSketch().merge(HigherOrderSketch(**other))


def test_decay_scales_and_clear_forgets():
    sketch = filled(1, 2, 8)
    sketch.decay(0.25)
    assert sketch.count(1, 2).tolist() == [2]
    sketch.clear()
    assert not sketch.matrices.any()


def test_an_edge_has_a_direction():
    assert filled(1, 2).count([1, 2], [2, 1]).tolist() == [1, 0]


def test_bad_input_adds_nothing():
    sketch = HigherOrderSketch()
    with pytest.raises(ValueError, match=r"weight\[19999\]"):
        sketch.add(np.arange(20_000), 1, np.r_[np.ones(19_999), -1])
    assert sketch.total == 0
