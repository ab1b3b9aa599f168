import os
import subprocess
import sys

import numpy as np
import onnx
import pytest
from onnx.reference import ReferenceEvaluator

from burstwatch.models import ModelError
from burstwatch.models.file import ModelFile
from burstwatch.models.operators import OPERATORS
from burstwatch.models.runtime import Network
from tests.models.graphs import SAMPLES, graph, node, signed

RNG = np.random.default_rng(0)
CONSTANTS = {
    "row": np.float32([0.5, -2, 3]),
    "w": RNG.normal(size=(3, 4)).astype("f4"),
    "wt": RNG.normal(size=(4, 3)).astype("f4"),
    "bias": RNG.normal(size=4).astype("f4"),
    "one": np.int64([1]),
    "last": np.int64([-1]),
    "folded": np.int64([0, 1, -1]),
    "wide": np.int64([1, 2, 3]),
}
CASES = [
    *([node(name, "x")] for name in ("Exp", "Identity", "Relu", "Sigmoid", "Softmax", "Softplus", "Tanh", "LeakyRelu")),
    *([node(name, "x", "row")] for name in ("Add", "Sub", "Mul", "Div")),
    *([node(name, "x", "last", keepdims=n)] for name in ("ReduceMax", "ReduceMean", "ReduceSum") for n in (0, 1)),
    [node("ReduceSum", "x", noop_with_empty_axes=1)],
    [node("LeakyRelu", "x", alpha=0.2)],
    [node("Exp", "x", output="a"), node("Log", "a")],
    [node("MatMul", "x", "w")],
    [node("Gemm", "x", "w")],
    [node("Gemm", "x", "wt", "bias", transB=1, alpha=0.5, beta=2.0)],
    [node("Transpose", "x", output="a"), node("Gemm", "a", "w", "", transA=1)],
    [node("Concat", "x", "x", axis=-1)],
    [node("Cast", "x", output="a", to=7), node("Cast", "a", to=1)],
    [node("Reshape", "x", "folded", output="a"), node("Transpose", "a", perm=[0, 2, 1])],
    [node("Unsqueeze", "x", "one", output="a"), node("Expand", "a", "wide")],
    [node("Unsqueeze", "x", "last", output="a"), node("Squeeze", "a", "last")],
    [node("Shape", "x", output="a"), node("Expand", "row", "a")],
]


@pytest.mark.parametrize("nodes", CASES, ids=lambda nodes: "-".join(each.op_type for each in nodes))
def test_numpy_computes_what_onnxruntime_and_the_onnx_reference_do(nodes):
    raw = signed(graph(nodes, CONSTANTS))
    file, rows = ModelFile.parse(raw, "model"), np.random.default_rng(1).normal(0, 4, (7, 3)).astype("f4")
    ours = Network(file, "numpy")(rows)
    assert np.allclose(ours, Network(file, "onnxruntime")(rows), 1e-5, 1e-5)
    assert np.allclose(ours, ReferenceEvaluator(onnx.load_from_string(raw)).run(None, {"x": rows})[0], 1e-5, 1e-5)


def test_every_operator_has_a_case():
    assert {each.op_type for nodes in CASES for each in nodes} == set(OPERATORS)


@pytest.mark.parametrize(
    ("nodes", "constants", "cause"),
    [
        ([node("Loop", "x")], {}, "operator 'Loop'"),
        ([node("Tanh", "x", domain="com.example")], {}, "operator 'Tanh'"),
        ([node("Tanh", "x", unheard_of=1)], {}, "Tanh node cannot be evaluated"),
        ([node("Add", "x", "missing")], {}, "Add node cannot be evaluated"),
        ([node("Tanh", "y")], {}, "Tanh node cannot be evaluated"),
        ([node("Expand", "x", "huge")], {"huge": np.int64([1 << 40, 1, 1])}, "more than 4,194,304 values"),
        ([node("Tanh", "x", output=f"a{n}") for n in range(300)] + [node("Tanh", "x")], {}, "more than 256 nodes"),
        ([node("ReduceSum", "x", keepdims=0)], {}, "a row of float32 for each row"),
        ([node("Add", "x", "half")], {"half": np.float16([1])}, "unsupported type"),
        ([node("Tanh", "x", output="x"), node("Tanh", "x")], {}, "defined twice"),
    ],
)
def test_a_graph_that_is_unsound_or_too_costly_is_refused(nodes, constants, cause):
    with pytest.raises(ModelError, match=f"^model: .*{cause}"):
        Network(ModelFile.parse(signed(graph(nodes, constants)), "model"))


def test_weights_in_another_file_are_never_opened():
    outside = graph([node("Add", "x", "row")], CONSTANTS)
    onnx.external_data_helper.set_external_data(outside.initializer[0], "weights.bin")
    with pytest.raises(ModelError, match="in another file"):
        ModelFile.parse(signed(outside), "model")


def test_without_onnxruntime_numpy_takes_over_unless_it_was_asked_for(monkeypatch):
    file = ModelFile.read(SAMPLES / "memstream.onnx")
    assert Network(file).runtime == "onnxruntime"
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert Network(file).runtime == "numpy"
    with pytest.raises(ModelError, match="onnxruntime cannot run it"):
        Network(file, "onnxruntime")


def test_onnxruntime_starts_no_thread_and_leaves_no_device_id(tmp_path):
    script = f"""
import os
from burstwatch.models import MemStream
before = len(os.listdir("/proc/self/task"))
model = MemStream.load({str(SAMPLES / "memstream.onnx")!r}, runtime="onnxruntime")
print(len(os.listdir("/proc/self/task")) - before)
"""
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("ORT_", "XDG_"))}
    run = subprocess.run([sys.executable, "-c", script], env=clean | {"HOME": str(tmp_path)}, capture_output=True)
    assert (run.stdout, list(tmp_path.iterdir())) == (b"0\n", [])
