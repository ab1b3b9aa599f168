import contextlib

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from burstwatch.agent.wire import commands
from burstwatch.models import MemStream, ModelError, Reduction
from burstwatch.models import file as model_file
from burstwatch.models.file import MAX_MODEL_BYTES, ModelFile
from tests.models.graphs import SAMPLES, graph, node, signed

RAW = (SAMPLES / "memstream.onnx").read_bytes()
RECORDS = [[20, 500, "tcp"], [21, 480, "udp"], [90, 500, "tcp"]]


@pytest.mark.parametrize("runtime", ["numpy", "onnxruntime"])
def test_the_frozen_model_and_its_state_still_give_their_scores(runtime):
    model = MemStream.load(SAMPLES / "memstream.onnx", runtime=runtime)
    assert model.score(RECORDS) == pytest.approx([0.3283, 0.6049, 4.553], abs=1e-3)
    model.restore(np.load(SAMPLES / "memstream-state.npz"))
    assert model.score(RECORDS) == pytest.approx([0.8073, 0.6049, 0.0445], abs=1e-3)


def test_the_frozen_reduction_still_gives_its_columns():
    numeric, categorical = Reduction.load(SAMPLES / "reduction.onnx").transform(RECORDS)
    assert numeric.ravel() == pytest.approx([0.0222, 0.0205, -1.0], abs=1e-3)
    assert categorical[0] == categorical[2] != categorical[1]


@pytest.mark.parametrize("name", ["memstream.onnx", "reduction.onnx"])
def test_a_model_is_standard_onnx(name):
    onnx.checker.check_model(SAMPLES / name, full_check=True)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big.onnx").open("wb") as file:
        file.truncate(1 << 36)
    with pytest.raises(ModelError, match=r"big\.onnx: larger than 16 MiB"):
        MemStream.load(tmp_path / "big.onnx")
    assert commands.MAX_MODEL_BYTES == MAX_MODEL_BYTES


def test_a_newer_format_is_refused_by_its_version(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(model_file, "FORMAT_VERSION", 2)
        raw = signed(graph([node("Tanh", "x")]))
    with pytest.raises(ModelError, match="version 2, and this release reads 1"):
        ModelFile.parse(raw, "model")


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"", "not an ONNX file"),
        (b"time,src,dst\n", "not an ONNX file"),
        (RAW[: len(RAW) // 2], "not an ONNX file"),
        (onnx.helper.make_model(graph([node("Tanh", "x")])).SerializeToString(), "make one with burstwatch-export"),
        (signed(graph([node("Tanh", "x")]), "memstream", opset=9), "operator set 18"),
        (signed(graph([node("Tanh", "x")]), "memstream"), "it lacks 'options'"),
        ((SAMPLES / "reduction.onnx").read_bytes(), "it is for mstream, and one for memstream is needed"),
    ],
    ids=range(7),
)
def test_what_is_no_memstream_model_is_refused_with_the_cause(tmp_path, raw, cause):
    (tmp_path / "model.onnx").write_bytes(raw)
    with pytest.raises(ModelError, match=f"model.onnx: .*{cause}"):
        MemStream.load(tmp_path / "model.onnx")


def test_a_flipped_bit_anywhere_is_refused_or_changes_nothing():
    expected = MemStream.load(SAMPLES / "memstream.onnx", runtime="numpy").score(RECORDS)
    refused = 0
    for at in range(len(RAW)):
        damaged = RAW[:at] + bytes([RAW[at] ^ 1 << at % 8]) + RAW[at + 1 :]
        try:
            assert np.array_equal(
                MemStream.from_file(ModelFile.parse(damaged, "m"), runtime="numpy").score(RECORDS), expected
            )
        except ModelError:
            refused += 1
    assert refused > 0.99 * len(RAW)


JUNK = st.sampled_from([None, -1, 0, 1e308, 10**30, "", "x", [], [1], {}, True])


@given(st.data())
def test_wrong_facts_under_a_right_checksum_are_refused_or_harmless(data):
    file = ModelFile.parse(RAW, "model")
    facts = file.facts
    holder = data.draw(st.sampled_from([facts, facts["options"], facts["schema"], *facts["schema"]["features"]]))
    holder[data.draw(st.sampled_from(sorted(holder)))] = data.draw(JUNK)
    raw = signed(onnx.load_from_string(RAW).graph, "memstream", facts, file.arrays)
    model = None
    with contextlib.suppress(ModelError):
        model = MemStream.from_file(ModelFile.parse(raw, "model"), runtime="numpy")
    if model:
        assert np.isfinite(model.observe({name: [1, 2] for name in model.schema.names})).all()
