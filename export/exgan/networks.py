"""The generator and the discriminator.

Both are fully connected. A sketch's neighbouring buckets have nothing to do with each other, so a convolution would
find no pattern to share between them, and costs several times as much on a CPU.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from burstwatch.agent.columns import Column
from burstwatch.models.exgan import Measure, Tail, extremeness

NOISE = 32
_LEAK = 0.2
# Makes a moment count as much as many of the discriminator's other features together.
_MOMENT_GAIN = 8
# The last layer starts small: noise in every cell would take long to unlearn.
_FIRST_WEIGHTS = 0.1
# The generator's last layer holds this many weights at most, which keeps a file under 16 MiB and a step quick.
_MOST_WEIGHTS = 1 << 21


@dataclass(frozen=True)
class Units:
    """How the data's own units map to the networks'. A cell's height is (value - floor) / unit, and they see its root.

    The root evens out the noise of counts. A logarithm would hide errors in the heaviest cells, and shifting, which
    selects for just those errors, would then breed windows of one or two huge cells.
    """

    shape: tuple[int, int]
    measure: Measure
    floor: float  # The smallest value.
    unit: float  # The mean cell, above the floor, of a grid at the threshold.
    threshold: float  # Where the tail begins, above the extremeness of a grid that lies on the floor.
    reach: float  # The log of the rarest level that the data bears out, over the threshold.

    @classmethod
    def of(cls, grids: Column, measure: Measure, tail: Tail) -> Self:
        """The units for a stack of grids."""
        floor, shape = float(grids.min()), (grids.shape[1], grids.shape[2])
        base = floor * (math.prod(shape) if measure == "total" else 1)
        # Where most grids are empty, the tail begins at nothing.
        threshold, above = max(tail.threshold - base, tail.scale / 10), extremeness(grids, measure) - base
        top = above >= min(threshold, above.max())
        unit = float(np.mean((grids[top].mean(axis=(1, 2), dtype=np.float64) - floor) * threshold / above[top]))
        reach = math.log(max(float(tail.level(min(1 / len(grids), tail.share))) - base, threshold) / threshold)
        return cls(shape, measure, floor, unit, threshold, reach)

    @property
    def cells(self) -> int:
        """The size of a grid."""
        return math.prod(self.shape)

    @property
    def base(self) -> float:
        """The extremeness of a grid that lies on the floor."""
        return self.floor * (self.cells if self.measure == "total" else 1)

    def heights(self, grids: Column) -> Tensor:
        """Grids as flat rows of heights above the floor, in units."""
        return torch.from_numpy(((grids.reshape(len(grids), -1) - self.floor) / self.unit).astype(np.float32))

    def ratio(self, heights: Tensor) -> Tensor:
        """The extremeness of such rows, as a multiple of the threshold: shape (n, 1)."""
        level = heights.sum(1, keepdim=True) if self.measure == "total" else heights.amax(1, keepdim=True)
        return level * (self.unit / self.threshold)

    def condition(self, ratio: Tensor) -> Tensor:
        """A level as the networks take it. Past the data it stays put, since nothing there could teach them."""
        return _clip(ratio.log() / max(self.reach, 0.1) + 1, 2.0) - 1


class _Normalised(nn.Module):
    """Centres a sample's hidden units and gives them unit variance, as the paper's InstanceNorm does a channel's."""

    def forward(self, hidden: Tensor) -> Tensor:
        centred = hidden - hidden.mean(1, keepdim=True)
        # The numpy runtime has no square root.
        return centred * (((centred * centred).mean(1, keepdim=True) + 1e-5).log() * -0.5).exp()


class Generator(nn.Module):
    """Turns noise and a level into a grid.

    The level enters twice: as an input, and as the scale of the output. Nothing measures or normalises the output,
    so only the extremeness loss makes it add up to the level.
    """

    def __init__(self, units: Units, width: int) -> None:
        super().__init__()
        self.units = units
        last = min(2 * width, _MOST_WEIGHTS // units.cells)
        self.body = nn.Sequential(
            nn.Linear(NOISE + 1, width), nn.LeakyReLU(_LEAK), nn.Linear(width, last), nn.LeakyReLU(_LEAK), _Normalised()
        )
        cells = nn.Linear(last, units.cells)
        cells.weight.data *= _FIRST_WEIGHTS
        self.cells: nn.Module = cells

    def roots(self, noise: Tensor, ratio: Tensor) -> Tensor:
        """The roots of flat grids' heights, before they are scaled by the level: a multiple of the threshold."""
        raw: Tensor = self.cells(self.body(torch.cat([noise, self.units.condition(ratio)], 1)))
        if not self.training:
            return raw.relu()
        # An empty cell has no gradient, and could never fill again. Borrow that of a smooth curve.
        smooth = nn.functional.softplus(raw, beta=2)
        return smooth + (raw.relu() - smooth).detach()

    def heights(self, noise: Tensor, ratio: Tensor) -> Tensor:
        """Flat grids, for levels given as multiples of the threshold."""
        roots = self.roots(noise, ratio)
        return roots * roots * ratio

    def forward(self, noise: Tensor, level: Tensor) -> Tensor:
        """Grids in the data's own units, for levels of shape (n, 1) in the same."""
        units = self.units
        ratio = ((level - units.base) / units.threshold - 1e-6).relu() + 1e-6
        return (self.heights(noise, ratio) * units.unit + units.floor).reshape(-1, *units.shape)


class Discriminator(nn.Module):
    """Scores how real a grid looks for its level.

    It is told what a linear layer is slow to find: how sparse and how peaked the grid is, by three of its moments,
    and how varied the batch is, which exposes a collapse.
    """

    def __init__(self, units: Units, width: int) -> None:
        super().__init__()
        self.units = units
        self.cells = nn.Sequential(nn.Linear(units.cells, width), nn.LeakyReLU(_LEAK))
        self.head = nn.Sequential(nn.Linear(width + 5, width), nn.LeakyReLU(_LEAK), nn.Linear(width, 1))

    def forward(self, roots: Tensor, ratio: Tensor) -> Tensor:
        """A logit for each row of roots."""
        features = self.cells(roots)
        variety = ((roots - roots.mean(0)).square().mean(0) + 1e-6).sqrt().mean().expand(len(roots), 1)
        squares = roots.square()
        second, fourth = squares.mean(1, keepdim=True), squares.square().mean(1, keepdim=True)
        moments = [_MOMENT_GAIN * each for each in (roots.mean(1, keepdim=True), second.sqrt(), fourth**0.25 / 4)]
        logits: Tensor = self.head(torch.cat([features, self.units.condition(ratio), variety, *moments], 1))
        return logits


def _clip(values: Tensor, most: float) -> Tensor:
    """Clip to [0, most] with operators that the numpy runtime has."""
    return most - (most - values.relu()).relu()
