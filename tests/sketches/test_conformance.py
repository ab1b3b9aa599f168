"""What every detector promises. Each is also held to its own sequential version, in its own test file."""

import copy
import doctest
import importlib
import inspect
import io
import pkgutil
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from burstwatch import sketches
from burstwatch.sketches.checks import MAX_TICK
from tests.sketches.bursty import assert_same_scores, batches, bursty_edges
from tests.sketches.subjects import ALL, EDGE_DETECTORS, GRAPH_DETECTORS, ONE_SCORE_AN_ITEM, TIMED

STREAM = bursty_edges(seed=0, runs=120, nodes=100)
LENGTH = len(STREAM[0])
PARTS = batches(STREAM, range(20, LENGTH, 20))
EARLY, LATE = PARTS[:6], PARTS[6:]


def each(subjects):
    return pytest.mark.parametrize("subject", subjects, ids=str)


def play(subject, detector, parts):
    return np.concatenate([subject.feed(detector, *part) for part in parts])


def warmed_up(subject, **parameters):
    detector = subject(**parameters)
    play(subject, detector, EARLY)
    return detector


def assert_carries_on_unharmed(subject, detector):
    np.testing.assert_array_equal(play(subject, detector, LATE), play(subject, warmed_up(subject), LATE))


def test_the_suite_covers_every_public_class():
    assert sorted(subject.name for subject in ALL) == sorted(sketches.__all__)


@each(ONE_SCORE_AN_ITEM)
@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, LENGTH), min_size=1, max_size=12))
def test_any_split_into_batches_gives_the_same_scores(subject, cuts):
    assert_same_scores(play(subject, subject(), batches(STREAM, cuts)), subject.feed(subject(), *STREAM))


@each(ONE_SCORE_AN_ITEM)
def test_one_item_at_a_time_gives_the_same_scores(subject):
    assert_same_scores(play(subject, subject(), batches(STREAM, range(1, LENGTH))), subject.feed(subject(), *STREAM))


