import math
from collections import defaultdict

import numpy as np
import pytest

from burstwatch.sketches import mstream
from burstwatch.sketches.hashing import Hashes
from burstwatch.sketches.mstream import MStream
from burstwatch.sketches.record_hashes import RecordHashes


def plain_mstream(numeric, categorical, tick, weight, decay, rows, buckets, seed):
    """Yields each record's statistics, one for each feature and one for the record."""
    planes = RecordHashes(numeric.shape[1], categorical.shape[1], rows, buckets, seed).planes
    hashes = [Hashes(rows, buckets, seed, stream=1 + column) for column in range(categorical.shape[1])]
    logs = np.sign(numeric) * np.log1p(np.abs(numeric))
    current, total = defaultdict(float), defaultdict(float)
    for at in range(len(tick)):
        for cell in current:
            current[cell] *= decay ** int(tick[at] - tick[at - 1])
        ranges = zip(logs[at], logs[: at + 1].min(axis=0), logs[: at + 1].max(axis=0), strict=True)
        scaled = np.array([(value - low) / (high - low) if high > low else 0 for value, low, high in ranges])
        of_numbers = [[math.floor(value * (buckets - 1))] for value in scaled]
        of_codes = [hash_(np.array([code]))[:, 0] for hash_, code in zip(hashes, categorical[at], strict=True)]
        signatures = [sum(2**bit for bit, plane in enumerate(row) if plane @ scaled > 0) for row in planes]
        of_record = (sum(of_codes) + np.array(signatures)) % buckets

        age, terms = tick[at] - tick[0] + 1, []
        for feature, chosen in enumerate([*of_numbers, *of_codes, of_record]):
            cells = [(feature, row, bucket) for row, bucket in enumerate(chosen)]
            for cell in cells:
                current[cell] += weight[at]
                total[cell] += weight[at]
            now, ever = min(current[cell] for cell in cells), min(total[cell] for cell in cells)
            terms.append(max(0, now - ever / age) ** 2 * age**2 / (ever * (age - 1)) if age > 1 and ever else 0)
        yield terms


def records(seed, numbers=3, codes=2):
    rng = np.random.default_rng(seed)
    lengths = rng.choice([1, 1, 2, 6], 100)
    numeric = rng.choice([-30, 0, 0, 0.5, 7, 1e6], (100, numbers)) * rng.choice([1, 1, 1, 3], (100, numbers))
    categorical = rng.integers(-2, 3, (100, codes))
    tick = rng.choice([0] * 12 + [1, 1, 5], lengths.sum()).cumsum() + 900
    return numeric.repeat(lengths, axis=0), categorical.repeat(lengths, axis=0), tick


