import numpy as np
import pytest

from benchmarks.two_state import Imitate, Opt, Row, accuracy, exact_one_sided


def plain_opt(wait, labels, length):
    left = 0
    for step in range(length):
        yield left > 0
        left = wait * labels[step] if step in labels else left - 1


@pytest.mark.parametrize("wait", [1, 3, 500])
def test_opt_predicts_as_one_step_at_a_time(wait):
    rng = np.random.default_rng(0)
    labelled = np.flatnonzero(rng.random(300) < 0.3)
    labels = rng.random(len(labelled)) < 0.5
    expected = plain_opt(wait, dict(zip(labelled.tolist(), labels, strict=True)), 300)
    assert Opt(wait).predict(labelled, labels, 300, rng).tolist() == list(expected)


def test_imitate_switches_at_its_two_rates():
    states = Imitate(0.1, 0.3).predict(np.zeros(0, int), np.zeros(0, bool), 100_000, np.random.default_rng(0))
    before, after = states[:-1], states[1:]
    assert (after[~before].mean(), 1 - after[before].mean()) == pytest.approx((0.1, 0.3), abs=0.01)


def test_the_simulation_agrees_with_the_exact_figure():
    row = Row(Opt(200), [], [])
    assert accuracy(row, 0.02, two_sided=False) == pytest.approx(exact_one_sided(row, 0.02), abs=0.003)


@pytest.mark.parametrize("predictor", [Opt(500), Imitate(0.001, 0.002)], ids=str)
def test_a_wrong_predictor_is_hurt_by_one_sided_labels_and_saved_by_two_sided_ones(predictor):
    few, many, both = (accuracy(Row(predictor, [], []), *how) for how in ((0.001, False), (0.02, False), (0.02, True)))
    assert many < few < both