@each(ONE_SCORE_AN_ITEM)
def test_a_batch_longer_than_the_internal_chunks_gives_the_same_scores(subject):
    stream = [column.repeat(70_000 // LENGTH) for column in STREAM]
    split = play(subject, subject(), batches(stream, range(7001, len(stream[0]), 7001)))
    assert_same_scores(subject.feed(subject(), *stream), split)


@each(ALL)
def test_a_weight_scores_as_the_last_of_that_many_copies(subject):
    rng, weighted, copied = np.random.default_rng(0), subject(), subject()
    for part in PARTS:
        weight = rng.choice([1, 2, 7], len(part[0]))
        expected = subject.feed(copied, *(column.repeat(weight) for column in part))
        last_copies = [0] if subject in GRAPH_DETECTORS else weight.cumsum() - 1
        assert_same_scores(subject.feed(weighted, *part, weight), expected[last_copies])


@each(ALL)
@pytest.mark.parametrize("weight", [0, 0.001, 1e30])
def test_scores_are_finite_floats_and_never_negative(subject, weight):
    scores = play(subject, subject(), [(*part, np.where(part[0] % 2, weight, 1)) for part in PARTS])
    assert scores.dtype == np.float64
    assert np.isfinite(scores).all()
    assert scores.min() >= 0


@each(ONE_SCORE_AN_ITEM)
def test_an_empty_batch_has_no_scores_and_changes_nothing(subject):
    detector = subject()
    assert subject.feed(detector, [], [], []).shape == (0,)
    play(subject, detector, EARLY)
    assert subject.feed(detector, [], [], [], []).shape == (0,)
    assert_carries_on_unharmed(subject, detector)


@each(GRAPH_DETECTORS)
def test_an_empty_graph_scores_zero(subject):
    assert subject().score([], []) == 0


@each(ALL)
def test_the_seed_decides_the_scores(subject):
    size = {"buckets": 16} if "buckets" in inspect.signature(subject.kind).parameters else {}
    first, again, other = (play(subject, subject(seed=seed, **size), PARTS) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@each(ALL)
def test_a_saved_detector_carries_on_where_it_was(subject, tmp_path):
    detector = warmed_up(subject, seed=5)
    detector.save(tmp_path / "detector")
    loaded, copied = subject.kind.load(tmp_path / "detector"), copy.deepcopy(detector)
    expected = play(subject, detector, LATE)
    np.testing.assert_array_equal(play(subject, loaded, LATE), expected)
    np.testing.assert_array_equal(play(subject, copied, LATE), expected)
    assert repr(loaded) == repr(detector)


@each(ALL)
def test_restoring_rewinds_a_detector_that_has_moved_on(subject):
    detector = warmed_up(subject)
    state = detector.state()
    play(subject, detector, LATE)
    detector.restore(state)
    assert_carries_on_unharmed(subject, detector)


@each(ALL)
def test_a_detector_can_be_saved_before_its_first_batch(subject):
    file = io.BytesIO()
    subject().save(file)
    detector = subject.kind.load(io.BytesIO(file.getvalue()))
    play(subject, detector, EARLY)
    assert_carries_on_unharmed(subject, detector)


@each(ALL)
def test_a_state_from_a_machine_of_the_other_byte_order_is_read(subject):
    state = {name: array.astype(array.dtype.newbyteorder()) for name, array in warmed_up(subject).state().items()}
    assert_carries_on_unharmed(subject, subject.kind.from_state(state))


@each(ALL)
def test_a_damaged_state_is_refused_and_changes_nothing(subject):
    detector, another = warmed_up(subject), subject()
    play(subject, another, LATE)
    saved = another.state()
    for name, array in saved.items():
        without = {other: saved[other] for other in saved.keys() - {name}}
        damaged = [without, {**without, name: array.ravel()[:-1]}]
        if array.dtype.kind == "f":
            damaged.append({**without, name: np.full_like(array, np.nan)})
        for state in damaged:
            with pytest.raises(ValueError, match="damaged"):
                detector.restore(state)
    assert_carries_on_unharmed(subject, detector)


@each(ALL)
def test_memory_does_not_grow_with_the_stream(subject):
    rng, detector = np.random.default_rng(0), subject()

    def memory_after(ticks):
        for tick in ticks:
            subject.feed(detector, *rng.integers(1 << 40, size=(2, 30)), np.full(30, tick))
        arrays = tracemalloc.take_snapshot().filter_traces([tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)])
        return sum(trace.size for trace in arrays.traces), sum(array.nbytes for array in detector.state().values())

    tracemalloc.start()
    try:
        (held, saved), (held_later, saved_later) = memory_after(range(4)), memory_after(range(4, 40))
    finally:
        tracemalloc.stop()
    assert saved_later == saved
    assert held_later - held < 36 * 30  # less than a byte an edge


@each(TIMED)
@pytest.mark.parametrize("origin", [-(10**6), 1_700_000_000, 1_700_000_000 * 10**9])
def test_time_starts_at_the_first_tick(subject, origin):
    src, dst, tick = STREAM
    np.testing.assert_array_equal(subject.feed(subject(), src, dst, tick + origin), subject.feed(subject(), *STREAM))


@each(TIMED)
def test_the_longest_jump_in_time_needs_no_loop_over_ticks(subject):
    stream = (np.ones(4, int), np.ones(4, int), np.array([-MAX_TICK, 0, 1, MAX_TICK]))
    scores = subject.feed(subject(), *stream)
    assert np.isfinite(scores).all()
    assert_same_scores(play(subject, subject(), batches(stream, [1, 2, 3])), scores)


@each(TIMED)
@pytest.mark.parametrize("tick", [[0, 500], [501, 500], np.array([501, 500], np.uint64)])
def test_a_falling_tick_is_refused_and_changes_nothing(subject, tick):
    detector = warmed_up(subject)
    with pytest.raises(ValueError, match="must not fall"):
        subject.feed(detector, [1, 2], [3, 4], tick)
    assert_carries_on_unharmed(subject, detector)


@each(ALL)
@pytest.mark.parametrize("form", [list, np.uint8, np.int16, np.uint64, ">i4", np.float64, object])
def test_lists_and_any_dtype_of_whole_numbers_give_the_same_scores(subject, form):
    parts = [[column.tolist() if form is list else column.astype(form) for column in part] for part in EARLY]
    np.testing.assert_array_equal(play(subject, subject(), parts), play(subject, subject(), EARLY))


@each(ALL)
def test_the_callers_arrays_are_only_read(subject):
    columns = [*(column.astype(np.uint64) for column in STREAM), np.ones(LENGTH)]
    for column in columns:
        column.flags.writeable = False
    assert_same_scores(subject.feed(subject(), *columns), subject.feed(subject(), *STREAM))


@each(EDGE_DETECTORS)
def test_negative_and_huge_ids_score_alike_in_any_company(subject):
    src = [-1, 2**63 + 1, 2**63 + 2, -(2**63), 2**127 + 1, 2**126 + 1, 5, -1, 2**63 + 1]
    stream = (src, src[::-1], [1, 1, 1, 2, 2, 2, 3, 3, 3])
    assert_same_scores(play(subject, subject(), batches(stream, range(9))), subject.feed(subject(), *stream))


@each(EDGE_DETECTORS)
def test_a_scalar_stands_for_a_whole_column(subject):
    assert_same_scores(subject().observe(1, 2, [1, 2, 2], 3), subject().observe([1] * 3, [2] * 3, [1, 2, 2], [3] * 3))


@each(ALL)
@pytest.mark.parametrize(
    ("bad", "complaint"),
    [
        ({"src": [1.5, 2]}, "integers"),
        ({"src": [np.nan, 2]}, "integers"),
        ({"src": ["10.0.0.1", "10.0.0.2"]}, "integers"),
        ({"src": [None, 2]}, "integers"),
        ({"weight": [1, 1, 1]}, "lengths differ"),
        ({"weight": [1, -1]}, r"weight\[1\] is -1"),
        ({"weight": [np.nan, 1]}, r"weight\[0\] is nan"),
        ({"weight": [1, np.inf]}, r"weight\[1\] is inf"),
        ({"weight": ["1", "2"]}, "weight must hold numbers"),
        ({"weight": [[1, 1], [1, 1]]}, "one dimension"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(subject, bad, complaint):
    detector = warmed_up(subject)
    with pytest.raises(ValueError, match=complaint):
        subject.feed(detector, **{"src": [1, 2], "dst": [3, 4], "tick": [900, 900], **bad})
    assert_carries_on_unharmed(subject, detector)


@each(TIMED)
@pytest.mark.parametrize("tick", [[1, 1.5], [1, np.nan], [1, 2**63], [1, 2**80], [1], ["1", "2"]])
def test_bad_ticks_are_refused(subject, tick):
    with pytest.raises(ValueError, match="tick"):
        subject.feed(subject(), [1, 2], [3, 4], tick)


@each(ALL)
@pytest.mark.parametrize("value", [-(2**70), float("nan"), "2"])
def test_a_bad_parameter_is_refused_by_name(subject, value):
    for name in inspect.signature(subject.kind).parameters:
        with pytest.raises(ValueError, match=name):
            subject(**{name: value})


@each(ALL)
def test_the_docstring_has_an_example_and_names_every_parameter(subject):
    assert ">>>" in subject.kind.__doc__
    assert [name for name in inspect.signature(subject.kind).parameters if name not in subject.kind.__doc__] == []


@pytest.mark.parametrize("name", ["", *(f".{module.name}" for module in pkgutil.iter_modules(sketches.__path__))])
def test_the_examples_in_docstrings_are_true(name):
    assert doctest.testmod(importlib.import_module(sketches.__name__ + name)).failed == 0
