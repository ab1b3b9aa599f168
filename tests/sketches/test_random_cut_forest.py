import math
from dataclasses import dataclass

import numpy as np
import pytest

from burstwatch.sketches.random_cut_forest import RandomCutForest, draws


@dataclass
class Fork:
    """A plain tree is a Fork, or a leaf: the list of a point's copies."""

    axis: int
    cut: float
    sides: list

    def side(self, point):
        return int(point[self.axis] > self.cut)


def points_of(tree):
    return points_of(tree.sides[0]) + points_of(tree.sides[1]) if isinstance(tree, Fork) else tree


def room(tree, point):
    """The tree's box, the point's distance from it on each axis, and the chance that a cut leaves the two together."""
    low, high = np.min(points_of(tree), axis=0), np.max(points_of(tree), axis=0)
    gaps = np.abs(point - np.clip(point, low, high))
    return low, high, gaps, (high - low).sum() / ((high - low).sum() + gaps.sum()) if gaps.any() else 1


def expected_score(tree, point, size, depth=0):
    stays = room(tree, point)[-1]
    if isinstance(tree, Fork):
        below = expected_score(tree.sides[tree.side(point)], point, size, depth + 1)
    else:
        below = (1 - len(tree) / (2 * size)) / (depth + math.log2(len(tree) + 1))
    return (1 - stays) / (depth + 1) + stays * below


def insert(tree, point, where, how):
    low, high, gaps, stays = room(tree, point)
    if stays <= where:
        along, axis = how * gaps.sum(), 0
        while along >= gaps[axis]:
            along, axis = along - gaps[axis], axis + 1
        if point[axis] < low[axis]:
            return Fork(axis, point[axis] + along, [[point], tree])
        return Fork(axis, high[axis] + along, [tree, [point]])
    if not isinstance(tree, Fork):
        return [*tree, point]
    tree.sides[tree.side(point)] = insert(tree.sides[tree.side(point)], point, where / stays, how)
    return tree


def remove(tree, point):
    if not isinstance(tree, Fork):
        return tree[1:]
    side = tree.side(point)
    tree.sides[side] = remove(tree.sides[side], point)
    return tree if tree.sides[side] else tree.sides[1 - side]


def plain_forest(points, count, sample, seed):
    trees, samples = [[] for _ in range(count)], [[] for _ in range(count)]
    for learned, point in enumerate(points):
        size = min(learned, sample)
        yield np.mean([expected_score(tree, point, size) for tree in trees]) * math.log2(size + 1) if size else 0
        for at, (luck, where, how) in enumerate(draws(seed, learned, count).T):
            rank = math.log(-math.log(luck)) - learned / (10 * sample)
            if size < sample or rank < max(samples[at])[0]:
                trees[at] = insert(trees[at], point, where, how) if size else [point]
                samples[at] = sorted([*samples[at], (rank, learned)])
            if len(samples[at]) > sample:
                trees[at] = remove(trees[at], points[samples[at].pop()[1]])


def scores(forest, points):
    return [forest.observe(point, math.inf) for point in np.asarray(points, np.float32)]


@pytest.mark.parametrize(("values", "sample"), [(1000, 12), (2, 12), (5, 1)], ids=["distinct", "copies", "tiny"])
def test_scores_are_those_of_plain_trees(values, sample):
    points = np.random.default_rng(0).integers(values, size=(150, 3)).astype(float)
    forest = RandomCutForest(4, sample, 3, seed=7)
    np.testing.assert_allclose(scores(forest, points), list(plain_forest(points, 4, sample, seed=7)), rtol=1e-9)
    forest.check_saved(forest.arrays())


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0], [0, 2, 1]])
def test_the_first_cut_is_uniform_over_the_box_whatever_the_order(order):
    forest = RandomCutForest(4000, 3, 2, seed=0)
    scores(forest, np.array([[0, 0], [1, 10], [30, 2]])[order])
    arrays = forest.arrays()
    axis, cut = arrays["axis"][arrays["root"]], arrays["cut"][arrays["root"]]
    assert (axis == 0).mean() == pytest.approx(30 / 40, abs=0.03)
    assert np.quantile(cut[axis == 0], [0.25, 0.5, 0.75]) == pytest.approx([7.5, 15, 22.5], abs=1)


def test_a_lasting_change_becomes_ordinary():
    rng = np.random.default_rng(0)
    seen = scores(RandomCutForest(20, 16, 3, seed=0), np.r_[rng.normal(0, 1, (100, 3)), rng.normal(50, 1, (300, 3))])
    assert seen[100] > 3
    assert 0.6 < np.median(seen[50:100]) < 1.2
    assert 0.6 < np.median(seen[-50:]) < 1.2


def test_neighbouring_floats_are_kept_apart():
    forest = RandomCutForest(50, 4, 1, seed=0)
    scores(forest, 2**24 + 2 * np.random.default_rng(0).integers(3, size=(60, 1)))
    arrays = forest.arrays()
    assert all(len(set(leaves)) == len(set(arrays["low"][leaves, 0])) for leaves in arrays["leaves"])
