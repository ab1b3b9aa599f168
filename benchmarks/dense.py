"""The dense-subgraph detectors, MStream and SpotLight: their rows of the accuracy table."""

import csv
import functools
import gzip
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.measure import Accuracy, auc, data_file, load_darpa
from burstwatch.sketches.anoedge_g import AnoEdgeG
from burstwatch.sketches.anoedge_l import AnoEdgeL
from burstwatch.sketches.anograph import AnoGraph, AnoGraphK
from burstwatch.sketches.mstream import MStream
from burstwatch.sketches.spotlight import SpotLight

# The protocols of the thesis and of the authors' programs.
WINDOW_TICKS = 30
ATTACK_EDGES_OF_AN_ANOMALOUS_WINDOW = 50
LABELLED_SHARE_OF_EDGES = 0.01
KDD_CATEGORICAL = [1, 2, 3, 6, 11, 20, 21]
KDD_RECORDS_PER_TICK = 1000


@dataclass(frozen=True)
class Window:
    src: NDArray[np.int64]
    dst: NDArray[np.int64]
    attack_edges: int


@dataclass(frozen=True)
class Kdd:
    numeric: NDArray[np.float64]
    categorical: NDArray[np.int64]
    tick: NDArray[np.int64]
    label: NDArray[np.bool_]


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


def accuracy_rows(data: Path) -> list[Accuracy]:
    def window_auc(scores: list[float]) -> float:
        labels = [window.attack_edges >= ATTACK_EDGES_OF_AN_ANOMALOUS_WINDOW for window in darpa_windows(data)]
        return auc(labels, scores)

    def edges(kind: type[AnoEdgeG | AnoEdgeL], seed: int) -> float:
        darpa = load_darpa(data)
        return auc(darpa.label, kind(seed=seed).observe(darpa.src, darpa.dst, darpa.tick))

    def graphs(kind: type[AnoGraph], seed: int) -> float:
        detector = kind(seed=seed)
        return window_auc([detector.score(window.src, window.dst) for window in darpa_windows(data)])

    def records(seed: int) -> float:
        kdd = load_kdd(data)
        return auc(kdd.label, MStream(seed=seed).observe(kdd.numeric, kdd.categorical, kdd.tick))

    def spotlight(labelled: float, learn_below: float | None, seed: int) -> float:
        detector, windows = SpotLight(learn_below=learn_below, seed=seed), darpa_windows(data)
        reported = np.random.default_rng(seed).binomial([window.attack_edges for window in windows], labelled) > 0
        pairs = zip(windows, reported, strict=True)
        return window_auc([detector.score(window.src, window.dst, anomalous=flag) for window, flag in pairs])

    windows, share = f"DARPA, {WINDOW_TICKS}-tick windows", LABELLED_SHARE_OF_EDGES
    labelled = f"{windows}, {share:.0%} feedback"
    return [
        Accuracy("AnoEdge-G", "DARPA", 0.970, 0.971, functools.partial(edges, AnoEdgeG)),
        Accuracy("AnoEdge-L", "DARPA", 0.964, 0.963, functools.partial(edges, AnoEdgeL)),
        Accuracy("AnoGraph", windows, 0.835, 0.837, functools.partial(graphs, AnoGraph)),
        Accuracy("AnoGraph-K", windows, 0.839, 0.840, functools.partial(graphs, AnoGraphK)),
        Accuracy("MStream", "KDD99", 0.91, 0.917, records),
        Accuracy("SpotLight", windows, 0.682, None, functools.partial(spotlight, 0, None)),
        Accuracy("SpotLight, semi-supervised", labelled, 0.831, None, functools.partial(spotlight, share, None)),
        Accuracy("SpotLight, semi-supervised +1", labelled, 0.857, None, functools.partial(spotlight, share, 1)),
    ]
