"""A learnt reduction of a table's numeric columns, to put in front of MStream."""

import os
from dataclasses import replace
from typing import Any, Self

import numpy as np

from burstwatch.models.file import ModelFile
from burstwatch.models.operators import Tensor
from burstwatch.models.runtime import Network, Runtime
from burstwatch.models.scaling import Scaling
from burstwatch.models.schema import Schema, category_ids

KIND = "mstream"


class Reduction:
    """Turns raw records into MStream's two arguments: a few numbers that sum up the numeric columns, and ids.

        numeric, categorical = Reduction.load("model.onnx").transform(records)
        scores = MStream(seed=0).observe(numeric, categorical, tick)

    Bhatia, Jain, Li, Kumar and Hooi, "MStream: Fast Anomaly Detection in Multi-Aspect Streams", WWW 2021.
    """

    def __init__(self, file: ModelFile, runtime: Runtime = "auto") -> None:
        self._network = Network(file, runtime)
        with file.checking():
            self.schema = Schema.from_facts(file.facts["schema"])
            self._numeric = numeric_part(self.schema)
            self._scaling = Scaling(file.arrays["mean"], file.arrays["factor"])
            shapes = {self._scaling.mean.shape, self._scaling.factor.shape, *self._network.input_shapes}
            if shapes != {(self._numeric.width,)} or len(self._network.output_shape) != 1:
                raise ValueError("the graph, the scaling and the features differ in width")

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, runtime: Runtime = "auto") -> Self:
        """Read a model from `burstwatch-export mstream`."""
        return cls(ModelFile.read(path, KIND), runtime)

    def transform(self, records: Any) -> tuple[Tensor, Tensor]:
        """The reduced numeric columns and the categorical ones, for records as `MemStream.observe` takes them."""
        columns = list(zip(self.schema.features, self.schema.select(records), strict=True))
        rows = self._numeric.inputs([cells for feature, cells in columns if not feature.categories])
        ids = [category_ids(cells) for feature, cells in columns if feature.categories]
        categorical = np.column_stack(ids) if ids else np.empty((len(rows), 0), np.int64)
        return self._network(self._scaling(rows)).astype(np.float64), categorical


def numeric_part(schema: Schema) -> Schema:
    """The features that a reduction takes in."""
    return replace(schema, features=tuple(feature for feature in schema.features if not feature.categories))
