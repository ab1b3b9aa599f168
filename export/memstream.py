"""Trains MemStream on a table's rows, or anew on a running model's memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from burstwatch.config.errors import InputError
from burstwatch.export.encoders import EPOCHS, Encoder, Method, train_encoder
from burstwatch.export.onnx_file import Exported, export_model
from burstwatch.export.table import Table
from burstwatch.models.memstream import KIND, MemStream, Options
from burstwatch.models.operators import Tensor
from burstwatch.models.scaling import Scaling
from burstwatch.models.schema import MAX_MAGNITUDE, Schema

LEAST_ROWS = 20
MEMORY = 2048
# A wide table gets a shorter memory, which keeps the file within its limit.
MEMORY_VALUES = 1 << 19
REDUCED_DIMENSIONS = 8
# One row in so many is held out, up to a number that fixes the quantiles well enough.
HELD_OUT_EVERY, MOST_HELD_OUT = 5, 8192
# The shares of held-out normal rows that are under β and under the alarm level. Where the data stands still, few
# records should join the memory: a long run of one kind would push out all the others.
BETA_QUANTILE, ALARM_QUANTILE = 0.03, 0.99
# Where it drifts, β is this many times the alarm level: a memory that falls behind never catches up.
DRIFTING_BETA = 1.5
# A table drifts if its last rows lie this many times further from its first than those lie from each other.
DRIFT_RATIO, DRIFT_LEAST_ROWS, DRIFT_SAMPLE = 4, 100, 256


@dataclass(frozen=True)
class Recipe:
    """How to train. Each None is chosen from the data. `options` override the `Options` that the file sets."""

    encoder: Method = "autoencoder"
    memory: int | None = None
    dimensions: int | None = None
    epochs: int = EPOCHS
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)

    def train(self, scaled: Tensor, labels: Tensor | None = None) -> Encoder:
        """An encoder for these rows."""
        usual = 2 * scaled.shape[1] if self.encoder == "autoencoder" else REDUCED_DIMENSIONS
        dimensions = self.dimensions or usual
        return train_encoder(self.encoder, scaled, dimensions, labels=labels, epochs=self.epochs, seed=self.seed)


@dataclass(frozen=True)
class Trained:
    """A checked file, and what the report shows of it.

    `scores` are those of held-out rows, by kind. `usual` is each host's highest level, in the features' own units.
    """

    exported: Exported
    encoder: Encoder
    options: Options
    facts: dict[str, str]
    scores: dict[str, Tensor]
    warnings: tuple[str, ...] = ()
    usual: dict[str, Tensor] = field(default_factory=dict)


def train_on_table(table: Table, recipe: Recipe) -> Trained:
    """Fill the memory with normal rows, and set β and the alarm level by other normal rows."""
    rng = np.random.default_rng(recipe.seed)
    normal, odd = (rng.permutation(np.flatnonzero(rows)) for rows in (~table.anomalous, table.anomalous))
    if len(normal) < LEAST_ROWS:
        raise InputError(f"{table.name}: too little data: {len(normal)} normal rows, and training needs {LEAST_ROWS}")
    if recipe.encoder == "ib" and not len(odd):
        raise InputError(
            f"{table.name}: --encoder ib needs labelled rows of both kinds; name their column with --label"
        )
    most = len(normal) - len(normal) // HELD_OUT_EVERY
    if recipe.memory and recipe.memory > most:
        raise InputError(f"{table.name}: too little data for --memory {recipe.memory}: its normal rows allow {most}")
    size = recipe.memory or min(most, MEMORY, MEMORY_VALUES // table.schema.width)
    taught = min(size, (len(odd) + 1) // 2) if recipe.encoder == "ib" else 0
    held = min(len(normal) - size, MOST_HELD_OUT)
    if drifting := _drifts(table, rng):  # The memory then starts from the latest rows.
        normal = np.roll(np.sort(normal), size + held)
    rows, held_out = table.inputs(np.sort(normal[:size])), table.inputs(normal[size : size + held])
    if not np.ptp(np.vstack([rows, held_out]), axis=0).any():
        raise InputError(f"{table.name}: its normal rows are all the same, so there is nothing to learn")
    anomalies = table.inputs(odd[:taught]), table.inputs(odd[taught:][:MOST_HELD_OUT])
    memory = np.vstack([rows, held_out])[-size:] if drifting else rows
    trained = _fit(table.schema, rows, held_out, recipe, *anomalies, memory, drifting=drifting)
    return replace(trained, facts={"Trained on": f"{table.name}, {len(normal):,} normal rows"} | trained.facts)


def retrain(model: MemStream, recipe: Recipe) -> Trained:
    """A new encoder for what a model's memory holds now. The memory keeps its size, and the model its options."""
    rows = model.memory
    if recipe.encoder == "ib" or len(rows) < HELD_OUT_EVERY:
        raise InputError(f"retraining needs a memory of {HELD_OUT_EVERY} rows or more, and has no labels for ib")
    held = np.arange(len(rows)) % HELD_OUT_EVERY == HELD_OUT_EVERY - 1
    kept = {name: value for name, value in vars(model.options).items() if name not in ("beta", "alarm")}
    recipe = replace(recipe, options=kept | dict(recipe.options))
    trained = _fit(model.schema, rows[~held], rows[held], recipe, rows[:0], rows[:0], rows)
    return replace(trained, facts={"Trained on": f"a memory that took in {model.updates:,} records"} | trained.facts)


