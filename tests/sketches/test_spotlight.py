import numpy as np
import pytest

from burstwatch.sketches.spotlight import SpotLight
from tests.sketches.test_random_cut_forest import plain_forest


def trained(**parameters):
    rng, detector = np.random.default_rng(0), SpotLight(trees=10, sample=32, **parameters)
    usual = [detector.score(*rng.integers(100, size=(2, 200))) for _ in range(60)]
    return detector, usual


def flood(detector, times, **feedback):
    return [detector.score(np.arange(100), 7, 30, **feedback) for _ in range(times)]


def test_a_graphs_point_is_the_sum_of_its_edges_points():
    rng, detector = np.random.default_rng(0), SpotLight()
    src, dst, weight = rng.integers(4, size=(3, 200)).astype(np.intp)
    plain = sum(detector.embed(*edge) * amount for *edge, amount in zip(src, dst, weight, strict=True))
    np.testing.assert_array_equal(detector.embed(src, dst, weight), plain)
    np.testing.assert_array_equal(detector.embed(src.repeat(weight * 50), dst.repeat(weight * 50)), plain * 50)


def test_scores_are_those_of_plain_trees_on_points_summed_edge_by_edge():
    detector = SpotLight(dimensions=5, source_share=0.5, destination_share=0.5, trees=3, sample=8, seed=2)
    graphs = np.random.default_rng(0).integers(30, size=(30, 2, 20))
    points = np.array([sum(detector.embed(*edge) for edge in graph.T) for graph in graphs])
    expected = list(plain_forest(points, count=3, sample=8, seed=2))
    np.testing.assert_allclose([detector.score(*graph) for graph in graphs], expected, rtol=1e-9)


def test_a_subgraph_joins_a_share_of_the_sources_to_a_share_of_the_destinations():
    detector = SpotLight(dimensions=200, source_share=0.5, destination_share=0.1)
    inside = np.array([[detector.embed(src, dst) for dst in range(20)] for src in range(20)], bool)
    sources, destinations = inside.any(axis=1), inside.any(axis=0)
    np.testing.assert_array_equal(inside, sources[:, None] & destinations)
    assert destinations.mean() == pytest.approx(0.1, abs=0.02)
    assert inside.mean() == pytest.approx(0.05, abs=0.01)


def test_without_feedback_a_repeated_flood_becomes_ordinary():
    detector, usual = trained()
    seen = flood(detector, 30)
    assert seen[0] > 2 * max(usual)
    assert seen[-1] < 1


@pytest.mark.parametrize("anomalous", [True, np.arange(100) == 3], ids=["graph", "one edge"])
def test_a_graph_labelled_anomalous_is_not_learned(anomalous):
    seen = flood(trained()[0], 5, anomalous=anomalous)
    assert seen == [flood(trained()[0], 1)[0]] * 5


def test_with_a_threshold_only_ordinary_graphs_are_learned():
    detector, _ = trained(learn_below=1)
    assert 8 < detector.state()["learned"][0] < 60
    seen = flood(detector, 5)
    assert seen == [seen[0]] * 5


def test_labels_for_other_edges_are_refused():
    with pytest.raises(ValueError, match="lengths differ"):
        SpotLight().score([1, 2], [3, 4], anomalous=[True, False, False])


@pytest.mark.parametrize("name", ["root", "parent", "children", "copies", "axis", "leaves", "learned"])
@pytest.mark.parametrize("value", [-5, 3, 10**9])
def test_broken_trees_are_refused(name, value):
    detector, _ = trained(dimensions=3)
    state = detector.state()
    state[name][...] = -abs(value) if name == "learned" else value
    with pytest.raises(ValueError, match="damaged"):
        detector.restore(state)
