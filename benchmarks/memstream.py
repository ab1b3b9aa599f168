"""MemStream's table of ROC-AUC, and the experiments on drift, poisoning, encoders, replacement and MStream.

It trains some sixty small models and scores eight million records: 10 to 20 CPU-minutes. `--only` picks parts.
"""

import statistics
from pathlib import Path

import numpy as np
from river.anomaly import HalfSpaceTrees

from benchmarks.measure import auc, data_file, parser_with_data, print_table
from benchmarks.memstream_data import SETS, area, as_published, load, part, records, untuned
from burstwatch.export.memstream import Recipe
from burstwatch.export.reduction import train_reduction
from burstwatch.export.table import Roles, Table, load_table
from burstwatch.models import MemStream, Options, Reduction
from burstwatch.sketches import MStream

TOLERANCE = 0.015
SEEDS, LARGE_SEEDS = range(5), range(1)
_ROWS_AT_ONCE = 10_000


def half_space_trees(table: Table) -> float:
    """River's defaults. It needs values from 0 to 1, and is given each column's true range."""
    blocks = np.array_split(np.arange(len(table)), -(-len(table) // _ROWS_AT_ONCE))
    ranges = np.vstack([[rows.min(axis=0), rows.max(axis=0)] for rows in map(table.inputs, blocks)])
    low, span = ranges.min(axis=0), np.maximum(np.ptp(ranges, axis=0), 1e-12)
    trees, scores = HalfSpaceTrees(seed=0), []
    for block in blocks:
        for row in ((table.inputs(block) - low) / span).tolist():
            record = dict(enumerate(row))
            scores.append(trees.score_one(record))
            trees.learn_one(record)
    return auc(table.anomalous, scores)


def accuracy(data: Path, names: list[str]) -> None:
    rows = []
    for name in names:
        spec, table = SETS[name], load(data, name)
        seeds = LARGE_SEEDS if spec.large else SEEDS
        ours = statistics.median(area(table, as_published(table, spec, seed)) for seed in seeds)
        alone = statistics.median(untuned(table, spec, seed) for seed in seeds)
        verdict = "ok" if ours >= min(spec.thesis, spec.authors or 1) - TOLERANCE else "MISSED"
        published = [f"{figure:.3f}" if figure else "" for figure in (spec.thesis, spec.authors)]
        figures = [f"{ours:.3f}", verdict, f"{alone:.3f}", f"{half_space_trees(table):.3f}"]
        rows.append([name, f"{spec.memory}, {spec.beta:g}", *published, *figures])
    header = ["data", "memory, β", "thesis", "authors' code", "ours", f"within {TOLERANCE}"]
    print_table([*header, "rows left out, own β", "HalfSpaceTrees"], rows)


def drift(_: Path) -> None:
    """A signal with unit noise that changes every 2,000 records: scores just after each change, and later on."""
    step = np.arange(2000)
    stages = {
        "none": 0 * step,
        "a sine wave begins": 5 * np.sin(step / 250 * np.pi),
        "its frequency doubles": 5 * np.sin(step / 125 * np.pi),
        "the mean jumps by 3": 3 + 0 * step,
        "the mean climbs by 40": 3 + step / 50,
    }
    rng = np.random.default_rng(0)
    signal = np.concatenate(list(stages.values())) + rng.standard_normal(len(stages) * len(step))
    spikes = np.arange(len(signal)) % 100 == 50
    signal[spikes] += 6 * rng.choice([-1, 1], spikes.sum())
    first = rng.standard_normal((16, 1))
    runs = [MemStream(np.asarray, first, Options(beta, rescale_every=1)).observe(signal) for beta in (1, 0)]
    rows = [
        [name, *(f"{auc(spikes[at], scores[at]):.3f}" for scores in runs), *(f"{np.median(s[at]):.2f}" for s in runs)]
        for name, at in zip(stages, np.arange(len(signal)).reshape(len(stages), -1), strict=True)
    ]
    print_table(["drift", "AUC of spikes", "with a fixed memory", "median score", "with a fixed memory"], rows)


def poisoning(data: Path) -> None:
    table = load(data, "NSL-KDD")
    file = as_published(table, SETS["NSL-KDD"], 0, poison=True)
    thesis = {0: (0.771, 0.933), 0.25: (0.828, 0.966), 0.5: (0.848, 0.967), 1: (0.888, 0.965)}
    rows = []
    for gamma, figures in thesis.items():
        ours = [area(table, file, gamma=gamma, beta=beta, rescale_every=None) for beta in (1, 0.001)]
        rows.append([gamma, *(f"{figure:.3f}" for pair in zip(figures, ours, strict=True) for figure in pair)])
    print_table(["poisoned NSL-KDD, γ", "thesis, β = 1", "ours", "thesis, β = 0.001", "ours"], rows)


def ablations(data: Path) -> None:
    spec, table = SETS["KDD99"], load(data, "KDD99")
    file = as_published(table, spec, 0)
    runs = {
        "autoencoder, FIFO": (0.980, file, {}),
        "LRU": (0.946, file, {"replacement": "lru"}),
        "random replacement": (0.946, file, {"replacement": "random"}),
        "no updates": (0.938, file, {"beta": 0, "rescale_every": 0}),
        "identity": (0.822, as_published(table, spec, 0, "identity"), {}),
        "PCA": (0.863, as_published(table, spec, 0, "pca"), {}),
        "information bottleneck": (0.959, as_published(table, spec, 0, "ib"), {}),
    }
    rows = [[name, f"{thesis:.3f}", f"{area(table, own, **more):.3f}"] for name, (thesis, own, more) in runs.items()]
    rows.append(["rescaled every 32 records", "", f"{area(table, file, rescale_every=None):.3f}"])
    print_table(["KDD99", "thesis", "ours"], rows)


def reductions(data: Path) -> None:
    """The thesis's cut of KDD99 has 20% attacks and ours 80%, so its figures are only a guide."""
    roles = Roles(categorical=("2", "3", "4", "7", "12", "21", "22"))
    table = load_table([str(data_file(data, SETS["KDD99"].file))], roles)
    tick = 1 + np.arange(len(table)) // 1000
    taught = part(table, np.random.default_rng(0).permutation(len(table))[:256])
    rows = []
    for name, thesis in {"identity": 0.91, "pca": 0.92, "ib": 0.96, "autoencoder": 0.96}.items():
        file = train_reduction(taught, Recipe(name))[0].file
        numeric, categorical = Reduction(file).transform(records(table))
        if name == "identity":  # Plain MStream takes the columns as they are, and not standardized.
            numeric = np.column_stack([cells for cells in table.columns if cells.dtype != object])
        scores = MStream(seed=0).observe(numeric, categorical, tick)
        rows.append([name.replace("identity", "none"), f"{thesis:.2f}", f"{auc(table.anomalous, scores):.3f}"])
    print_table(["MStream's reduction, KDD99", "thesis (another cut)", "ours"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (drift, poisoning, ablations, reductions)}
    parser = parser_with_data(__doc__)
    parser.add_argument("--only", nargs="+", choices=[*SETS, *parts], default=[*SETS, *parts], metavar="PART")
    args = parser.parse_args()
    if names := [name for name in args.only if name in SETS]:
        accuracy(args.data, names)
    for name in args.only:
        if name in parts:
            parts[name](args.data)


if __name__ == "__main__":
    main()
