import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from burstwatch.agent.detect.groups import Runs, matches
from burstwatch.agent.detect.recall import NEVER, Notes


@given(st.integers(0, 999), st.sampled_from([0, 5, 5000]), st.sampled_from([0, 1, 3000]))
def test_matches_finds_exactly_the_keys_that_are_there(seed, asked, known):
    rng = np.random.default_rng(seed)
    pool = rng.integers(2**64, size=8000, dtype=np.uint64)
    keys, table = rng.choice(pool, asked), np.sort(pool[:known])
    found, at = matches(keys, table)
    assert found.tolist() == np.flatnonzero(np.isin(keys, table)).tolist()
    assert table[at].tolist() == keys[found].tolist()


@given(st.integers(0, 999), st.sampled_from([0.1, 0.95, 1.0]))
def test_folding_runs_equals_reduceat(seed, share):
    rng = np.random.default_rng(seed)
    values, starts = rng.integers(100, size=200), np.flatnonzero(np.append(True, rng.random(199) < share))
    assert Runs(starts, 200).fold(np.add, values).tolist() == np.add.reduceat(values, starts).tolist()


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 9))), st.integers(0, 4), st.integers(0, 9))
def test_notes_never_tell_of_a_later_moment(noted, key, moment):
    keys, moments = np.array(noted, np.int64).reshape(-1, 2).T
    last = Notes(keys.astype(np.uint64), moments).last(np.array([key], np.uint64), np.array([moment]))
    assert last.tolist() == [max((when for each, when in noted if each == key and when <= moment), default=NEVER)]
