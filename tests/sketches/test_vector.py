import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from burstwatch.sketches.vector import collapse_runs, linear_recurrence, running_count


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 1))))
def test_collapsed_runs_expand_to_the_rows_and_no_two_neighbours_are_equal(rows):
    table = np.array(rows).reshape(-1, 2)
    starts, lengths = collapse_runs(*table.T)
    assert np.array_equal(table[starts].repeat(lengths, axis=0), table)
    assert np.diff(table[starts], axis=0).any(axis=1).all()


@given(st.integers(0, 500))
def test_a_recurrence_of_any_length_is_solved_as_by_a_loop(length):
    rng = np.random.default_rng(length)
    carry, add = rng.choice([0, 0.5, 1, 1.1], length, p=[0.01, 0.09, 0.8, 0.1]), rng.random(length)
    value, expected = 0, []
    for kept, added in zip(carry, add, strict=True):
        value = kept * value + added
        expected.append(value)
    np.testing.assert_allclose(linear_recurrence(carry, add), expected)


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 9), st.integers(0, 2))),
    st.sampled_from([None, 0, 0.5, 1]),
    st.sampled_from([np.int64, np.float64]),
)
def test_running_counts_and_their_table_are_those_of_a_loop(items, decay, dtype):
    table, expected_table, expected = np.arange(4.0), np.arange(4.0), []
    for cell, weight, gap in items:
        expected_table *= 1 if decay is None else decay**gap
        expected_table[cell] += weight
        expected.append(expected_table[cell])
    cells, weights, gaps = np.array(items, np.int64).reshape(-1, 3).T
    timing = () if decay is None else (gaps.cumsum(), decay)
    np.testing.assert_allclose(running_count(table, cells, weights.astype(dtype), *timing), expected)
    np.testing.assert_allclose(table, expected_table)
