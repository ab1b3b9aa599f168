"""Model files made by hand, with the onnx package."""

from pathlib import Path

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from burstwatch.models.file import metadata
from burstwatch.models.operators import OPSET

SAMPLES = Path(__file__).parent / "samples"


def graph(nodes, constants=None, shape=(3,)):
    """From the input `x` to the output `y`."""
    x = helper.make_tensor_value_info("x", TensorProto.FLOAT, ["rows", *shape])
    y = helper.make_tensor_value_info("y", TensorProto.FLOAT, None)
    weights = [numpy_helper.from_array(np.asarray(values), name) for name, values in (constants or {}).items()]
    return helper.make_graph(nodes, "test", [x], [y], weights)


def signed(graph, kind="test", facts=None, arrays=None, opset=OPSET):
    """The bytes of a model, with a right checksum."""
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=9)
    helper.set_model_props(model, metadata(model.graph.SerializeToString(), kind, facts or {}, arrays or {}))
    return model.SerializeToString()


def node(operator, *inputs, output="y", **attributes):
    return helper.make_node(operator, inputs, [output], **attributes)
