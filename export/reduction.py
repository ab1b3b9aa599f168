"""Trains a reduction of a table's numeric columns, to put in front of MStream."""

from dataclasses import replace

import numpy as np

from burstwatch.config.errors import InputError
from burstwatch.export.encoders import Encoder
from burstwatch.export.memstream import LEAST_ROWS, Recipe
from burstwatch.export.onnx_file import Exported, export_model
from burstwatch.export.table import Table
from burstwatch.models.reduction import KIND, numeric_part
from burstwatch.models.scaling import Scaling

DIMENSIONS = 12
ROWS = 4096


def train_reduction(table: Table, recipe: Recipe) -> tuple[Exported, Encoder]:
    """Train on `recipe.memory` rows, drawn at random. MStream meets both kinds of row, so both are used."""
    columns = [cells for each, cells in zip(table.schema.features, table.columns, strict=True) if not each.categories]
    if not columns:
        raise InputError(f"{table.name}: it has no numeric column to reduce")
    if len(table) < LEAST_ROWS:
        raise InputError(f"{table.name}: too little data: {len(table)} rows, and training needs {LEAST_ROWS}")
    order = np.random.default_rng(recipe.seed).permutation(len(table))
    chosen = order[: recipe.memory or ROWS]
    if recipe.encoder == "ib":
        kinds = [order[table.anomalous[order] == kind][: (len(chosen) + 1) // 2] for kind in (False, True)]
        if not all(map(len, kinds)):
            raise InputError(
                f"{table.name}: --encoder ib needs labelled rows of both kinds; name their column with --label"
            )
        chosen = np.concatenate(kinds)
    rows = numeric_part(table.schema).inputs([cells[chosen] for cells in columns])
    scaling = Scaling.estimate(rows)
    recipe = replace(recipe, dimensions=recipe.dimensions or min(DIMENSIONS, len(columns)))
    encoder = recipe.train(scaling(rows), table.anomalous[chosen])
    facts = {"schema": table.schema.to_facts(), "encoder": recipe.encoder}
    graph = encoder.graph(len(columns))
    examples = {"records": scaling(rows)}
    return export_model(encoder.module, examples, kind=KIND, facts=facts, arrays=vars(scaling), graph=graph), encoder
