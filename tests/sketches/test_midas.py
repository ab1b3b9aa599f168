import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.datasets import load_darpa
from benchmarks.measure import auc
from burstwatch.sketches import Midas, MidasAlarm, MidasF, MidasR, Sess, Sess3D, counting, edges, midas_f
from tests.sketches import sequential_midas as plain
from tests.sketches.bursty import assert_same_scores, bursty_edges, observe_in_batches

YEAR = 365 * 86_400

# A threshold that no score can tie with: on a tie, rounding would decide.
LOW_THRESHOLD = np.pi

PAIRS = [
    (Midas, plain.PlainMidas, {}),
    (Midas, plain.PlainMidas, {"rows": 3, "buckets": 8}),
    (MidasAlarm, plain.PlainMidasAlarm, {"buckets": 32}),
    (MidasR, plain.PlainMidasR, {"buckets": 8, "decay": 0.9}),
    (MidasR, plain.PlainMidasR, {"rows": 1, "buckets": 70_000}),
    (MidasF, plain.PlainMidasF, {}),
    (MidasF, plain.PlainMidasF, {"buckets": 8, "threshold": LOW_THRESHOLD}),
    (MidasF, plain.PlainMidasF, {"buckets": 8, "threshold": LOW_THRESHOLD, "decay": 0}),
    (MidasF, plain.PlainMidasF, {"rows": 3, "buckets": 16, "threshold": 10 * LOW_THRESHOLD, "decay": 1}),
    (Sess, plain.PlainSess, {"buckets": 8}),
    (Sess3D, plain.PlainSess3D, {"buckets": 4}),
]


@pytest.mark.parametrize(("fast", "slow", "parameters"), PAIRS)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_scores_are_those_of_the_sequential_algorithm(fast, slow, parameters, weighted, seed):
    rng = np.random.default_rng(seed)
    columns = bursty_edges(seed)
    length = len(columns[0])
    if weighted:
        columns = (*columns, rng.choice([0, 0.25, 1, 3, 400], length))
    expected = slow(seed=seed, **parameters).observe(*columns)
    assert expected.max() > 1
    for cuts in ([], rng.integers(length, size=20), range(length), np.flatnonzero(np.diff(columns[2])) + 1):
        assert_same_scores(observe_in_batches(fast(seed=seed, **parameters), columns, cuts), expected)


@pytest.mark.parametrize(("fast", "slow", "parameters"), PAIRS)
@pytest.mark.parametrize(("limit", "size"), [("_VISITS", 1), ("_VISITS", 40), ("_EDGES", 1), ("_EDGES", 10)])
def test_a_batch_that_is_counted_or_scored_in_parts_scores_the_same(fast, slow, parameters, limit, size, monkeypatch):
    monkeypatch.setattr(counting, limit, size)
    monkeypatch.setattr(edges, "FEW", 0)
    columns = bursty_edges(2, runs=100)
    actual = observe_in_batches(fast(**parameters), columns, range(37, 400, 37))
    assert_same_scores(actual, slow(**parameters).observe(*columns))


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.integers(0, 3), st.integers(1, 50)), min_size=1),
    st.lists(st.integers(0, 30), max_size=4),
)
def test_the_filter_is_sequential_on_any_small_stream(stream, cuts):
    src, dst, gaps, weight = np.array(stream * 3).T
    columns, parameters = (src, dst, gaps.cumsum(), weight), {"buckets": 3, "threshold": LOW_THRESHOLD}
    expected = plain.PlainMidasF(**parameters).observe(*columns)
    assert_same_scores(observe_in_batches(MidasF(**parameters), columns, cuts), expected)


def test_the_filter_stays_exact_when_its_verdicts_do_not_settle_at_once(monkeypatch):
    columns, parameters = bursty_edges(0), {"buckets": 8, "threshold": LOW_THRESHOLD}
    monkeypatch.setattr(midas_f, "_ROUNDS", 1)
    assert_same_scores(MidasF(**parameters).observe(*columns), plain.PlainMidasF(**parameters).observe(*columns))


def test_the_filter_keeps_a_long_flood_from_becoming_normal():
    flood = {"src": 1, "dst": 2, "tick": range(400), "weight": [10] * 100 + [1000] * 300}
    filtered, unfiltered = MidasF().observe(**flood), MidasR().observe(**flood)
    assert filtered[-1] == pytest.approx(filtered[110], rel=0.01)
    assert unfiltered[-1] < unfiltered[110] / 10


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (Midas, (500 - (10 * YEAR + 500) / (YEAR + 1)) ** 2 * (YEAR + 1) ** 2 / ((10 * YEAR + 500) * YEAR)),
        (MidasR, (510 - (10 * YEAR + 500) / (YEAR + 1)) ** 2 * (YEAR + 1) ** 2 / ((10 * YEAR + 500) * YEAR)),
        (MidasF, (510 - 20) ** 2 / 20),
    ],
)
def test_a_burst_scores_right_after_a_year_of_seconds(kind, expected):
    # The year's first ticks are written into the state; its last day is played.
    detector, day = kind(), 86_400
    detector.observe(1, 2, tick=1, weight=10)
    state, played_from = detector.state(), YEAR - day
    used = state["current"] > 0
    state["clock"][1] = played_from
    state["current"][used] = 10 if kind is Midas else 20
    state["total"][used] = 20 * (played_from - 1) if kind is MidasF else 10 * played_from
    detector.restore(state)
    detector.observe(1, 2, tick=np.arange(played_from + 1, YEAR + 1), weight=10)
    assert detector.observe(1, 2, tick=YEAR + 1, weight=500)[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kind", [Midas, MidasR, MidasF])
def test_a_huge_weight_does_not_round_away_the_counts_of_other_edges(kind):
    small = ([1, 1, 1], [2, 2, 2], [1, 2, 3], [1, 2, 7])
    with_huge = ([8, 1, 1, 1], [9, 2, 2, 2], [1, 1, 2, 3], [1e25, 1, 2, 7])
    assert_same_scores(kind().observe(*with_huge)[1:], kind().observe(*small))


@pytest.mark.parametrize(("kind", "least"), [(Midas, 0.88), (MidasR, 0.945), (MidasF, 0.98)])
def test_darpa_is_scored_at_the_published_accuracy(data, kind, least):
    darpa = load_darpa(data)
    assert auc(darpa.label, kind().observe(darpa.src, darpa.dst, darpa.tick)) >= least
