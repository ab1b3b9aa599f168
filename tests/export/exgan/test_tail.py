import numpy as np
import pytest
from scipy.stats import genpareto

from burstwatch.export.exgan.tail import fit_tail


def drawn(shape, count=4000):
    return genpareto.rvs(shape, 50, 10, count, random_state=1)


@pytest.mark.parametrize("shape", [-0.3, 0, 0.3])
def test_the_fit_is_scipys_and_draws_no_warning_on_a_true_tail(shape):
    fit = fit_tail(drawn(shape), 0.1)

    expected_shape, _, scale = genpareto.fit(fit.levels, floc=fit.tail.threshold)
    assert fit.tail.shape == pytest.approx(expected_shape, abs=0.02) and fit.tail.scale == pytest.approx(
        scale, rel=0.03
    )
    assert fit.tail.level(0.002) == pytest.approx(genpareto.isf(0.002, shape, 50, 10), rel=0.15)
    assert fit.warnings() == []


@pytest.mark.parametrize(
    ("levels", "said"),
    [
        (np.concatenate([drawn(0), 300 + drawn(0, 200)]), "the tail does not fit (Kolmogorov"),
        (np.append(drawn(0), 5000), "does not fit the most extreme window (5,000"),
        (drawn(0.9), "very heavy"),
    ],
)
def test_a_tail_that_cannot_be_trusted_is_said_plainly(levels, said):
    assert said in " ".join(fit_tail(levels, 0.1).warnings())


def test_small_whole_counts_are_not_called_a_misfit_for_their_ties():
    fit = fit_tail(np.random.default_rng(0).geometric(0.4, 8000).astype(float), 0.056)

    assert fit.warnings() == [] and fit.tail.level(1e-4) == pytest.approx(np.log(1e-4) / np.log(0.6), rel=0.25)


def test_a_few_fractions_among_whole_counts_do_not_blow_up_the_rare_levels():
    counts = np.random.default_rng(0).geometric(0.4, 8000).astype(float)
    counts[counts.argsort()[[-20, -40]]] += 0.01

    assert fit_tail(counts, 0.056).tail.level(1e-4) == pytest.approx(counts.max(), rel=0.25)


def test_levels_that_are_all_alike_have_no_tail():
    with pytest.raises(ValueError, match="no tail to fit"):
        fit_tail(np.ones(1000), 0.1)
