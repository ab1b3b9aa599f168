"""Runs a model's graph: on onnxruntime where that is installed, and through numpy elsewhere."""

import logging
import math
import os
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from burstwatch.models.file import ModelError, ModelFile
from burstwatch.models.graph import MAX_VALUES_AT_ONCE
from burstwatch.models.operators import Tensor

Runtime = Literal["auto", "onnxruntime", "numpy"]

# Rows go through in chunks whose results hold about this many values, which bounds memory and suits the cache.
_CHUNK_VALUES = 1 << 19
_TRIAL_ROWS = 2
_FATAL_ONLY = 4  # onnxruntime's log level: its errors reach us as exceptions.

_log = logging.getLogger(__name__)


class Network:
    """A file's graph as a function from float32 arrays, one row a sample, to another.

    `runtime` names what runs it. `input_shapes` and `output_shape` are those of one row.
    """

    def __init__(self, file: ModelFile, runtime: Runtime = "auto") -> None:
        if runtime not in ("auto", "onnxruntime", "numpy"):
            raise ValueError(f"runtime must be 'auto', 'onnxruntime' or 'numpy', not {runtime!r}")
        self.input_shapes = tuple(file.graph.inputs.values())
        # The trial goes through numpy on every host: it checks each result's size first, and onnxruntime does not.
        with file.checking():
            if _TRIAL_ROWS * sum(map(math.prod, self.input_shapes)) > MAX_VALUES_AT_ONCE:
                raise ValueError("its inputs are too large")
            trial = [np.ones((_TRIAL_ROWS, *shape), np.float32) for shape in self.input_shapes]
            results = dict(file.graph.steps(trial))
            output = results[file.graph.output]
            if output.dtype != np.float32 or output.shape[:1] != (_TRIAL_ROWS,) or not output.size:
                raise ValueError("its output is not a row of float32 for each row of input")
        self.output_shape: tuple[int, ...] = output.shape[1:]
        self._chunk = max(1, _CHUNK_VALUES * _TRIAL_ROWS // sum(result.size for result in results.values()))
        self._evaluate: Callable[[Sequence[Tensor]], Tensor] = file.graph.evaluate
        self.runtime = "numpy"
        if runtime != "numpy":
            self._try_onnxruntime(file, trial, required=runtime == "onnxruntime")

    def __call__(self, *inputs: ArrayLike) -> Tensor:
        """The output for the graph's inputs, in their order."""
        arrays = [np.ascontiguousarray(values, np.float32) for values in inputs]
        rows = len(arrays[0])
        if [array.shape for array in arrays] != [(rows, *shape) for shape in self.input_shapes]:
            raise ValueError(f"the model takes rows of shape {self.input_shapes}")
        output = np.empty((rows, *self.output_shape), np.float32)
        for start in range(0, rows, self._chunk):
            chunk = slice(start, start + self._chunk)
            output[chunk] = self._evaluate([array[chunk] for array in arrays])
        return output

    def _try_onnxruntime(self, file: ModelFile, trial: Sequence[Tensor], *, required: bool) -> None:
        try:
            evaluate = _session(file)
            evaluate(trial)
        except Exception as error:  # onnxruntime's exceptions share no narrower base.
            if required:
                raise ModelError(f"{file.name}: onnxruntime cannot run it: {error}") from None
            if not isinstance(error, ImportError):
                _log.warning("%s: onnxruntime cannot run it, so numpy does: %s", file.name, error)
        else:
            self._evaluate, self.runtime = evaluate, "onnxruntime"


def _session(file: ModelFile) -> Callable[[Sequence[Tensor]], Tensor]:
    # Its official builds report usage to their maker, and keep a device id, from the moment of the import.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime  # About 28 MB, and absent on most routers.

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.add_session_config_entry("session.inter_op.allow_spinning", "0")
    options.enable_cpu_mem_arena = False  # An arena never gives back its peak.
    options.log_severity_level = _FATAL_ONLY
    session = onnxruntime.InferenceSession(file.raw, options, providers=["CPUExecutionProvider"], enable_fallback=False)
    names, output = list(file.graph.inputs), [file.graph.output]

    def evaluate(inputs: Sequence[Tensor]) -> Tensor:
        result: Tensor = session.run(output, dict(zip(names, inputs, strict=True)))[0]
        return result

    return evaluate
