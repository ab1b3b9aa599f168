"""Standardizes a model's inputs. It stays outside the ONNX graph, since MemStream re-estimates it as it runs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from burstwatch.models.operators import Tensor

# In standard deviations. Far past any difference in meaning, and small enough for float32 sums of squares.
MAX_DEVIATION = 1e9
# A spread below this share of the mean is rounding, so the column is constant.
_ROUNDING = 1e-12
_TINY = 1e-300  # The inverse of less would overflow.


@dataclass(frozen=True, eq=False)
class Scaling:
    """Inputs become `(input − mean) × factor`."""

    mean: Tensor
    factor: Tensor

    @classmethod
    def estimate(cls, rows: Tensor, least_spread: Tensor | float = 0) -> Self:
        """From rows' mean and standard deviation. A column with no spread, and no `least_spread`, is ignored."""
        mean = rows.mean(axis=0)
        offsets = rows - mean
        spread = np.sqrt(np.einsum("ij,ij->j", offsets, offsets) / max(len(rows) - 1, 1))
        spread = np.maximum(np.where(spread > _ROUNDING * np.abs(mean), spread, 0), least_spread)
        return cls(mean, _inverse(spread))

    @property
    def spread(self) -> Tensor:
        """What each column is divided by, and 0 for one that is ignored."""
        return _inverse(self.factor)

    def __call__(self, rows: Tensor) -> Tensor:
        scaled = rows - self.mean
        with np.errstate(over="ignore"):
            scaled *= self.factor
        return np.asarray(scaled.clip(-MAX_DEVIATION, MAX_DEVIATION, out=scaled), np.float32)


def _inverse(values: Tensor) -> Tensor:
    inverse: Tensor = np.divide(1, values, out=np.zeros_like(values), where=values > _TINY)
    return inverse
