"""Turns a trained generator into a model file, and measures how well that does what it is asked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.export.exgan.networks import NOISE, Generator
from burstwatch.export.onnx_file import Exported, export_model
from burstwatch.models.exgan import KIND, ExGan, Tail, extremeness

# The mean error of extremeness beyond which a model is called undertrained.
MOST_ERROR = 0.05

_EXAMPLES, _TRIALS = 8, 512


def export_generator(
    generator: Generator,
    tail: Tail,
    windows: int,
    facts: Mapping[str, Any] | None = None,
    arrays: Mapping[str, Column] | None = None,
) -> Exported:
    """The file for a generator that was trained on so many `windows`, with any further `facts` and `arrays`."""
    examples = {
        "noise": np.random.default_rng(0).standard_normal((_EXAMPLES, NOISE)),
        "level": tail.level(tail.share * np.geomspace(1, 0.01, _EXAMPLES))[:, None],
    }
    own = {"measure": generator.units.measure, "windows": windows, "tail": vars(tail)}
    return export_model(generator, examples, kind=KIND, facts={**(facts or {}), **own}, arrays=arrays)


def tail_levels(model: ExGan, count: int = _TRIALS) -> Column:
    """Levels that are spread as the tail's own are."""
    return np.array([model.level(model.max_tau * (rank + 0.5) / count) for rank in range(count)])


def extremeness_error(model: ExGan, levels: Column) -> float:
    """The mean relative difference between these levels and those of the samples made for them: the paper's MAPE."""
    produced = extremeness(model.sample_at(levels), model.measure)
    return float(np.mean(np.abs(produced - levels) / np.maximum(np.abs(levels), np.finfo(np.float32).tiny)))


def variety(grids: Column) -> float:
    """The mean share of one grid that would have to move to give it the next one's pattern: 0 if all are alike."""
    rows = (grids - grids.min()).reshape(len(grids), -1).astype(np.float64)
    shares = rows / np.maximum(rows.sum(axis=1, keepdims=True), np.finfo(np.float32).tiny)
    # Neighbours in time, or in extremeness, are more alike than two grids taken by chance.
    shares = np.random.default_rng(0).permutation(shares)
    return float(np.abs(np.diff(shares, axis=0)).sum(axis=1).mean() / 2)
