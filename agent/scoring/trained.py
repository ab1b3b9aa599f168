"""Feeds blocks of rows to a trained model: MemStream, or MStream behind a reduction."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.table import Rows
from burstwatch.agent.scoring.scorers import Block, Scored
from burstwatch.config.errors import InputError
from burstwatch.models.memstream import MemStream
from burstwatch.models.reduction import Reduction
from burstwatch.models.schema import Schema


def score_memstream(model: MemStream, blocks: Iterable[Block]) -> Iterator[Scored]:
    """A score for each record."""
    for block in blocks:
        yield Scored(model.observe(_records(block, model.schema)), block.anomalous)


def score_reduced(detector: Any, reduction: Reduction, blocks: Iterable[Block]) -> Iterator[Scored]:
    """A score for each record."""
    for block in blocks:
        numeric, categorical = reduction.transform(_records(block, reduction.schema))
        yield Scored(detector.observe(numeric, categorical, block.ticks, block.weights()), block.anomalous)


def _records(block: Block, schema: Schema) -> dict[str, Column]:
    """The model's columns under its own names. An empty cell is NaN, for the model to fill in."""
    rows = block.rows
    return {
        feature.name: np.array(rows.text(column), object) if feature.categories else rows.numbers(column, np.nan)
        for feature, column in zip(schema.features, _columns(rows, schema, block.roles.label), strict=True)
    }


def _columns(rows: Rows, schema: Schema, label: int | None) -> list[int]:
    """By name if both tables have names, and otherwise by place."""
    if schema.has_header and rows.has_header:
        if absent := [name for name in schema.names if rows.find(name) is None]:
            raise InputError(f"{rows.faults.name}: no column {absent[0]!r}, which the model was trained on")
        return list(map(rows.column, schema.names))
    if len(rows.names) == schema.columns:
        return [feature.position for feature in schema.features]
    unlabelled = [column for column in range(len(rows.names)) if column != label]
    if len(unlabelled) != len(schema.features):
        trained = f"{len(schema.features)} features of a table with {schema.columns} columns"
        raise InputError(f"{rows.faults.name}: {len(rows.names)} columns, but the model was trained on {trained}")
    return unlabelled
