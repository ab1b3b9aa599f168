"""What the benchmarks share: the data folder, ROC-AUC, a CPU timer and table printing."""

import argparse
import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def parser_with_data(description: str | None) -> argparse.ArgumentParser:
    """A command line with `--data`: the folder of public data sets, which holds `benchmarks/` and `traffic/`."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    default = os.environ.get("BURSTWATCH_DATA")
    parser.add_argument(
        "--data", type=Path, default=default, required=not default, help="the data folder (default: $BURSTWATCH_DATA)"
    )
    return parser


def data_file(data: Path, name: str) -> Path:
    """A benchmark data set, whether `data` is the data folder or its `benchmarks/`."""
    for path in (data / "benchmarks" / name, data / name):
        if path.is_file():
            return path
    raise SystemExit(f"{data}: there is no benchmarks/{name} in this folder")


def auc(labels: ArrayLike, scores: ArrayLike) -> float:
    """ROC-AUC: the chance that an anomaly outscores a normal item, with a tie counted as half."""
    anomalous, values = np.asarray(labels, bool), np.asarray(scores)
    anomalies, normal = np.sort(values[anomalous]), np.sort(values[~anomalous])
    wins = sum(int(normal.searchsorted(anomalies, side).sum(dtype=np.int64)) for side in ("left", "right"))
    return wins / (2 * len(anomalies) * len(normal))


def cpu_seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The least CPU time that `work` takes in some runs. Unlike wall time, it holds on a busy machine."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


@dataclass(frozen=True)
class Accuracy:
    """One row of the accuracy table. `measure` takes a seed and returns a ROC-AUC."""

    method: str
    data: str
    thesis: float | None
    authors: float | None
    measure: Callable[[int], float]
    note: str = ""  # why the published figures are not reached or are only a guide, if so


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table whose columns line up."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        print("| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)) + " |")
    print(flush=True)
