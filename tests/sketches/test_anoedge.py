import numpy as np
import pytest

from benchmarks.datasets import load_darpa
from burstwatch.sketches import anoedge_g, local_block
from burstwatch.sketches.anoedge_g import AnoEdgeG
from burstwatch.sketches.anoedge_l import AnoEdgeL
from tests.sketches import plain_dense

PLAIN = {AnoEdgeG: plain_dense.anoedge_g, AnoEdgeL: plain_dense.anoedge_l}
both = pytest.mark.parametrize("kind", PLAIN)


def stream(seed, runs=80, nodes=12):
    """Runs of equal edges, short and long, with gaps between some ticks."""
    rng = np.random.default_rng(seed)
    lengths = rng.choice([1, 1, 1, 2, 3, 14], runs)
    src, dst = rng.integers(nodes, size=(2, runs))
    tick = rng.choice([0, 0, 0, 0, 0, 1, 1, 4], runs).cumsum() - 7
    return src.repeat(lengths), dst.repeat(lengths), tick.repeat(lengths)


def in_batches(detector, columns, cuts):
    batches = zip(*(np.split(column, cuts) for column in columns), strict=True)
    return np.concatenate([detector.observe(*batch) for batch in batches])


@both
@pytest.mark.parametrize("decay", [0.9, 0.5, 0, 1])
@pytest.mark.parametrize("weights", [[1], [0, 1, 1, 2, 9], [0.25, 0.25, 1, 1.5]], ids=["plain", "whole", "fractions"])
def test_any_batches_score_as_one_edge_at_a_time(kind, decay, weights):
    seed = len(weights) + int(10 * decay)
    rng, edges = np.random.default_rng(seed), stream(seed)
    weight = rng.choice(weights, len(edges[0]))
    parameters = {"decay": decay, "rows": 1 + seed % 3, "buckets": 6, "seed": seed}
    expected = list(PLAIN[kind](*edges, weight, **parameters))

    columns = edges if weights == [1] else (*edges, weight)
    for cuts in [], np.sort(rng.integers(len(weight), size=25)), np.arange(len(weight)):
        np.testing.assert_allclose(in_batches(kind(**parameters), columns, cuts), expected, rtol=1e-9, atol=1e-12)


@both
def test_real_traffic_at_the_default_size_scores_as_one_edge_at_a_time(kind, data):
    darpa = load_darpa(data)
    edges = [column[5000:5150] for column in (darpa.src, darpa.dst, darpa.tick)]
    expected = list(PLAIN[kind](*edges, np.ones(150), decay=0.9))
    np.testing.assert_allclose(kind().observe(*edges), expected, rtol=1e-9)


@both
def test_rounding_never_makes_the_batches_matter_on_a_long_stream(kind):
    edges = stream(0, runs=6000, nodes=60)
    cuts = np.sort(np.random.default_rng(0).integers(len(edges[0]), size=100))
    np.testing.assert_allclose(in_batches(kind(), edges, cuts), kind().observe(*edges), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("decay", [0.9, 1e-30, 0, 1])
@pytest.mark.parametrize("weights", [[1], [0, 0.25, 1, 2, 9]], ids=["plain", "weighted"])
def test_stretches_without_a_move_score_as_one_edge_at_a_time(decay, weights, monkeypatch):
    monkeypatch.setattr(local_block, "_CALM", 1)
    monkeypatch.setattr(local_block, "_FIRST_STRETCH", 4)
    edges = stream(3, runs=200)
    weight = np.random.default_rng(0).choice(weights, len(edges[0]))
    expected = list(plain_dense.anoedge_l(*edges, weight, decay, buckets=6))
    np.testing.assert_allclose(AnoEdgeL(decay=decay, buckets=6).observe(*edges, weight), expected, 1e-9, 1e-12)


def test_the_history_limit_does_not_change_scores(monkeypatch):
    expected = AnoEdgeG().observe(*stream(1))
    monkeypatch.setattr(anoedge_g, "_HISTORY_CELLS", 1)
    np.testing.assert_allclose(AnoEdgeG().observe(*stream(1)), expected, rtol=1e-12)


@both
def test_counts_survive_thousands_of_ticks_of_decay(kind):
    src, dst, tick = stream(2)
    edges, parameters = (src, dst, np.arange(len(tick)) // 8 * 40), {"decay": 0.5, "buckets": 4}
    expected = list(PLAIN[kind](*edges, np.ones(len(src)), **parameters))
    np.testing.assert_allclose(kind(**parameters).observe(*edges), expected, rtol=1e-9, atol=1e-12)


@both
@pytest.mark.parametrize(("gap", "left"), [(1, 90), (3, 72.9), (10**15, 0)])
def test_a_gap_decays_by_its_length(kind, gap, left):
    assert kind().observe(1, 2, [50, 50 + gap], [100, 1]) == pytest.approx([100, left + 1])


@both
def test_the_heaviest_weights_are_scored_at_once(kind):
    # AnoEdge-L's submatrix is 2 × 2 from the copy that draws level, and its score is the mean of three cells.
    expected = {AnoEdgeG: 1e30, AnoEdgeL: 1e30 / 3}[kind]
    assert kind().observe([1, 3], [2, 4], 0, [1e15, 1e30])[1] == pytest.approx(expected)


@both
def test_a_single_bucket_counts_everything(kind):
    assert kind(buckets=1).observe([1, 2, 3], [4, 5, 6], 0).tolist() == [1, 2, 3]


@both
def test_a_many_to_many_burst_outscores_all_the_traffic_before_it(kind):
    rng = np.random.default_rng(0)
    tick = np.arange(6000) // 100
    burst = (tick >= 50) & (rng.random(6000) < 0.7)
    src, dst = np.where(burst, rng.integers(4, size=(2, 6000)), rng.integers(10, 5000, size=(2, 6000)))
    scores = kind().observe(src, dst, tick)
    assert scores[burst & (tick >= 55)].min() > scores[tick < 50].max()


@pytest.mark.parametrize(("name", "value"), [("members", False), ("fade", 0), ("fade", 2), ("counts", -1)])
def test_an_impossible_local_state_is_refused(name, value):
    state = AnoEdgeL().state()
    state[name][...] = value
    with pytest.raises(ValueError, match="damaged"):
        AnoEdgeL.from_state(state)
