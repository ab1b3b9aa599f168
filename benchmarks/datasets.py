"""DARPA and KDD99, cut up as the thesis and its authors' programs do."""

import csv
import functools
import gzip
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.measure import data_file

WINDOW_TICKS = 30
ATTACK_EDGES_OF_AN_ANOMALOUS_WINDOW = 50
KDD_CATEGORICAL = [1, 2, 3, 6, 11, 20, 21]
KDD_RECORDS_PER_TICK = 1000


@dataclass(frozen=True)
class Darpa:
    """The 1998 DARPA connections as edges. A tick is the rank of the row's minute, from 1."""

    src: NDArray[np.int64]
    dst: NDArray[np.int64]
    tick: NDArray[np.int64]
    label: NDArray[np.bool_]
    neptune: NDArray[np.bool_]

    @property
    def edges(self) -> tuple[NDArray[np.int64], ...]:
        return self.src, self.dst, self.tick


@dataclass(frozen=True)
class Window:
    src: NDArray[np.int64]
    dst: NDArray[np.int64]
    attack_edges: int

    @property
    def anomalous(self) -> bool:
        return self.attack_edges >= ATTACK_EDGES_OF_AN_ANOMALOUS_WINDOW


@dataclass(frozen=True)
class Kdd:
    numeric: NDArray[np.float64]
    categorical: NDArray[np.int64]
    tick: NDArray[np.int64]
    label: NDArray[np.bool_]


@functools.cache
def load_darpa(data: Path) -> Darpa:
    with np.load(data_file(data, "darpa.npz")) as file:
        columns = [file[name].astype(np.int64) for name in ("src", "dst", "tick")]
        return Darpa(*columns, file["label"].astype(bool), file["neptune"].astype(bool))


@functools.cache
def darpa_windows(data: Path) -> list[Window]:
    darpa = load_darpa(data)
    cuts = np.flatnonzero(np.diff(darpa.tick // WINDOW_TICKS)) + 1
    columns = (np.split(column, cuts) for column in (darpa.src, darpa.dst, darpa.label))
    return [Window(src, dst, int(label.sum())) for src, dst, label in zip(*columns, strict=True)]


@functools.cache
def load_kdd(data: Path) -> Kdd:
    path = data_file(data, "kddcup99-10pct.csv.gz")
    numeric = np.loadtxt(path, delimiter=",", skiprows=1, usecols=sorted(set(range(41)) - set(KDD_CATEGORICAL)))
    codes: dict[str, int] = {}
    with gzip.open(path, "rt", newline="") as file:
        rows = csv.reader(file)
        next(rows)
        coded = np.array([[codes.setdefault(row[at], len(codes)) for at in (*KDD_CATEGORICAL, -1)] for row in rows])
    tick = np.arange(len(numeric)) // KDD_RECORDS_PER_TICK + 1
    return Kdd(numeric, coded[:, :-1], tick, coded[:, -1] != codes["normal."])
