"""Model files, the agent's state, saved sketches and recordings.

Their checksums would stop nearly every mutation at the door. So a model's digest is made right again, and an input
that is no archive is taken as a list of edits to the arrays inside a sound one.
"""

import contextlib
import functools
import io
import json
import re
import struct
import tempfile
from pathlib import Path

import numpy as np
import onnx

from burstwatch import sketches
from burstwatch.agent.addresses import from_ipv4
from burstwatch.agent.behaviour.model import check_model
from burstwatch.agent.behaviour.recording import HostRecorder, Recording
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.flows import PACKET, SYN, TCP, Flows
from burstwatch.agent.service.state import Saved, read_state, write_state
from burstwatch.config.detect import DetectSettings
from burstwatch.config.errors import InputError
from burstwatch.models import ExGan, MemStream, ModelError, Options, Reduction
from burstwatch.models.file import ModelFile, metadata
from burstwatch.models.file import _digest as digest
from burstwatch.models.operators import OPSET
from burstwatch.models.protobuf import Message
from tests.captures import NOW
from tests.fuzz.target import target

_ZIP = b"PK"
_EDIT = struct.Struct("<BBHB")  # Which array, what to do, where, and with which value.
_NO_EDIT = _EDIT.pack(0, 0, 0, 0) * 3
_NUMBERS = (0, -1, 1, 2**31, 2**62, -(2**62), 0.5, 1e300, np.inf, np.nan)
_JSON_VALUES = (*map(json.dumps, _NUMBERS), "null", "true", '""', '"x"', "[]", "[[]]", "{}", "[" * 2000)
_JSON_SCALAR = re.compile(r'"[^"]*"|-?\d[\d.e+-]*|null|true|false|\[\]')
_GRAPH, _METADATA = 7, 14


def _edited(arrays, script):
    arrays = dict(arrays)
    for which, action, where, value in _EDIT.iter_unpack(script[: min(len(script) // _EDIT.size, 8) * _EDIT.size]):
        name = sorted(arrays)[which % len(arrays)]
        array, action = arrays[name], action % 8
        if action == 1 and len(arrays) > 1:
            del arrays[name]
        elif action == 2:
            arrays[name] = array.ravel()[: where % (array.size + 1)]
        elif action == 3:
            arrays[name] = np.zeros(array.shape if where % 2 else (), ("?", "u1", "i8", "f4", "U1", "c8")[value % 6])
        elif action > 3 and array.tobytes()[:2] == b'{"':
            text = array.tobytes().decode("latin-1")
            spans = [match.span() for match in _JSON_SCALAR.finditer(text)] or [(0, 0)]
            start, end = spans[where % len(spans)]
            text = text[:start] + _JSON_VALUES[value % len(_JSON_VALUES)] + text[end:]
            arrays[name] = np.frombuffer(text.encode("latin-1"), np.uint8)
        elif action > 3 and array.size:
            arrays[name] = array.copy()
            with np.errstate(all="ignore"):
                arrays[name].flat[where % array.size] = np.array(_NUMBERS[value % len(_NUMBERS)]).astype(array.dtype)
    return arrays


def _archive(arrays):
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file.getvalue()


@contextlib.contextmanager
def _on_disk(data):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        path.write_bytes(data)
        yield path


def _traffic(seconds, rate):
    time = NOW + np.arange(seconds * rate) / rate
    ends = {"src": from_ipv4(np.full(len(time), 0x0A000002)), "dst": from_ipv4(np.full(len(time), 0xC0000201))}
    return Flows.of(time, **ends, sport=np.arange(len(time)), dport=80, proto=TCP, flags=SYN, traits=PACKET, bytes=40)


def _models():
    def rows(name):
        return [onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["n", 2])]

    nodes = [onnx.helper.make_node("Gemm", ["x", "w"], ["h"], transB=1), onnx.helper.make_node("Tanh", ["h"], ["y"])]
    weights = [onnx.numpy_helper.from_array(np.eye(2, dtype=np.float32), "w")]
    graph = onnx.helper.make_graph(nodes, "encoder", rows("x"), rows("y"), weights)
    contents, seeds = MemStream(np.tanh, [[1, 10], [2, 30], [3, 20]], Options(beta=0.5)).contents(), []
    for kind in ("memstream", "mstream"):
        made = onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", OPSET)], ir_version=9)
        onnx.helper.set_model_props(made, metadata(graph.SerializeToString(), kind, *contents))
        seeds.append(made.SerializeToString())
    return seeds + [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.onnx"))]


def _resealed(data):
    with contextlib.suppress(ValueError, KeyError):
        parsed = Message(data)
        entries = {entry.text(1): entry.text(2) for entry in parsed.messages(_METADATA)}
        if len(old := entries["burstwatch.sha256"].encode()) == 64:
            return data.replace(old, digest(parsed.blob(_GRAPH), entries).encode())
    return data


@target(_models, ModelError)
def model(data):
    file = ModelFile.parse(_resealed(data), "input")
    if file.kind == "exgan":
        ExGan(file, "numpy")
    elif file.kind == "mstream":
        Reduction(file, "numpy")
    elif "hosts" in file.facts:
        check_model(file.raw, "input", runtime="numpy")
    else:
        MemStream.from_file(file, runtime="numpy")


@functools.cache
def _learnt():
    """With an open incident and an exception."""
    pipeline = Pipeline()
    (opened, *_) = pipeline.feed(_traffic(5, 3000))
    pipeline.feedback(opened, "normal")
    return pipeline.state()


def _states():
    with _on_disk(b"") as path:
        write_state(path, Saved(0, "b 1", {"detector": {name: _learnt()[name] for name in ("text", "clock")}}))
        return [path.read_bytes(), _NO_EDIT]


@target(_states, ValueError)
def state(data):
    if data.startswith(_ZIP):
        with _on_disk(data) as path:
            arrays = _learnt() | dict(read_state(path).parts.get("detector", {}))
    else:
        arrays = _edited(_learnt(), data)
    Pipeline().restore(arrays)


@functools.cache
def _sketches():
    small = {"SpotLight": {"dimensions": 2, "trees": 2, "sample": 4}, "MidasAlarm": {}}
    made = [getattr(sketches, name)(**small.get(name, {"buckets": 4})) for name in sketches.__all__]
    for detector in made:
        if hasattr(detector, "observe"):
            detector.observe([1, 2], [3, 4], [1, 2])
    return [(type(detector), detector.state()) for detector in made]


def _saved_sketches():
    return [_archive(sketches.MidasR(buckets=4).state()), *(bytes([n]) + _NO_EDIT for n in range(len(_sketches())))]


@target(_saved_sketches, ValueError)
def sketch(data):
    if data.startswith(_ZIP):
        sketches.MidasR.load(io.BytesIO(data))
    else:
        kind, arrays = _sketches()[sum(data[:1]) % len(_sketches())]
        kind.from_state(_edited(arrays, data[1:]))


@functools.cache
def _recorded():
    recorder = HostRecorder(DetectSettings())
    recorder.on_flows(_traffic(200, 1))
    recorder.on_end()
    return recorder.recording().arrays()


@target(lambda: [_archive(_recorded()), _NO_EDIT], InputError)
def recording(data):
    with _on_disk(data if data.startswith(_ZIP) else _archive(_edited(_recorded(), data))) as path:
        Recording.read(path)
