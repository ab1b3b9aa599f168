"""Turns a torch module into a model file, and proves that the file computes what the module does."""

import logging
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch

from burstwatch.config.errors import InputError
from burstwatch.models.file import ModelError, ModelFile, metadata
from burstwatch.models.operators import OPSET, Tensor
from burstwatch.models.runtime import Network

# The largest difference from torch, as a share of the largest output. Float32 rounding stays far below it.
TOLERANCE = 1e-4
# The newest that onnxruntime 1.17 reads.
_IR_VERSION = 9


@dataclass(frozen=True)
class Exported:
    """A checked model, and how far each runtime's output was from torch's."""

    file: ModelFile
    differences: dict[str, float]

    def write(self, path: Path) -> None:
        """Put the file in place in one step, so that an interruption leaves the old one whole."""
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            draft.write_bytes(self.file.raw)
            draft.replace(path)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise InputError(f"{path}: {error.strerror}") from None

    def describe_check(self) -> str:
        """The outcome of the check, for a report."""
        return ", ".join(f"{runtime} within {difference:.1g}" for runtime, difference in self.differences.items())


def export_model(
    module: torch.nn.Module,
    examples: Mapping[str, Tensor],
    *,
    kind: str,
    facts: Mapping[str, Any],
    arrays: Mapping[str, Tensor] | None = None,
    graph: onnx.GraphProto | None = None,
) -> Exported:
    """Export `module`, whose arguments are `examples` in order: float32, two rows or more, one row a sample.

    `graph`, if given, takes the place of the one that torch's exporter would trace.
    Raises ModelError if the graph needs an operator that the numpy runtime lacks, or if a runtime disagrees with torch.
    """
    tensors = tuple(torch.from_numpy(np.ascontiguousarray(values, np.float32)) for values in examples.values())
    module.eval()
    model = onnx.helper.make_model(
        graph or _trace(module, tensors, list(examples)),
        opset_imports=[onnx.helper.make_opsetid("", OPSET)],
        ir_version=_IR_VERSION,
        producer_name="burstwatch",
    )
    onnx.helper.set_model_props(model, metadata(model.graph.SerializeToString(), kind, facts, arrays or {}))
    onnx.checker.check_model(model)
    file = ModelFile.parse(model.SerializeToString(), "the trained model")
    with torch.no_grad():
        expected = module(*tensors).numpy()
    differences = {}
    for network in (Network(file, "numpy"), Network(file)):
        difference = float(np.abs(network(*examples.values()) - expected).max())
        if not difference <= TOLERANCE * max(1, np.abs(expected).max()):
            raise ModelError(
                f"{file.name}: on {network.runtime} it is {difference:.3g} off torch, so it is not written"
            )
        differences[network.runtime] = difference
    return Exported(file, differences)


def check_destination(path: Path, inputs: Sequence[str | Path]) -> None:
    """Refuse an output that cannot be written, before the training and not after it."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file, such as {path / 'model.onnx'}")
    if not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist, or cannot be written to")
    if path.resolve() in {Path(name).resolve() for name in inputs}:
        raise InputError(f"{path}: is also an input, which the model would overwrite")


def _trace(module: torch.nn.Module, tensors: tuple[torch.Tensor, ...], names: list[str]) -> onnx.GraphProto:
    rows = torch.export.Dim("rows")
    with _quiet_exporter():
        program = torch.onnx.export(
            module,
            tuple(tensor[:2].clone() for tensor in tensors),
            input_names=names,
            output_names=["output"],
            dynamic_shapes=tuple({0: rows} for _ in tensors),
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    program.optimize()
    graph: onnx.GraphProto = program.model_proto.graph
    _lift_constants(graph)
    # The exporter notes stack traces, with the workstation's paths, which have no business on a gateway.
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        part.ClearField("metadata_props")
    graph.ClearField("value_info")
    return graph


def _lift_constants(graph: onnx.GraphProto) -> None:
    """Exporters differ in whether they leave Constant nodes. As initializers they need no operator."""
    for node in [node for node in graph.node if node.op_type == "Constant"]:
        value = onnx.helper.get_attribute_value(node.attribute[0])
        array = onnx.numpy_helper.to_array(value) if isinstance(value, onnx.TensorProto) else np.array(value)
        if node.attribute[0].name.startswith("value_float"):
            array = array.astype(np.float32)
        graph.initializer.append(onnx.numpy_helper.from_array(array, node.output[0]))
        graph.node.remove(node)


@contextmanager
def _quiet_exporter() -> Iterator[None]:
    """The exporter warns of torch's own deprecations and of packages that we do not use."""
    log = logging.getLogger("torch.onnx")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        log.setLevel(level)
