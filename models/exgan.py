"""ExGAN at run time: samples as extreme as one asks for, in one pass."""

import math
import os
from dataclasses import dataclass
from typing import Any, Literal, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.models.file import ModelFile
from burstwatch.models.operators import Tensor
from burstwatch.models.runtime import Network, Runtime
from burstwatch.sketches.checks import check_seed

KIND = "exgan"
# From this shape on, a tail has no variance, and rare levels grow without a useful bound.
HEAVY_SHAPE = 0.5

Measure = Literal["total", "peak"]


def extremeness(grids: ArrayLike, measure: Measure) -> NDArray[np.float64]:
    """The sum, or the largest cell, of each grid in a stack of shape (n, height, width)."""
    stack = np.asarray(grids)
    levels = stack.sum(axis=(1, 2), dtype=np.float64) if measure == "total" else stack.max(axis=(1, 2))
    return np.asarray(levels, np.float64)


@dataclass(frozen=True)
class Tail:
    """A generalized Pareto distribution of the extremeness above `threshold`, which `share` of all samples exceed."""

    threshold: float
    scale: float
    shape: float
    share: float

    def __post_init__(self) -> None:
        if not (all(map(math.isfinite, vars(self).values())) and self.scale > 0 and 0 < self.share <= 1):
            raise ValueError("its tail is no distribution")

    def level(self, tau: ArrayLike) -> NDArray[np.float64]:
        """The extremeness that is exceeded with probability `tau`, for `tau` up to `share`."""
        rarity = np.log(self.share) - np.log(np.asarray(tau, np.float64))
        with np.errstate(over="ignore"):
            excess = np.expm1(self.shape * rarity) / self.shape if self.shape else rarity
        return np.asarray(self.threshold + self.scale * excess)


class ExGan:
    """Generates grids that look like the training data, at a chosen rarity.

    A GAN was shifted, step by step, towards the most extreme of the data, and then taught to produce a given
    extremeness. A generalized Pareto tail turns a probability into that extremeness, so a rare sample costs no
    more than a common one. Train one with `burstwatch-export exgan`::

        model = ExGan.load("site.onnx")
        once_in_a_thousand = model.sample(8, tau=0.001, seed=0)

    Attributes
    ----------
    measure
        What extremeness is: a grid's "total" or its "peak".
    shape
        The height and width of a sample.
    max_tau
        The largest probability that the tail covers.
    windows
        The number of training samples. A probability below one in so many is extrapolated.

    References
    ----------
    Bhatia, Jain and Hooi. ExGAN: Adversarial Generation of Extreme Samples. AAAI 2021.
    """

    def __init__(self, file: ModelFile, runtime: Runtime = "auto") -> None:
        self.file = file
        self._network = Network(file, runtime)
        with file.checking():
            facts: dict[str, Any] = file.facts
            (self._noise,), level = self._network.input_shapes
            if level != (1,) or len(self._network.output_shape) != 2 or facts["measure"] not in get_args(Measure):
                raise ValueError("it does not turn noise and a level into a grid")
            self.measure: Measure = facts["measure"]
            self.windows = int(facts["windows"])
            if not 0 < self.windows < 1 << 63:
                raise ValueError("its number of training samples is out of range")
            self._tail = Tail(**facts["tail"])
        self.shape = self._network.output_shape
        self.max_tau = self._tail.share

    @classmethod
    def load(cls, path: str | os.PathLike[str], runtime: Runtime = "auto") -> Self:
        """Read a model. It runs on onnxruntime if that is installed, and through numpy if not."""
        return cls(ModelFile.read(path, KIND), runtime)

    def level(self, tau: float) -> float:
        """The extremeness that a sample of the training data's kind exceeds with probability `tau`."""
        if not 0 < tau <= self.max_tau:
            raise ValueError(f"tau must be above 0 and at most {self.max_tau:.4g}, where the tail begins, not {tau!r}")
        return float(self._tail.level(tau))

    def sample(self, n: int, tau: float = 0.001, seed: int = 0) -> Tensor:
        """`n` grids of the extremeness `level(tau)`, in the training data's own units: shape (n, height, width)."""
        if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 0:
            raise ValueError(f"n must be a whole number, 0 or more, not {n!r}")
        return self.sample_at(np.full(n, self.level(tau)), seed)

    def sample_at(self, levels: ArrayLike, seed: int = 0) -> Tensor:
        """One grid for each of the given values of extremeness."""
        asked = np.asarray(levels, np.float64).reshape(-1, 1)
        if not (np.abs(asked) < np.finfo(np.float32).max).all():
            raise ValueError("the extremeness asked for is beyond what a float32 holds")
        noise = np.random.default_rng(check_seed(seed)).standard_normal((len(asked), self._noise), np.float32)
        return self._network(noise, asked)
