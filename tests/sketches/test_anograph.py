import numpy as np
import pytest

from burstwatch.sketches.anograph import AnoGraph, AnoGraphK
from tests.sketches import plain_dense

both = pytest.mark.parametrize("kind", [AnoGraph, AnoGraphK])


@pytest.mark.parametrize("seed", range(12))
def test_scores_are_those_of_the_plain_versions(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 300)
    graph = rng.zipf(1.3, count), rng.zipf(1.3, count), rng.integers(4, size=count)
    size = {"rows": 1 + seed % 3, "buckets": [5, 32][seed % 2], "seed": seed}
    matrices = plain_dense.matrices(*graph, **size)

    assert AnoGraph(**size).score(*graph) == pytest.approx(min(map(plain_dense.peel, matrices)))
    for k in 1, 5:
        expected = min(plain_dense.grow_from_heaviest(matrix, k) for matrix in matrices)
        assert AnoGraphK(k=k, **size).score(*graph) == pytest.approx(expected)


@both
def test_a_graphs_score_does_not_depend_on_earlier_graphs(kind):
    detector = kind()
    assert [detector.score(1, 2, weight) for weight in (500, 3)] == [500, 3]


@both
def test_an_empty_graph_scores_zero_and_names_nobody(kind):
    found = kind().explain([], [])
    assert (kind().score([], []), found.score, len(found.sources), len(found.edges)) == (0, 0, 0, 0)


@both
def test_the_explanation_names_a_planted_block_and_few_bystanders(kind):
    rng = np.random.default_rng(0)
    planted = np.arange(4000) < 2000
    src = np.where(planted, rng.integers(100, 105, 4000), rng.integers(1000, 9000, 4000))
    dst = np.where(planted, rng.integers(200, 204, 4000), rng.integers(1000, 9000, 4000))

    found = kind().explain(src, dst)
    assert found.score == kind().score(src, dst)
    assert found.edges[planted].all()
    assert found.edges[~planted].sum() <= 5
    assert found.sources[:5].tolist() == [100, 101, 102, 103, 104]
    assert found.destinations[:4].tolist() == [200, 201, 202, 203]


@both
def test_every_graph_with_weight_has_an_explanation(kind):
    rng = np.random.default_rng(0)
    for seed in range(100):
        weight = np.r_[0, np.ones(7)]
        edges = kind(rows=4, buckets=8, seed=seed).explain(*rng.integers(1000, size=(2, 8)), weight).edges
        assert edges.any()
        assert not edges[0]
