import numpy as np
import pytest

from burstwatch.sketches.hashing import Hashes, combine, combine_one, mix

COUNTING = np.arange(1 << 16, dtype=np.uint64)


def test_mix_is_splitmix64():
    # The generator's first output from the seed 0.
    assert mix(np.array([0x9E3779B97F4A7C15], np.uint64)).tolist() == [0xE220A8397B1DCDAF]


def test_buckets_never_change_because_saved_states_depend_on_them():
    keys = combine(np.array([0, -1, 2**40]), np.array([1, 2, 3]))
    assert Hashes(2, 1024, seed=0)(keys).tolist() == [[195, 840, 868], [191, 479, 93]]


@pytest.mark.parametrize("shift", [0, 10, 32, 48])
def test_regular_keys_spread_evenly_and_rows_are_independent(shift):
    first, second = Hashes(2, 32, seed=1)(COUNTING << np.uint64(shift))
    counts = np.bincount(first * 32 + second, minlength=1024)
    # Chi-squared with 1,023 degrees of freedom, whose standard deviation is 45.
    assert abs(((counts - 64) ** 2 / 64).sum() - 1023) < 4 * 45


@pytest.mark.parametrize("other", [{"seed": 1}, {"seed": 0, "stream": 1}])
def test_another_seed_or_stream_gives_unrelated_buckets(other):
    assert (Hashes(1, 64, seed=0)(COUNTING) == Hashes(1, 64, **other)(COUNTING)).mean() < 1.2 / 64


@pytest.mark.parametrize("shift", [0, 32, 56])
def test_regular_pairs_combine_into_distinct_keys(shift):
    first, second = (column << np.uint64(shift) for column in np.divmod(COUNTING, np.uint64(256)))
    assert len(np.unique(combine(first, second))) == len(COUNTING)


@pytest.mark.parametrize("buckets", [1, 2, 52, 1024, 2**31 - 1])
def test_plain_integers_hash_as_arrays_do(buckets):
    keys, hashes = np.array([0, 1, -1, 2**63 - 1, -(2**63), 167772161]), Hashes(3, buckets, seed=-5)
    assert [hashes.one(key) for key in keys.tolist()] == hashes(keys).T.tolist()
    assert list(map(combine_one, keys.tolist(), keys[::-1].tolist())) == combine(keys, keys[::-1]).tolist()