def export(model: MemStream, encoder: Encoder, examples: Tensor, recipe: Recipe, **more: Any) -> Exported:
    """The model as a file, checked on scaled examples. `more` may hold further `facts` and `arrays`."""
    facts, arrays = model.contents()
    return export_model(
        encoder.module,
        {"records": examples},
        kind=KIND,
        facts=facts | {"encoder": recipe.encoder} | more.get("facts", {}),
        arrays=arrays | more.get("arrays", {}),
        graph=encoder.graph(model.schema.width),
    )


def _drifts(table: Table, rng: np.random.Generator) -> bool:
    normal = np.flatnonzero(~table.anomalous)
    if len(normal) < DRIFT_LEAST_ROWS:
        return False
    quarters = np.array_split(normal, 4)
    early, late = (table.inputs(rng.permutation(rows)[: 2 * DRIFT_SAMPLE]) for rows in (quarters[0], quarters[-1]))
    scaling = Scaling.estimate(np.vstack([early, late]))
    first = MemStream(np.asarray, early[::2], Options(0), scaling=scaling)
    # Where most rows are copies of others, distances say nothing of a drift.
    return bool(np.median(first.score(late)) > DRIFT_RATIO * np.median(first.score(early[1::2])) > 0)


def _fit(
    schema: Schema,
    rows: Tensor,
    held_out: Tensor,
    recipe: Recipe,
    taught: Tensor,
    untaught: Tensor,
    memory: Tensor,
    drifting: bool = False,
) -> Trained:
    both = np.vstack([rows, held_out])
    # A memory of records that are alike would otherwise shrink the scales, until every other record is odd.
    least_spread = Scaling.estimate(both).spread
    scaling = Scaling.estimate(rows, least_spread)
    encoder = recipe.train(scaling(np.vstack([rows, taught])), np.arange(len(rows) + len(taught)) >= len(rows))
    options = Options(**{"beta": 0, "seed": recipe.seed, **recipe.options})
    trial = replace(options, beta=MAX_MAGNITUDE)
    plain = MemStream(encoder, rows, trial, scaling=scaling, least_spread=least_spread)
    scores = {"normal": (plain.observe if drifting else plain.score)(held_out), "anomalous": plain.score(untaught)}
    beta, alarm = np.quantile(scores["normal"], [BETA_QUANTILE, ALARM_QUANTILE]).tolist()
    beta = DRIFTING_BETA * alarm if drifting else beta
    options = replace(options, **{"beta": beta, "alarm": alarm, **recipe.options})
    if drifting:  # The first memory's codes would otherwise be made for a scaling that the stream has left behind.
        scaling = Scaling.estimate(memory, least_spread)
    model = MemStream(encoder, memory, options, schema=schema, scaling=scaling, least_spread=least_spread)
    categorical = sum(bool(feature.categories) for feature in schema.features)
    facts = {
        "Columns": f"{len(schema.features) - categorical} numeric and {categorical} categorical: {schema.width} inputs",
        "Memory": f"{len(memory):,} rows, and {len(held_out):,} held out" + "; the data drifts" * drifting,
    }
    if len(untaught):
        facts["Anomalies"] = (
            f"{np.mean(scores['anomalous'] > alarm):.0%} of the labelled ones are above the alarm level"
        )
    return Trained(export(model, encoder, scaling(both), recipe), encoder, options, facts, scores)