@pytest.mark.parametrize("widths", [(3, 2), (2, 0), (0, 2)])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("decay", "rows", "buckets"), [(0.85, 2, 1024), (0, 3, 10), (1, 1, 1)])
def test_any_batches_score_as_one_record_at_a_time(widths, weighted, decay, rows, buckets, monkeypatch):
    monkeypatch.setattr(mstream, "_CHUNK", 500)
    rng, columns = np.random.default_rng(rows), records(rows, *widths)
    weight = rng.choice([0, 1, 2.5, 40] if weighted else [1], len(columns[2]))
    parameters = {"decay": decay, "rows": rows, "buckets": buckets, "seed": 3}
    terms = np.array(list(plain_mstream(*columns, weight, **parameters)))

    columns = (*columns, weight) if weighted else columns
    np.testing.assert_allclose(MStream(**parameters).observe(*columns), np.log1p(terms.sum(axis=1)), atol=1e-9)
    detector, cuts = MStream(**parameters), np.sort(rng.integers(len(weight), size=30))
    explained = [detector.explain(*batch) for batch in zip(*(np.split(c, cuts) for c in columns), strict=True)]
    scores, shares = map(np.concatenate, zip(*explained, strict=True))
    np.testing.assert_allclose(shares * np.expm1(scores)[:, None], terms, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(shares.sum(axis=1), scores > 0)


@pytest.mark.parametrize("feature", range(4))
def test_the_feature_that_bursts_gets_the_largest_share(feature):
    table = np.random.default_rng(0).integers(1, 40, (4000, 4))
    table[-200:, feature] = 17
    scores, shares = MStream(decay=0.5).explain(table[:, :2], table[:, 2:], np.arange(4000) // 200)
    assert scores[-1] > scores[:-200].max()
    assert shares[-1].argmax() == feature


def test_similar_records_share_a_record_bucket_more_often_than_unlike_ones():
    base = np.random.default_rng(0).lognormal(3, 2, (500, 8))
    hashes, none = RecordHashes(8, 0, 1, 1024, seed=0), np.empty((500, 0), int)
    hashes(base, none, first=True)
    same, near, far = (hashes(table, none, first=False)[-1] for table in (base, base * 1.01, base[::-1]))
    assert (same == near).mean() > 0.9
    assert (same == far).mean() < 0.3


def test_a_features_greatest_value_does_not_share_a_bucket_with_its_least():
    buckets = RecordHashes(1, 0, 1, 1024, seed=0)(np.array([[0.0], [1], [0]]), np.empty((3, 0), int), first=True)
    assert buckets[0].tolist() == [0, 1023, 0]


def test_lists_flat_arrays_and_none_are_read_as_tables():
    expected = MStream().observe(np.array([[1.0], [1], [5]]), np.empty((3, 0), int), [1, 2, 2])
    assert MStream().observe([1, 1, 5], None, [1, 2, 2]).tolist() == expected.tolist()
    assert MStream().observe([[1], [1], [5]], [[], [], []], [1, 2, 2]).tolist() == expected.tolist()


def test_codes_of_any_size_stay_distinct():
    codes = [[2**100], [2**100], [2**100 + 1], [-1], [2**64 - 2]]
    assert MStream().observe(None, codes, [1, 2, 2, 2, 2]) == pytest.approx(
        MStream().observe(None, [0, 0, 1, 2, 3], [1, 2, 2, 2, 2])
    )


@pytest.mark.parametrize(
    ("numeric", "categorical", "tick", "message"),
    [
        ([[1, np.nan]], [[1]], 5, r"numeric\[0, 1\] is nan"),
        ([[1, -np.inf]], [[1]], 5, "must be finite"),
        ([["a", "b"]], [[1]], 5, "must hold numbers"),
        ([[1, 2]], [["tcp"]], 5, r"categorical\[:, 0\] must hold integers"),
        ([[1, 2]], [[1.5]], 5, "must hold integers"),
        ([[1, 2], [3]], [[1], [1]], 5, "same number of features"),
        ([[1, 2, 3]], [[1]], 5, "earlier ones had 2 and 1"),
        ([[1, 2]], [[1], [2]], 5, "lengths differ"),
        ([[[1, 2]]], [[1]], 5, "shape"),
        (None, None, [5], "at least one feature"),
        ([[1, 2]], [[1]], 4, "must not fall"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(numeric, categorical, tick, message):
    detector = MStream()
    detector.observe([[1, 2]], [[1]], 5)
    before = detector.state()
    with pytest.raises(ValueError, match=message):
        detector.observe(numeric, categorical, tick)
    np.testing.assert_equal(detector.state(), before)


def test_a_table_passed_the_wrong_way_round_is_refused():
    with pytest.raises(ValueError, match="over the limit"):
        MStream().observe(np.zeros((3, 50_000)), None, 1)


def test_a_restored_detector_takes_on_the_saved_features():
    columns = records(0)
    first, second = MStream(), MStream()
    first.observe(*(column[:100] for column in columns))
    second.observe([[1.0]], None, 10**6)
    second.restore(first.state())
    rest = [column[100:] for column in columns]
    np.testing.assert_array_equal(second.observe(*rest), first.observe(*rest))
