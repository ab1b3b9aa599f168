"""The ONNX operators that a model may use, in numpy, as operator set 18 defines them.

Each is a function of the node's inputs, with its attributes as keywords: an attribute that is not implemented is
therefore a TypeError, never ignored.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Tensor = NDArray[Any]

OPSET = 18
# Checked before a result is allocated, so that no file can exhaust a gateway's memory.
MAX_TENSOR_VALUES = 1 << 22

ELEMENT_TYPES = {1: "f4", 7: "i8", 11: "f8"}


def _check_size(shape: Sequence[int]) -> None:
    if math.prod(max(int(length), 1) for length in shape) > MAX_TENSOR_VALUES:
        raise ValueError(f"a result would hold more than {MAX_TENSOR_VALUES:,} values")


def _broadcasting(function: Callable[[Tensor, Tensor], Tensor]) -> Callable[[Tensor, Tensor], Tensor]:
    def operator(left: Tensor, right: Tensor) -> Tensor:
        _check_size(np.broadcast_shapes(left.shape, right.shape))
        return function(left, right)

    return operator


def _divide(left: Tensor, right: Tensor) -> Any:
    if left.dtype.kind != "f":
        raise ValueError("whole numbers cannot be divided")
    return left / right


def _matmul(left: Tensor, right: Tensor) -> Any:
    if right.ndim != 2:
        raise ValueError("the right factor must be a matrix")
    _check_size((*left.shape[:-1], right.shape[1]))
    return left @ right


def _gemm(
    a: Tensor,
    b: Tensor,
    c: Tensor | None = None,
    *,
    alpha: float = 1,
    beta: float = 1,
    transA: int = 0,
    transB: int = 0,
) -> Any:
    product = _matmul(a.T if transA else a, b.T if transB else b)
    product *= alpha
    if c is not None:
        product += beta * c
    return product


def _reshape(x: Tensor, shape: Tensor, *, allowzero: int = 0) -> Tensor:
    return x.reshape([length if length or allowzero else x.shape[axis] for axis, length in enumerate(shape.tolist())])


def _expand(x: Tensor, shape: Tensor) -> Tensor:
    full = np.broadcast_shapes(x.shape, tuple(shape.tolist()))
    _check_size(full)
    return np.broadcast_to(x, full)


def _concat(*parts: Tensor, axis: int) -> Tensor:
    _check_size([sum(part.size for part in parts)])
    return np.concatenate(parts, axis)


def _axes(axes: Tensor | None) -> tuple[int, ...] | None:
    return None if axes is None or not axes.size else tuple(axes.reshape(-1).tolist())


def _reducing(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    def operator(x: Tensor, axes: Tensor | None = None, *, keepdims: int = 1, noop_with_empty_axes: int = 0) -> Tensor:
        if noop_with_empty_axes and _axes(axes) is None:
            return x
        return function(x, axis=_axes(axes), keepdims=bool(keepdims))

    return operator


def _softmax(x: Tensor, *, axis: int = -1) -> Any:
    powers = np.exp(x - x.max(axis, keepdims=True))
    return powers / powers.sum(axis, keepdims=True)


OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": _broadcasting(np.add),
    "Cast": lambda x, *, to: x.astype(ELEMENT_TYPES[to]),
    "Concat": _concat,
    "Div": _broadcasting(_divide),
    "Exp": lambda x: np.exp(x),
    "Expand": _expand,
    "Gemm": _gemm,
    "Identity": lambda x: x,
    "LeakyRelu": lambda x, *, alpha=0.01: np.where(x < 0, alpha * x, x),
    "Log": lambda x: np.log(x),
    "MatMul": _matmul,
    "Mul": _broadcasting(np.multiply),
    "ReduceMax": _reducing(np.max),
    "ReduceMean": _reducing(np.mean),
    "ReduceSum": _reducing(np.sum),
    "Relu": lambda x: np.maximum(x, 0),
    "Reshape": _reshape,
    "Shape": lambda x, *, start=0, end=None: np.array(x.shape[start:end], np.int64),
    "Sigmoid": lambda x: np.exp(-np.logaddexp(0, -x)),
    "Softmax": _softmax,
    "Softplus": lambda x: np.logaddexp(0, x),
    "Squeeze": lambda x, axes=None: np.squeeze(x, _axes(axes)),
    "Sub": _broadcasting(np.subtract),
    "Tanh": lambda x: np.tanh(x),
    "Transpose": lambda x, *, perm=None: np.transpose(x, perm),
    "Unsqueeze": lambda x, axes: np.expand_dims(x, _axes(axes) or ()),
}
