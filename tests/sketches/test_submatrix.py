import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from hypothesis.strategies import sampled_from

from burstwatch.sketches.submatrix import densest_submatrix, grow
from tests.sketches import plain_dense

small = arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=7), elements=sampled_from([0, 0, 1, 2, 3, 40]))


def random_matrices(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        shape = rng.integers(1, 7, size=2)
        yield rng.zipf(2, shape) * (rng.random(shape) < rng.random()) * 1.0


@given(small)
def test_peeling_finds_what_the_plain_version_does(matrix):
    block = densest_submatrix(matrix)
    assert block.density == pytest.approx(plain_dense.peel(matrix))
    assert block.mass == matrix[np.ix_(block.rows, block.columns)].sum()


@given(small)
def test_growing_finds_what_the_plain_version_does(matrix):
    found = grow(matrix, range(matrix.size))
    assert found.density == pytest.approx(plain_dense.grow_from_heaviest(matrix, matrix.size))
    assert found.within(matrix).density == pytest.approx(found.density)


def test_peeling_is_within_a_factor_of_two_of_brute_force_on_small_matrices():
    ratios = [
        densest_submatrix(matrix).density / plain_dense.densest_by_brute_force(matrix)[0]
        for matrix in random_matrices(400)
        if matrix.any()
    ]
    assert 0.5 <= min(ratios) < 0.99, "some of the matrices must be hard"
    assert max(ratios) == pytest.approx(1)


def test_a_long_thin_optimum_loosens_the_factor_of_two():
    # The star's columns are each lighter than any line of the block, so they are peeled before it.
    matrix = np.zeros((9, 32))
    matrix[0, :24], matrix[1:, 24:] = 7, 1
    best, height, width = plain_dense.densest_by_brute_force(matrix)
    assert (height, width) == (1, 24)
    assert 2 < best / densest_submatrix(matrix).density <= math.sqrt(24) + 1 / math.sqrt(24)


def test_a_matrix_of_zeros_has_an_empty_submatrix():
    block = densest_submatrix(np.zeros((3, 4)))
    assert (len(block.rows), len(block.columns), block.density) == (0, 0, 0)


@pytest.mark.parametrize("matrix", [[1, 2], [[1, -1]], [[np.nan]], [[np.inf]]])
def test_what_is_not_a_matrix_of_counts_is_refused(matrix):
    with pytest.raises(ValueError, match="matrix must"):
        densest_submatrix(matrix)
