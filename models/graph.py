"""An ONNX graph, read without the onnx package and evaluated in numpy."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np

from burstwatch.models.operators import ELEMENT_TYPES, MAX_TENSOR_VALUES, OPERATORS, Tensor
from burstwatch.models.protobuf import Message

MAX_NODES = 256
# What all the results of one evaluation may hold together: 16 MB of float32, or twice that of float64.
MAX_VALUES_AT_ONCE = MAX_TENSOR_VALUES

# Field numbers, from onnx.proto.
_Graph = IntEnum("_Graph", {"NODE": 1, "INITIALIZER": 5, "INPUT": 11, "OUTPUT": 12})
_Node = IntEnum("_Node", {"INPUT": 1, "OUTPUT": 2, "OPERATOR": 4, "ATTRIBUTE": 5, "DOMAIN": 7})
_Attribute = IntEnum("_Attribute", {"NAME": 1, "FLOAT": 2, "INT": 3, "STRING": 4, "INTS": 8, "TYPE": 20})
_Tensor = IntEnum("_Tensor", {"DIMS": 1, "TYPE": 2, "NAME": 8, "RAW": 9, "EXTERNAL": 13})
_Value = IntEnum("_Value", {"NAME": 1, "TYPE": 2})
_TYPE_TO_DIMENSIONS = (1, 2)  # TypeProto.tensor_type, then its shape.
_DIMENSION = _DIMENSION_VALUE = 1

_ATTRIBUTE_READERS: dict[int, Callable[[Message], Any]] = {
    1: lambda attribute: attribute.real(_Attribute.FLOAT),
    2: lambda attribute: attribute.integer(_Attribute.INT),
    3: lambda attribute: attribute.text(_Attribute.STRING),
    7: lambda attribute: attribute.integers(_Attribute.INTS),
}


@dataclass(frozen=True)
class Node:
    """One operator's use. An input that is left out has the empty name."""

    operator: str
    inputs: list[str]
    output: str
    attributes: dict[str, Any]


@dataclass(frozen=True)
class Graph:
    """Float32 inputs and one output, each with a row per sample. `inputs` gives the shape of one row."""

    inputs: dict[str, tuple[int, ...]]
    output: str
    constants: dict[str, Tensor]
    nodes: list[Node]

    @classmethod
    def parse(cls, raw: bytes | memoryview) -> Self:
        """Read a GraphProto. Raises ValueError for one that is damaged or that uses what is not implemented."""
        graph = Message(raw)
        if len(graph.blobs(_Graph.NODE)) + len(graph.blobs(_Graph.INPUT)) > MAX_NODES:
            raise ValueError(f"it has more than {MAX_NODES} nodes")
        constants = {tensor.text(_Tensor.NAME): _tensor(tensor) for tensor in graph.messages(_Graph.INITIALIZER)}
        inputs = {value.text(_Value.NAME): _row_shape(value) for value in graph.messages(_Graph.INPUT)}
        output = Message(graph.blob(_Graph.OUTPUT)).text(_Value.NAME)
        nodes = [_node(node) for node in graph.messages(_Graph.NODE)]
        if not inputs or output not in {node.output for node in nodes}:
            raise ValueError("it lacks an input or an output")
        # The standard forbids it, and runtimes would differ over which of the two counts.
        names = [*inputs, *constants, *(node.output for node in nodes)]
        if len({"", *names}) <= len(names):
            raise ValueError("a value is defined twice, or has no name")
        return cls(inputs, output, constants, nodes)

    def evaluate(self, inputs: Sequence[Tensor]) -> Tensor:
        """The output for inputs given in order."""
        return dict(self.steps(inputs))[self.output]

    def steps(self, inputs: Sequence[Tensor]) -> Iterator[tuple[str, Tensor]]:
        """Each node's result, with its name. Raises ValueError at a node that cannot be evaluated."""
        values: dict[str, Tensor | None] = {"": None, **self.constants, **dict(zip(self.inputs, inputs, strict=True))}
        held = 0
        for node in self.nodes:
            try:
                with np.errstate(all="ignore"):
                    result = np.asarray(
                        OPERATORS[node.operator](*map(values.__getitem__, node.inputs), **node.attributes)
                    )
            except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
                raise ValueError(f"its {node.operator} node cannot be evaluated: {error}") from None
            held += result.size
            if held > MAX_VALUES_AT_ONCE:
                raise ValueError(f"its results hold more than {MAX_VALUES_AT_ONCE:,} values")
            values[node.output] = result
            yield node.output, result


def _node(node: Message) -> Node:
    operator = node.text(_Node.OPERATOR)
    if operator not in OPERATORS or node.text(_Node.DOMAIN):
        raise ValueError(f"it uses the operator {operator[:40]!r}, which burstwatch does not implement")
    attributes = {}
    for attribute in node.messages(_Node.ATTRIBUTE):
        reader = _ATTRIBUTE_READERS.get(attribute.integer(_Attribute.TYPE))
        if reader is None:
            raise ValueError(f"its {operator} node has an attribute of an unsupported type")
        attributes[attribute.text(_Attribute.NAME)] = reader(attribute)
    return Node(operator, node.texts(_Node.INPUT), node.text(_Node.OUTPUT), attributes)


def _tensor(tensor: Message) -> Tensor:
    kind = ELEMENT_TYPES.get(tensor.integer(_Tensor.TYPE))
    if kind is None or _Tensor.EXTERNAL in tensor:
        raise ValueError("it has weights of an unsupported type, or in another file")
    return np.frombuffer(tensor.blob(_Tensor.RAW), f"<{kind}").astype(kind).reshape(tensor.integers(_Tensor.DIMS))


def _row_shape(value: Message) -> tuple[int, ...]:
    for field in (_Value.TYPE, *_TYPE_TO_DIMENSIONS):
        value = Message(value.blob(field))
    shape = tuple(dimension.integer(_DIMENSION_VALUE) for dimension in value.messages(_DIMENSION))[1:]
    if min(shape, default=1) < 1:
        raise ValueError("an input's rows have no fixed shape")
    return shape
