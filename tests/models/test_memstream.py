import doctest

import numpy as np
import pytest

from burstwatch.models import MemStream, Options, memstream, protobuf
from tests.models.graphs import SAMPLES

WEIGHTS = np.random.default_rng(0).normal(0, 0.4, (5, 10))


def encoder(rows):
    """In float64, so that a row's code does not depend on its batch."""
    return np.tanh(rows @ WEIGHTS).astype(np.float32)


def stream(count, seed=1):
    """It drifts, repeats rows, falls far off for a while, and has a constant column."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(count, 5)) + np.linspace(0, 2, count)[:, None]
    rows[count // 2 : count // 2 + 150] += 9 * rng.normal(size=(150, 5))
    rows[10::7] = rows[3:-7:7]
    rows[:, 4] = 3
    return rows


def one_at_a_time(first, records, options):
    """The method as the thesis has it, with FIFO or LRU."""

    def encode(row):
        return encoder(np.float32([(row - mean) * np.divide(1, spread, out=np.zeros(5), where=spread > 0)]))[0]

    rows, used, scores, updates = first.copy(), list(range(len(first))), [], 0
    mean, spread = rows.mean(0), rows.std(0, ddof=1)
    codes = np.array([encode(row) for row in rows])
    weights = options.gamma ** np.arange(options.neighbours)
    for seen, row in enumerate(records, 1):
        distances = np.abs(codes - encode(row)).sum(1)
        nearest = distances.argsort(kind="stable")[: options.neighbours]
        scores.append(weights @ distances[nearest] / weights.sum())
        used.append(used.pop(used.index(nearest[0])))
        if scores[-1] <= options.beta:
            slot = used[0] if options.replacement == "lru" else updates % len(rows)
            used.append(used.pop(used.index(slot)))
            codes[slot], rows[slot], updates = encode(row), row, updates + 1
        if options.rescale_every and seen % options.rescale_every == 0:
            mean, spread = rows.mean(0), rows.std(0, ddof=1)
    return scores, updates


@pytest.mark.parametrize(
    "options",
    [
        Options(0.8, rescale_every=1),
        Options(0.3, rescale_every=1),
        Options(0.3, rescale_every=2),
        Options(0.8, rescale_every=0),
        Options(0.8, rescale_every=50),
        Options(99, rescale_every=50),
        Options(1.2, gamma=0.5, rescale_every=64),
        Options(1.2, gamma=1, neighbours=5, rescale_every=0),
        Options(0.8, replacement="lru", rescale_every=20),
    ],
    ids=str,
)
def test_batches_score_as_one_record_at_a_time_does(options):
    first, records = np.split(stream(1000), [128])
    expected, updates = one_at_a_time(first, records, options)
    model = MemStream(encoder, first, options)
    assert model.observe(records) == pytest.approx(expected, abs=1e-4)
    assert model.updates == updates > 0


@pytest.mark.parametrize("replacement", ["fifo", "lru", "random"])
def test_any_split_and_a_restore_give_the_same_scores(replacement):
    first, records = np.split(stream(900), [128])
    options = Options(1.0, gamma=0.5, replacement=replacement)
    expected = MemStream(encoder, first, options).observe(records)
    model, scores = MemStream(encoder, first, options), []
    for part in np.split(records, [0, 1, 2, 7, 100, 101, 390]):
        scores.append(model.observe(part))
        state, model = model.state(), MemStream(encoder, first, options)
        model.restore(state)
    assert np.array_equal(np.concatenate(scores), expected)


def test_random_replacement_follows_its_seed():
    first, records = np.split(stream(600), [64])
    a, b, c = (MemStream(encoder, first, Options(2, replacement="random", seed=n)).observe(records) for n in (1, 1, 2))
    assert np.array_equal(a, b) and not np.array_equal(a, c)


def test_the_memory_follows_a_drift_and_still_sees_a_spike():
    signal = np.random.default_rng(0).normal(size=3016) + np.arange(3016) / 100
    model = MemStream(np.asarray, signal[:16, None], Options(1))
    assert np.median(model.observe(signal[16:])[-500:]) < 0.5 < 2 < model.score([signal[-1] + 10])[0]
    assert model.memory.min() > 25


def test_discounting_keeps_one_bad_entry_from_hiding_its_like():
    first = np.vstack([np.random.default_rng(0).normal(size=(63, 2)), [[9, 9]]])
    plain, wary = (MemStream(np.asarray, first, Options(1, gamma=gamma)) for gamma in (0, 1))
    assert plain.observe([[9, 9]] * 5).max() == 0 and plain.updates == 5
    assert wary.observe([[9, 9]] * 5).min() > 3 and wary.updates == 0


def test_score_learns_nothing_and_learn_takes_anything():
    model = MemStream(encoder, stream(400)[:32], Options(99))
    odd = [[9, -9, 9, -9, 3]]
    assert model.score(odd) > 1 and model.updates == 0
    model.learn(odd)
    assert model.score(odd) == 0 and model.memory[-1].tolist() == odd[0]


def test_the_feature_that_drove_a_score_comes_first():
    model = MemStream.load(SAMPLES / "memstream.onnx")
    top = model.explain({"seconds": 20, "bytes": 5000, "protocol": "tcp"})[0]
    assert (top.feature, top.value) == ("bytes", 5000) and top.share > 0.5 and 400 < top.usual < 700
    assert model.explain([20, 500, "sctp"])[0].feature == "protocol"


def test_records_may_be_rows_dicts_or_columns_with_or_without_the_label():
    model = MemStream.load(SAMPLES / "memstream.onnx")
    expected = model.score([[20, 510, "tcp"], [25, 400, "udp"]])
    for records in (
        np.array([["20", "510", " TCP", "0"], ["25", "400", "udp", "1"]]),
        [{"protocol": "tcp", "seconds": 20, "bytes": 510}, {"protocol": "udp", "seconds": 25, "bytes": 400, "x": 1}],
        {"bytes": np.array([510, 400]), "seconds": [20, 25], "protocol": ["tcp", "udp"]},
    ):
        assert np.array_equal(model.score(records), expected)
    assert model.observe([]).shape == (0,)


@pytest.mark.parametrize("empty", [None, np.nan, "", "N/A", np.inf])
def test_an_empty_cell_counts_as_the_median(empty):
    model = MemStream.load(SAMPLES / "memstream.onnx")
    assert model.score([[empty, 510, "tcp"]]) == model.score([[model.schema.features[0].fill, 510, "tcp"]])


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ([[20, 500, "tcp"], [20, "many", "tcp"]], "column 'bytes' is numeric, but row 1 holds 'many'"),
        ([[20, 500]], r"rows of 3 columns \(seconds, bytes, protocol\)"),
        ({"seconds": [1], "protocol": ["tcp"]}, "lack the column 'bytes'"),
        ([[20, 500, "tcp"], [1]], "differ in length"),
    ],
)
def test_bad_records_are_refused_and_nothing_is_learnt(records, cause):
    model = MemStream.load(SAMPLES / "memstream.onnx", beta=99)
    with pytest.raises(ValueError, match=cause):
        model.observe(records)
    assert model.updates == 0


def test_extreme_values_leave_the_scores_finite():
    model = MemStream(np.asarray, stream(400)[:64], Options(1e300))
    assert np.isfinite(model.observe(np.tile([[1e308, -1e308, 1e-320, 0, 3], [0, 1, 0, 1e200, 3]], (100, 1)))).all()


@pytest.mark.parametrize(
    "change", [{"version": 2}, {"model": "other"}, {"rows": np.zeros(3)}, {"counters": [0, -1, 0]}]
)
def test_a_state_that_does_not_fit_changes_nothing(change):
    model = MemStream.load(SAMPLES / "memstream.onnx")
    with pytest.raises(ValueError, match="the state is"):
        model.restore(dict(np.load(SAMPLES / "memstream-state.npz")) | change)
    assert model.updates == 0


@pytest.mark.parametrize("option", [{"beta": -1}, {"gamma": 2}, {"neighbours": 0}, {"replacement": "mru"}])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))}"):
        MemStream.load(SAMPLES / "memstream.onnx", **option)


@pytest.mark.parametrize("module", [memstream, protobuf])
def test_the_examples_in_the_docstrings_run(module):
    failed, tried = doctest.testmod(module)
    assert tried and not failed
