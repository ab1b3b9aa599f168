"""MemStream on NSL-KDD with a memory of 2,048, against two record-by-record loops. About a CPU-minute."""

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from benchmarks.measure import cpu_seconds, parser_with_data, print_table
from benchmarks.memstream_data import SETS, as_published, load, records
from burstwatch.models import MemStream

# The loops are timed on so many rows from all over the stream.
LOOP_ROWS = 2000


def numpy_loop(rows, weight, bias, memory, mean, factor, beta):
    """Encode, and scan the memory. It is spared the parsing, and the scaling's updates."""
    memory, updates = memory.copy(), 0
    for row in rows:
        code = np.tanh(weight @ ((row - mean) * factor) + bias)
        if np.abs(memory - code).sum(axis=1).min() <= beta:
            memory[updates % len(memory)], updates = code, updates + 1


@torch.no_grad()
def torch_loop(rows, weight, bias, memory, mean, factor, beta):
    """The same in torch."""
    rows, weight, bias, memory, mean, factor = map(torch.tensor, (rows, weight, bias, memory, mean, factor))
    updates = 0
    for row in rows:
        code = torch.tanh(torch.nn.functional.linear((row - mean) * factor, weight, bias))
        if torch.linalg.vector_norm(memory - code, ord=1, dim=1).min() <= beta:
            memory[updates % len(memory)], updates = code, updates + 1


def main() -> None:
    data = parser_with_data(__doc__).parse_args().data
    spec, table = SETS["NSL-KDD"], load(data, "NSL-KDD")
    file = as_published(table, spec, 0)
    state = MemStream.from_file(file).state()
    sample = table.inputs(np.linspace(0, len(table) - 1, LOOP_ROWS).astype(int))
    arrays = (sample, *file.graph.constants.values(), state["codes"], state["mean"], state["factor"])
    given = [array.astype(np.float32) for array in arrays]
    torch.set_num_threads(1)
    with threadpool_limits(1):
        loops = [
            cpu_seconds(lambda loop=loop: loop(*given, spec.beta)) / LOOP_ROWS for loop in (numpy_loop, torch_loop)
        ]
        rows = [
            [name, f"{1e6 * each:.0f}", "", "", ""]
            for name, each in zip(("numpy loop", "torch loop"), loops, strict=True)
        ]
        for name, options in {
            "MemStream": {"rescale_every": None},
            "MemStream without onnxruntime": {"rescale_every": None, "runtime": "numpy"},
            "MemStream, rescale_every=1": {},
        }.items():
            model = MemStream.from_file(file, **options)
            each = cpu_seconds(lambda model=model: model.observe(records(table)), repeats=1) / len(table)
            verdict = "" if not options else "ok" if loops[0] >= 5 * each and loops[1] >= 15 * each else "MISSED"
            rows.append([name, f"{1e6 * each:.1f}", *(f"{loop / each:.1f}" for loop in loops), verdict])
    print_table(["", "µs a record", "× numpy (target 5)", "× torch (target 15)", "verdict"], rows)


if __name__ == "__main__":
    main()
