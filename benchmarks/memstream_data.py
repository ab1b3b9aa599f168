"""The data sets of MemStream's table, and the two ways of training on them."""

import functools
import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.measure import auc, data_file
from burstwatch.export.encoders import Method
from burstwatch.export.memstream import DRIFT_LEAST_ROWS, HELD_OUT_EVERY, Recipe, export, train_on_table
from burstwatch.export.table import Roles, Table, load_table
from burstwatch.models import MemStream, Options
from burstwatch.models.file import ModelFile
from burstwatch.models.scaling import Scaling

# The published number of epochs. A memory of this many rows gets the trainer's default, at a tenth of the cost.
EPOCHS, LARGE_MEMORY = 5000, 2048


@dataclass(frozen=True)
class DataSet:
    """The memory and β are the thesis's. `authors` is what their own program gave on this file."""

    file: str
    memory: int
    beta: float
    thesis: float
    authors: float | None = None
    large: bool = False
    encoder: Method = "autoencoder"


SETS = {
    "NSL-KDD": DataSet("nsl-kdd-train.csv.gz", 2048, 0.1, 0.978, 0.977, large=True),
    "KDD99": DataSet("kddcup99-10pct.csv.gz", 256, 1, 0.980, large=True),
    "ionosphere": DataSet("odds/ionosphere.csv.gz", 4, 0.001, 0.821, 0.823),
    "cardio": DataSet("odds/cardio.csv.gz", 64, 1, 0.884, 0.870),
    "satellite": DataSet("odds/satellite.csv.gz", 32, 0.01, 0.727, 0.721),
    "satimage-2": DataSet("odds/satimage-2.csv.gz", 256, 10, 0.991, 0.995),
    "mammography": DataSet("odds/mammography.csv.gz", 128, 0.1, 0.894, 0.902),
    "pima": DataSet("odds/pima.csv.gz", 64, 0.001, 0.742, 0.741),
    "cover": DataSet("odds/cover.csv.gz", 2048, 0.0001, 0.952, 0.952, large=True),
    "synthetic drift": DataSet("memstream-syn.csv.gz", 16, 1, 0.955, 0.955, encoder="identity"),
}


@functools.lru_cache(maxsize=2)
def load(data: Path, name: str) -> Table:
    """As published, KDD99's rarer class, the normal traffic, counts as the anomaly."""
    logging.getLogger("burstwatch").setLevel(logging.ERROR)
    roles = Roles(ignore=("difficulty",) if name == "NSL-KDD" else ())
    table = load_table([str(data_file(data, SETS[name].file))], roles)
    return replace(table, anomalous=~table.anomalous) if name == "KDD99" else table


def part(table: Table, rows: np.ndarray) -> Table:
    return replace(table, columns=[cells[rows] for cells in table.columns], anomalous=table.anomalous[rows])


def records(table: Table) -> dict[str, np.ndarray]:
    return dict(zip(table.schema.names, table.columns, strict=True))


def area(table: Table, file: ModelFile, **options: object) -> float:
    """ROC-AUC of a model file over a table's rows, in order."""
    return auc(table.anomalous, MemStream.from_file(file, **options).observe(records(table)))


def as_published(table: Table, spec: DataSet, seed: int, method: Method | None = None, poison: bool = False):
    """A model file whose memory is the first normal rows. `poison` puts the first anomaly in the place of one."""
    method = method or spec.encoder
    first = [np.flatnonzero(table.anomalous == kind)[: spec.memory] for kind in (False, True)]
    rows = table.inputs(first[0])
    epochs = EPOCHS if spec.memory < LARGE_MEMORY else Recipe.epochs
    scaling, recipe = Scaling.estimate(rows), Recipe(method, epochs=epochs, seed=seed)
    taught = np.concatenate(first if method == "ib" else first[:1])
    encoder = recipe.train(scaling(table.inputs(taught)), table.anomalous[taught])
    if poison:
        rows[-1:] = table.inputs(first[1][:1])
    model = MemStream(encoder, rows, Options(spec.beta, rescale_every=1), schema=table.schema, scaling=scaling)
    return export(model, encoder, scaling(rows), recipe).file


def untuned(table: Table, spec: DataSet, seed: int) -> float:
    """ROC-AUC of what `burstwatch-export` makes of the first normal rows, over all the other rows."""
    count = max(spec.memory + spec.memory // (HELD_OUT_EVERY - 1), DRIFT_LEAST_ROWS)
    taught = np.flatnonzero(~table.anomalous)[:count]
    trained = train_on_table(part(table, taught), Recipe(memory=spec.memory, seed=seed))
    return area(part(table, np.delete(np.arange(len(table)), taught)), trained.exported.file)
