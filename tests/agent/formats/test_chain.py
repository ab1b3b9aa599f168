import itertools
import struct

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from burstwatch.agent.formats.chain import Chain


@given(st.integers(0, 2**32), st.sampled_from("<>"), st.sampled_from([0, 0.02, 0.5, 1]), st.integers(0, 400))
def test_the_starts_are_true_however_wrong_the_guesses(seed, order, missed, false):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(0, 40, 500).tolist()
    # Payloads that are full of plausible sizes make false guesses lead somewhere.
    data = b"".join(struct.pack(order + "I", size) + (struct.pack(order + "I", 4) * 10)[:size] for size in sizes)
    true = np.array([0, *itertools.accumulate(size + 4 for size in sizes[:-1])])
    guesses = np.union1d(true[rng.random(len(true)) >= missed], rng.integers(len(data), size=false))
    cut = len(data) - int(rng.integers(50))

    found = Chain(order, size_at=0, overhead=4, header_bytes=4).starts(data[:cut], 0, lambda: guesses)

    assert found.tolist() == true[true + 4 <= cut].tolist()


def test_one_odd_size_among_equal_ones_is_noticed():
    sizes = [8] * 100 + [20] + [8] * 100
    data = b"".join(struct.pack("<I", size) + b"\xff" * size for size in sizes)
    found = Chain("<", size_at=0, overhead=4, header_bytes=4).starts(data, 0, lambda: np.empty(0, np.intp))
    assert np.diff(found).tolist() == [size + 4 for size in sizes[:-1]]
