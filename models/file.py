"""A model's one file: a standard ONNX graph, with everything else that it needs in the metadata.

The key `burstwatch` holds JSON: the format's version, the model's kind, its facts, and the type and shape of each
array. `burstwatch.array.NAME` holds an array's little-endian bytes in base64, and `burstwatch.sha256` a digest of
all these and the graph, since a flipped bit in a weight would otherwise pass unseen.
"""

import base64
import hashlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any, Self

import numpy as np

from burstwatch.config.errors import InputError
from burstwatch.models.graph import Graph
from burstwatch.models.operators import OPSET, Tensor
from burstwatch.models.protobuf import Message

FORMAT_VERSION = 1
MAX_MODEL_BYTES = 16 << 20

_HEADER, _DIGEST, _ARRAY = "burstwatch", "burstwatch.sha256", "burstwatch.array."
_ARRAY_TYPES = ("f4", "f8", "i4", "i8", "u8")

# Field numbers, from onnx.proto.
_Model = IntEnum("_Model", {"GRAPH": 7, "OPSET": 8, "METADATA": 14, "FUNCTION": 25})
_KEY, _VALUE = 1, 2


class ModelError(InputError, ValueError):
    """A model file cannot be used. The message names it, and says why."""


@dataclass(frozen=True, eq=False)
class ModelFile:
    """A file that has been read and found whole. `digest` is the SHA-256 of its bytes."""

    name: str
    digest: str
    kind: str
    facts: dict[str, Any] = field(repr=False)
    arrays: dict[str, Tensor] = field(repr=False)
    graph: Graph = field(repr=False)
    raw: bytes = field(repr=False)

    @classmethod
    def read(cls, path: str | os.PathLike[str], kind: str | None = None) -> Self:
        """Read the model at `path`, which must be of `kind` if that is given."""
        try:
            with Path(path).open("rb") as file:
                raw = file.read(MAX_MODEL_BYTES + 1)
        except OSError as error:
            raise ModelError(f"{path}: {error.strerror}") from None
        return cls.parse(raw, os.fspath(path), kind)

    @classmethod
    def parse(cls, raw: bytes, name: str, kind: str | None = None) -> Self:
        """Read a model's bytes. Errors call it `name`."""
        if len(raw) > MAX_MODEL_BYTES:
            raise ModelError(f"{name}: larger than {MAX_MODEL_BYTES >> 20} MiB, the limit for a model")
        with _explained(name, "not an ONNX file, or a damaged one"):
            model = Message(raw)
            graph = model.blob(_Model.GRAPH)
            if not graph:
                raise ValueError("it holds no graph")
            entries = {entry.text(_KEY): entry.text(_VALUE) for entry in model.messages(_Model.METADATA)}
        if _HEADER not in entries:
            raise ModelError(f"{name}: an ONNX file without burstwatch's metadata; make one with burstwatch-export")
        with _explained(name, "not a usable model"):
            header = json.loads(entries[_HEADER])
            if header["version"] != FORMAT_VERSION:
                raise ValueError(
                    f"its format is version {header['version']!r:.20}, and this release reads {FORMAT_VERSION}"
                )
            if entries.get(_DIGEST) != _digest(graph, entries):
                raise ValueError("its checksum is wrong, so it was damaged or edited after the export")
            opsets = {opset.text(_KEY): opset.integer(_VALUE) for opset in model.messages(_Model.OPSET)}
            if opsets.get("") != OPSET or _Model.FUNCTION in model:
                raise ValueError(f"it does not keep to ONNX operator set {OPSET}")
            if kind not in (None, header["kind"]):
                raise ValueError(f"it is for {header['kind']!s:.20}, and one for {kind} is needed here")
            arrays = {key: _array(entries[_ARRAY + key], **layout) for key, layout in header["arrays"].items()}
            digest = hashlib.sha256(raw).hexdigest()
            return cls(name, digest, str(header["kind"]), dict(header["facts"]), arrays, Graph.parse(graph), raw)

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Within this, a fact or an array that is missing or unfit becomes a ModelError."""
        with _explained(self.name, "not a usable model"):
            yield


def metadata(graph: bytes, kind: str, facts: Mapping[str, Any], arrays: Mapping[str, Tensor]) -> dict[str, str]:
    """The metadata entries that make a model of the serialized `graph`."""
    layouts = {key: {"kind": array.dtype.str[1:], "shape": array.shape} for key, array in arrays.items()}
    header = {"version": FORMAT_VERSION, "kind": kind, "facts": dict(facts), "arrays": layouts}
    entries = {_HEADER: json.dumps(header, allow_nan=False)}
    for key, array in arrays.items():
        entries[_ARRAY + key] = base64.b64encode(array.astype(array.dtype.newbyteorder("<")).tobytes()).decode()
    return {**entries, _DIGEST: _digest(graph, entries)}


def _digest(graph: bytes | memoryview, entries: Mapping[str, str]) -> str:
    digest = hashlib.sha256(graph)
    for key in sorted(entries):
        if key == _HEADER or key.startswith(_ARRAY):
            digest.update(f"\0{key}\0{entries[key]}".encode())
    return digest.hexdigest()


def _array(text: str, kind: str, shape: list[int]) -> Tensor:
    if kind not in _ARRAY_TYPES:
        raise ValueError("an array has an unsupported type")
    array = np.frombuffer(base64.b64decode(text, validate=True), f"<{kind}").astype(kind)
    if array.size != math.prod(shape) or not np.isfinite(array).all():
        raise ValueError("an array has the wrong size, or values that are not finite")
    return array.reshape(shape)


@contextmanager
def _explained(name: str, verdict: str) -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    except KeyError as error:
        raise ModelError(f"{name}: {verdict}: it lacks {error}") from None
    except (ValueError, TypeError, IndexError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ModelError(f"{name}: {verdict}: {error}") from None
