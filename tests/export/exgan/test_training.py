import shutil
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import torch

from burstwatch.export.exgan.checkpoint import Checkpoint
from burstwatch.export.exgan.model import variety
from burstwatch.export.exgan.networks import NOISE
from burstwatch.export.exgan.training import Plan, Training, default_steps
from burstwatch.models.exgan import extremeness
from tests.export.exgan.grids import storms

TINY = Plan(shift=0.5, shifts=3, steps=20, width=2)
# Whole numbers, so that the frozen checkpoint's digest of them is the same on every machine.
COUNTS = (np.arange(400, dtype=np.float32) ** 2 % 211).reshape(100, 2, 2)


@pytest.fixture(autouse=True)
def one_thread():
    torch.set_num_threads(1)


@pytest.mark.parametrize(("measure", "offset"), [("total", -5), ("peak", 0)])
def test_it_learns_to_give_varied_grids_of_the_level_asked_for(measure, offset):
    grids = storms() + offset
    training = Training(grids, Plan(measure, shift=0.5, shifts=3, steps=700, width=32))
    before = training.units.ratio(training.data).median()

    stages = list(dict.fromkeys(training.run()))

    assert stages == ["GAN", "shift 1/3", "shift 2/3", "conditional GAN"]
    assert len(training.data) == len(grids) and training.units.ratio(training.data).median() > 1.3 * before
    for tau in (0.05, 1e-5):
        level = float(training.fit.tail.level(tau))
        made = training.gan.generator.eval()(torch.randn(200, NOISE), torch.full((200, 1), level)).detach().numpy()
        assert np.abs(extremeness(made, measure) - level).mean() < 0.1 * (level - training.units.base)
        assert variety(made) > 0.5 * variety(grids)


def test_a_rare_pattern_is_generated_about_as_rarely_as_it_occurs():
    grids = storms(side=12)
    lone = np.arange(len(grids)) % 25 == 0
    grids[lone] = grids[lone].sum(axis=(1, 2), keepdims=True) * np.eye(144)[77].reshape(12, 12)
    training = Training(grids, Plan(shift=0.5, shifts=1, steps=1000, width=32))
    list(training.run())

    level = float(training.fit.tail.level(0.1))
    made = training.gan.generator.eval()(torch.randn(2000, NOISE), torch.full((2000, 1), level)).flatten(1)
    assert 0.015 < (made[:, 77] > 0.5 * level).float().mean() < 0.1


def test_variety_tells_copies_from_different_patterns():
    assert variety(np.eye(4)[None] * np.arange(1, 9)[:, None, None]) == pytest.approx(0)
    assert variety(np.eye(16).reshape(16, 4, 4)) == 1


def test_large_grids_get_fewer_steps():
    assert default_steps(32 * 32) == Plan.steps == 8 * default_steps(128 * 128)


@pytest.mark.parametrize("legs", [1, 2, 4])
def test_a_resumed_run_ends_exactly_as_an_unbroken_one(tmp_path, legs):
    whole, broken = Training(COUNTS, TINY), Training(COUNTS, TINY)
    list(whole.run())
    list(islice(broken.run(), legs))
    Checkpoint(tmp_path / "m.onnx", COUNTS, broken).save()

    resumed = Training(COUNTS, TINY)
    Checkpoint(tmp_path / "m.onnx", COUNTS, resumed).resume()
    assert resumed.done == broken.done
    list(resumed.run())

    assert all(map(torch.equal, resumed.tensors(), whole.tensors()))


@pytest.fixture
def frozen(tmp_path):
    return Path(shutil.copy(Path(__file__).parent / "samples" / "v1.checkpoint.npz", tmp_path))


def steps_resumed(path, grids=COUNTS, plan=TINY):
    training = Training(grids, plan)
    Checkpoint(path.with_name("v1.onnx"), grids, training).resume()
    return training.done


def test_the_first_format_of_checkpoint_still_resumes(frozen):
    assert steps_resumed(frozen) == 6


def test_a_checkpoint_of_other_data_or_options_is_not_used(frozen, caplog):
    assert steps_resumed(frozen, grids=COUNTS + 1) == steps_resumed(frozen, plan=replace(TINY, seed=1)) == 0
    assert caplog.text.count("other data or other options") == 2


def test_a_newer_or_cut_off_checkpoint_starts_over_with_a_warning(frozen, caplog):
    whole = frozen.read_bytes()
    np.savez(frozen, version=2)
    assert steps_resumed(frozen) == 0 and "version 2" in caplog.text

    frozen.write_bytes(whole[:-100])
    assert steps_resumed(frozen) == 0 and caplog.text.count("starts over") == 2
