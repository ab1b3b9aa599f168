import numpy as np
import pytest

from benchmarks.measure import auc as exact_auc
from burstwatch.agent.scoring.auc import Auc


def streamed(scores, labels):
    auc = Auc()
    for start in range(0, len(scores), 7000):
        auc.add(scores[start : start + 7000], labels[start : start + 7000])
    return auc.value()


def test_a_tie_counts_as_half():
    assert streamed(np.array([-1.0, 0.0, -0.0, 3.0]), np.array([False, False, True, True])) == 3.5 / 4


@pytest.mark.parametrize("shape", [lambda x: x, lambda x: 1e6 + x / 1000, lambda x: np.exp(20 * x)])
def test_more_scores_than_bins_lose_nothing_that_shows(shape):
    rng = np.random.default_rng(0)
    labels = rng.random(400_000) < 0.1
    scores = shape(rng.normal(size=len(labels)) + labels)
    assert streamed(scores, labels) == pytest.approx(exact_auc(labels, scores), abs=1e-5)


def test_there_is_no_auc_of_one_class():
    assert streamed(np.arange(3.0), np.ones(3, bool)) is None
