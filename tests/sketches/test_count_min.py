import math
from collections import Counter

import numpy as np
import pytest

from burstwatch.sketches import CountMinSketch
from burstwatch.sketches.hashing import Hashes


def test_adding_gives_the_estimates_of_one_key_at_a_time():
    rng = np.random.default_rng(0)
    keys, weights = rng.integers(-50, 50, 500), rng.random(500)
    counters, expected = Counter(), []
    for buckets, weight in zip(Hashes(3, 16, seed=4)(keys).T.tolist(), weights, strict=True):
        counters.update(dict.fromkeys(enumerate(buckets), weight))
        expected.append(min(counters[cell] for cell in enumerate(buckets)))
    np.testing.assert_allclose(CountMinSketch(rows=3, buckets=16, seed=4).add(keys, weights), expected)


def test_an_estimate_is_never_low_and_seldom_far_too_high():
    keys = np.random.default_rng(0).zipf(1.2, 50_000)
    sketch = CountMinSketch(rows=3, buckets=256)
    sketch.add(keys)
    distinct, counts = np.unique(keys, return_counts=True)
    excess = sketch.estimate(distinct) - counts
    assert excess.min() >= 0
    assert (excess > math.e / 256 * len(keys)).mean() < math.exp(-3)


def test_merging_is_counting_both_streams():
    one, other = CountMinSketch(), CountMinSketch()
    one.add([1, 2])
    other.add([2, 3], weight=10)
    one.merge(other)
    assert one.estimate([1, 2, 3]).tolist() == [1, 11, 10]


def test_sketches_with_different_hashes_do_not_merge():
    with pytest.raises(ValueError, match="parameters must be the same"):
        CountMinSketch(seed=0).merge(CountMinSketch(seed=1))


def test_decay_scales_every_count():
    sketch = CountMinSketch()
    sketch.add([1, 2], weight=[4, 8])
    sketch.decay(0.25)
    assert sketch.estimate([1, 2]).tolist() == [1, 2]
