import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import genpareto

from burstwatch.models import ExGan, ModelError
from burstwatch.models.exgan import Tail
from tests.agent.drill.sites import frozen_model


@pytest.fixture
def path(tmp_path):
    return frozen_model(tmp_path)


@pytest.mark.parametrize("shape", [-0.3, 0, 0.4])
def test_a_level_is_the_pareto_quantile_of_tau_over_the_tails_share(shape):
    taus = np.array([0.05, 0.01, 1e-6])

    assert Tail(100, 20, shape, 0.05).level(taus) == pytest.approx(genpareto.isf(taus / 0.05, shape, 100, 20))


@pytest.mark.parametrize("tau", [0.05, 1e-3, 1e-9])
def test_the_first_format_still_gives_samples_of_the_level_asked_for(path, tau):
    model = ExGan.load(path)

    samples = model.sample(50, tau=tau)

    assert samples.shape == (50, 32, 32) and samples.min() >= 0
    assert samples.sum(axis=(1, 2)).mean() == pytest.approx(model.level(tau), rel=0.1)


def test_the_seed_decides_the_samples_on_either_runtime(path):
    fast, plain = ExGan.load(path, "onnxruntime"), ExGan.load(path, "numpy")

    assert fast.sample(4, seed=1) == pytest.approx(plain.sample(4, seed=1), abs=1e-3)
    assert not np.allclose(plain.sample(4, seed=1), plain.sample(4, seed=2))
    assert plain.sample(0).shape == (0, 32, 32)


def test_it_needs_neither_torch_nor_onnxruntime(path):
    program = "import sys; sys.modules.update(torch=None, onnx=None, onnxruntime=None, scipy=None)\n"
    program += "from burstwatch.models import ExGan; print(ExGan.load(sys.argv[1]).sample(2).shape)"

    assert subprocess.check_output([sys.executable, "-c", program, path], text=True) == "(2, 32, 32)\n"


@pytest.mark.parametrize(("n", "tau"), [(1, 0), (1, 0.06), (1, np.nan), (-1, 0.01), (1.5, 0.01)])
def test_a_tau_outside_the_tail_or_a_bad_count_is_refused(path, n, tau):
    with pytest.raises(ValueError, match="must be"):
        ExGan.load(path).sample(n, tau)


@pytest.mark.parametrize("facts", [{"measure": "mean"}, {"tail": {}}, {"windows": None}, {"windows": 0}])
def test_a_file_with_unfit_facts_is_refused(path, facts):
    file = ExGan.load(path).file

    with pytest.raises(ModelError, match="not a usable model"):
        ExGan(replace(file, facts=file.facts | facts))
