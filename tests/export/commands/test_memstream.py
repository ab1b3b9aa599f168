import gzip
import json

import numpy as np
import pytest
import torch

from benchmarks.measure import auc
from benchmarks.memstream_attacks import in_order, telnet_sweep
from burstwatch.agent.behaviour.features import level_of
from burstwatch.agent.behaviour.model import check_model
from burstwatch.agent.behaviour.recording import HostRecorder
from burstwatch.config.detect import DetectSettings
from burstwatch.export.cli import main
from burstwatch.export.encoders import train_encoder
from burstwatch.export.hosts import _levels_by_host
from burstwatch.export.onnx_file import export_model
from burstwatch.models import MemStream, ModelError, Reduction
from burstwatch.sketches import MStream
from tests.agent.behaviour.home import CAMERA, SAMPLES, START, addon, as_log, everyday, play
from tests.conftest import Result

HEADER = ["size", "speed", "kind", "fixed", "label"]


def rows(count=300, seed=0):
    """Speed follows size, but not in the anomalies. One column is constant, and a few cells are empty."""
    rng = np.random.default_rng(seed)
    size, odd = rng.normal(50, 10, count), np.arange(count) % 10 == 9
    speed = size / 2 + rng.normal(size=count) + 25 * odd
    table = [
        [f"{a:.2f}", f"{b:.2f}", rng.choice(["é", "b"]), "7", str(int(c))]
        for a, b, c in zip(size, speed, odd, strict=True)
    ]
    table[3][0] = table[4][2] = ""
    return table


def text(table, header=HEADER):
    return "".join(",".join(row) + "\n" for row in [header, *table] if row)


