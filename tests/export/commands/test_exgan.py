import json

import numpy as np
import pytest

from burstwatch.agent.simulate.pcap import write_pcap
from burstwatch.agent.simulate.traffic import play
from burstwatch.export.cli import main
from burstwatch.export.exgan.checkpoint import Checkpoint
from burstwatch.models import ExGan
from tests.agent.drill.sites import SERVER, START, visitors
from tests.export.exgan.grids import storms


@pytest.fixture
def train(capsys, tmp_path):
    def run(*words):
        status = main(["exgan", "-o", str(tmp_path / "m.onnx"), "--width", "8", "--steps", "40", *map(str, words)])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def capture(tmp_path):
    with (tmp_path / "site.pcap").open("wb") as file:
        write_pcap(play([visitors(20, START, START + 150)], end=START + 149.7), file)
    return tmp_path / "site.pcap"


def saved(folder, array, name="grids.npy"):
    np.save(folder / name, array)
    return folder / name


def test_a_recording_and_a_capture_train_a_model_that_drills(train, burstwatch, capture, tmp_path):
    assert burstwatch("record", capture, "--window", 1, "-o", tmp_path / "site.npz").status == 0

    status, out, err = train(tmp_path / "site.npz", capture, "--steps", 300)

    assert status == 0 and "300 of 32 × 32, 1 s each" in out and "(extrapolated)" in out
    assert "too few windows: 300" in err and "conditional GAN: step" in err
    report = (tmp_path / "m.report.html").read_text()
    assert report.count("<img") == 2 and "too few windows" in report
    found = json.loads(burstwatch("drill", "--model", tmp_path / "m.onnx", "--state", tmp_path, "--json").out)
    assert found["target"] == SERVER and 20 < found["levels"][0]["attempts_per_second"] < 60
    assert all(catch["seconds"] for catch in found["levels"][0]["floods"].values())


def test_any_stack_of_grids_trains_and_an_interrupted_run_goes_on(train, burstwatch, tmp_path, monkeypatch):
    stack, save = saved(tmp_path, storms()[:, None, :, :5].astype(">f8")), Checkpoint.save

    def interrupt(checkpoint):
        save(checkpoint)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", interrupt)
        status, _, err = train(stack, "--measure", "peak")
    assert status == 130 and "the same command goes on" in err and not (tmp_path / "m.onnx").exists()

    status, _, err = train(stack, "--measure", "peak")

    assert status == 0 and "resuming at step" in err and "train with more --steps" in err
    assert {path.name for path in tmp_path.iterdir()} == {"grids.npy", "m.onnx", "m.report.html"}
    model = ExGan.load(tmp_path / "m.onnx")
    assert model.measure == "peak" and model.sample(3).shape == (3, 6, 5)
    assert "a drill needs traffic's" in burstwatch("drill", "--model", tmp_path / "m.onnx", "--state", tmp_path).err


@pytest.mark.parametrize(
    ("array", "said"),
    [
        (storms(100), "too few windows: 100, and a tail needs at least 178"),
        (np.ones((500, 4, 4)), "no tail to fit"),
        (np.ones((500, 4)), "has shape (500, 4)"),
        (np.ones((0, 4, 4)), "has shape (0, 4, 4)"),
        (np.ones((2, 129, 128), bool), "the limit is 16,384"),
        (np.ones((500, 2, 2), complex), "real numbers are needed"),
        (np.array([[[{}]]]), "not a whole .npy file of numbers"),
        (np.where(np.arange(8).reshape(2, 2, 2) == 5, np.nan, 1), "the value at [1, 0, 1] is nan"),
        (np.full((2, 2, 2), np.inf, np.float16), "the value at [0, 0, 0] is inf"),
    ],
)
def test_an_unfit_stack_gets_one_line(train, tmp_path, array, said):
    status, out, err = train(saved(tmp_path, array))

    assert (status, out, err.count("\n")) == (2, "", 1) and "grids.npy: " in err and said in err


def test_inputs_that_do_not_go_together_are_refused(train, burstwatch, capture, tmp_path):
    stack = saved(tmp_path, storms())
    burstwatch("record", capture, "-o", tmp_path / "site.npz")

    assert "together with traffic" in train(stack, capture)[2]
    assert "its grids are (4, 4)" in train(stack, saved(tmp_path, storms(side=4), "other.npy"))[2]
    assert "recorded in windows of 10 s" in train(tmp_path / "site.npz", "--window", 5)[2]


def test_a_short_capture_a_cut_file_and_a_bad_flag_say_what_is_wrong(train, capture, tmp_path):
    stack = saved(tmp_path, storms())
    stack.write_bytes(stack.read_bytes()[:-9])

    assert "too few windows: 15, and a tail needs at least 178; record for longer" in train(capture)[2]
    assert "not a whole .npy file" in train(stack)[2]
    assert "--shift must be from 0.1 to 0.99" in train(capture, "--shift", "nan")[2]