@pytest.fixture
def export(capsys, tmp_path, monkeypatch):
    """Runs `burstwatch-export` in a folder that holds table.csv. Most tests need no report."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "table.csv").write_text(text(rows()), "utf-8")

    def run(*words, report=False):
        with monkeypatch.context() as patch:
            if not report:
                patch.setattr("burstwatch.export.commands.training.write_report", lambda *_: "")
            try:
                status = main([words[0], "-o", "model.onnx", "--epochs", "60", *map(str, words[1:])])
            except SystemExit as stop:
                status = stop.code
        return Result(status, *capsys.readouterr())

    return run


@pytest.mark.parametrize("encoder", ["autoencoder", "pca", "ib", "identity"])
def test_each_encoder_finds_the_anomalies_and_scores_alike_on_both_runtimes(export, encoder):
    assert export("memstream", "table.csv", "--encoder", encoder).status == 0
    later = rows(seed=1)
    odd = np.array([row[-1] == "1" for row in later])
    first, second = (MemStream.load("model.onnx", runtime=name) for name in ("onnxruntime", "numpy"))
    scores = first.observe(later)
    assert scores == pytest.approx(second.observe(later), abs=1e-4) and auc(odd, scores) > 0.95
    assert np.mean(scores[~odd] > first.options.alarm) < 0.08 and first.schema.names == tuple(HEADER[:-1])


def test_one_seed_gives_one_file_and_a_report(export, tmp_path):
    files = []
    for seed in (1, 2, 1):
        result = export("memstream", "table.csv", "--seed", seed, report=len(files) == 2)
        files.append((tmp_path / "model.onnx").read_bytes())
    assert files[0] == files[2] != files[1]
    report = (tmp_path / "model.report.html").read_text("utf-8")
    assert report.count("data:image/png") == 2 and "onnxruntime within" in report and "model.report.html" in result.out


@pytest.mark.parametrize(
    "saved",
    [
        lambda clean: clean.encode("utf-8-sig"),
        lambda clean: clean.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda clean: clean.replace(",", ";").replace(".", ",").encode("cp1252"),
        lambda clean: gzip.compress(f"Measurements\n\n{clean}".encode()),
        lambda _: "".join(json.dumps(dict(zip(HEADER, row, strict=True))) + "\n" for row in rows()).encode(),
    ],
    ids=["bom", "utf-16", "european", "title", "json"],
)
def test_a_table_as_people_save_it_gives_the_same_model(export, tmp_path, saved):
    (tmp_path / "saved").write_bytes(saved(text(rows())))
    export("memstream", "table.csv", "--encoder", "identity", "-o", "clean.onnx")
    assert export("memstream", "saved", "--encoder", "identity").status == 0
    assert (tmp_path / "model.onnx").read_bytes() == (tmp_path / "clean.onnx").read_bytes()


def test_times_ids_and_empty_columns_are_left_out_with_a_word(export, tmp_path):
    table = [[str(1e9 + at), f"u{at * 7 % 300}", "", *row] for at, row in enumerate(rows())]
    (tmp_path / "table.csv").write_text(text(table, ["when", "user", "note", *HEADER]), "utf-8")
    result = export("memstream", "table.csv", "--categorical", "fixed", "--ignore", "kind")
    assert all(f"{name!r}" in result.err for name in ("when", "user", "note"))
    features = MemStream.load("model.onnx").schema.features
    assert [(each.name, each.categories) for each in features] == [("size", ()), ("speed", ()), ("fixed", ("7",))]


def test_a_drifting_table_gets_a_beta_that_keeps_up(export, tmp_path):
    signal = np.random.default_rng(0).normal(size=2000) + np.arange(2000) / 20
    (tmp_path / "table.csv").write_text("".join(f"{value:.3f}\n" for value in signal[:400]))
    assert "the data drifts" in export("memstream", "table.csv", "--memory", 32).out
    model = MemStream.load("model.onnx")
    assert np.mean(model.observe(signal[400:]) > model.options.alarm) < 0.03 and model.memory.min() > 90


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (text(rows()[:9]), [], "too little data: 9 normal rows, and training needs 20"),
        (text(rows()), ["--label", "lable"], "no column 'lable'; did you mean 'label'?"),
        (text(rows()), ["--memory", 2048], "too little data for --memory 2048"),
        (text(rows()), ["--normal", "fine"], "no row is normal"),
        (text(rows()), ["--ignore", "label", "--encoder", "ib"], "needs labelled rows of both kinds"),
        (text(rows()), ["--columns", "fixed"], "all the same"),
        (text([*rows(), ["5", "fast", "b", "7", "0"]]), [], "line 302: 'fast' in column 'speed' is no number"),
        (text([["1"] * 700] * 3, [f"c{at}" for at in range(700)]), [], "700 columns, and the limit is 640"),
        (text([row[1:] for row in rows()], HEADER[1:]), None, "no column 'size'"),
        (as_log(everyday(2)), [], "too little data: "),
        (as_log(everyday(2)), ["--local", "10.0.0.0/8"], "name your networks with --local"),
        ("", [], "empty"),
    ],
    ids=range(12),
)
def test_input_that_cannot_be_trained_on_gets_one_clear_line(export, tmp_path, content, flags, cause):
    (tmp_path / "bad.csv").write_text(content, "utf-8")
    result = export("memstream", *(["table.csv", "bad.csv"] if flags is None else ["bad.csv", *flags]))
    assert result.status == 2 and not (tmp_path / "model.onnx").exists()
    assert result.err.splitlines()[-1].startswith("burstwatch-export: error: bad.csv") and cause in result.err


def test_retraining_on_the_memory_fits_the_encoder_to_where_the_stream_has_gone(export):
    export("memstream", "table.csv", "--beta", 99, "--gamma", 0.5, "-o", "old.onnx")
    old = MemStream.load("old.onnx")
    moved = [[float(row[0] or 50) + 200, float(row[1]) - 90, "b", 7] for row in rows(600, 1) if row[-1] == "0"]
    old.observe(moved[:400])
    np.savez("state.npz", **old.state())
    assert export("memstream", "state.npz", "--retrain", "old.onnx").status == 0
    new = MemStream.load("model.onnx")
    assert np.array_equal(new.memory, old.memory) and new.options.gamma == 0.5
    assert np.median(new.score(moved[400:])) < new.options.alarm < new.score([[250, -30, "b", 7]])
    assert "of another model" in export("memstream", "state.npz", "--retrain", "model.onnx", "-o", "x.onnx").err


@pytest.mark.parametrize("encoder", ["autoencoder", "pca", "ib", "identity"])
def test_a_model_of_traffic_sees_a_sweep_with_any_encoder(export, tmp_path, encoder):
    assert "under a day" in export("memstream", SAMPLES / "home.npz", "--encoder", encoder, "--epochs", 200).err
    events = play(addon(tmp_path / "model.onnx"), everyday(12, seed=3), telnet_sweep(CAMERA, START, 700, 20))
    assert [(event.event, event.target) for event in events] == [("open", CAMERA), ("close", CAMERA)]


def test_a_log_and_its_recording_give_one_model_and_any_site_names_no_host(export, burstwatch, tmp_path):
    (tmp_path / "conn.log").write_text(as_log(everyday(15)))
    burstwatch("record", "conn.log", "-o", "site.npz")
    for source, flags in {
        "conn.log": ["-o", "a.onnx"],
        "site.npz": ["-o", "b.onnx"],
        "./site.npz": ["--any-site"],
    }.items():
        assert export("memstream", source, *flags).status == 0
    a, b, fleet = (check_model((tmp_path / name).read_bytes(), name) for name in ("a.onnx", "b.onnx", "model.onnx"))
    camera = 0, 0xFFFFC0A80114
    assert a.digest == b.digest and a.knows(camera) and not fleet.knows(camera)


def test_the_trainer_finds_the_levels_that_the_agent_does():
    flows = in_order([telnet_sweep(CAMERA, START + at, 400, rate) for at, rate in ((0, 6), (520, 30), (3000, 12))])
    recorder, watcher = HostRecorder(DetectSettings()), addon()
    recorder.on_flows(flows)
    watcher.on_flows(flows)
    (levels,) = _levels_by_host([recorder.recording()]).values()
    assert np.array_equal(levels[-1], level_of(watcher.state()["recent"][0])) and levels[-1].max() > 3


@pytest.mark.parametrize("encoder", ["autoencoder", "pca", "ib"])
def test_a_reduction_lets_mstream_see_a_burst(export, tmp_path, encoder):
    assert export("mstream", "table.csv", "--encoder", encoder, "--dimensions", 2, report=encoder == "pca").status == 0
    records = [row for row in rows(2000, 1) if row[-1] == "0"] + [["50", "50", "b", "7", "1"]] * 100
    numeric, categorical = Reduction.load("model.onnx").transform(records)
    assert (numeric.shape, categorical.shape) == ((1900, 2), (1900, 1))
    scores = MStream(seed=0).observe(numeric, categorical, np.arange(1900) // 100)
    assert auc(np.arange(1900) >= 1800, scores) > 0.85


def test_a_graph_that_disagrees_with_torch_is_not_written():
    examples = np.random.default_rng(0).normal(size=(8, 3)).astype("f4")
    encoder = train_encoder("autoencoder", examples, 4, epochs=1)
    graph = encoder.graph(3)
    with torch.no_grad():
        encoder.module[0].bias += 0.01
    with pytest.raises(ModelError, match="off torch, so it is not written"):
        export_model(encoder.module, {"records": examples}, kind="memstream", facts={}, graph=graph)
