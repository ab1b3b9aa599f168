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
from burstwatch.models.exgan import Measure, Tail

NOISE = 32
_LEAK = 0.2
# The generator's last layer holds this many weights at most, which keeps a file under 16 MiB and a step quick.
_MOST_WEIGHTS = 1 << 21


@dataclass(frozen=True)
class Units:
    """How the data's own units map to the networks', where a cell is log(1 + (value - floor) / unit)."""

    shape: tuple[int, int]
    measure: Measure
    floor: float  # The smallest value.
    unit: float  # A typical cell's height above the floor.
    ceiling: float  # The largest cell, in the networks' units.
    threshold: float  # Where the tail begins, above the extremeness of a grid that lies on the floor.
    reach: float  # The log of the rarest level that the data bears out, over the threshold.

    @classmethod
    def of(cls, grids: Column, measure: Measure, tail: Tail) -> Self:
        """The units for a stack of grids."""
        floor, shape = float(grids.min()), (grids.shape[1], grids.shape[2])
        unit = float(np.median(grids[grids > floor])) - floor
        base = floor * (math.prod(shape) if measure == "total" else 1)
        threshold = max(tail.threshold - base, tail.scale / 100)
        reach = math.log(max(float(tail.level(min(1 / len(grids), tail.share))) - base, threshold) / threshold)
        return cls(shape, measure, floor, unit, math.log1p((float(grids.max()) - floor) / unit), threshold, reach)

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
        return _clip(ratio.log() / max(self.reach, 0.1), 1.0) * 2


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
            nn.Linear(NOISE + 1, width), nn.LeakyReLU(_LEAK), nn.Linear(width, last), nn.LeakyReLU(_LEAK)
        )
        self.cells = nn.Linear(last, units.cells)

    def heights(self, noise: Tensor, ratio: Tensor) -> Tensor:
        """Flat grids in the networks' scale, for levels given as multiples of the threshold."""
        raw = self.cells(self.body(torch.cat([noise, self.units.condition(ratio)], 1)))
        logs = _clip(raw, self.units.ceiling)
        if torch.is_grad_enabled() and self.training:
            # An empty cell has no gradient, and could never fill again. Borrow that of a smooth curve.
            smooth = nn.functional.softplus(raw, beta=2)
            logs = smooth + (logs - smooth).detach()
        return (logs.exp() - 1) * ratio

    def forward(self, noise: Tensor, level: Tensor) -> Tensor:
        """Grids in the data's own units, for levels of shape (n, 1) in the same."""
        units = self.units
        ratio = ((level - units.base) / units.threshold - 1e-6).relu() + 1e-6
        return (self.heights(noise, ratio) * units.unit + units.floor).reshape(-1, *units.shape)


class Discriminator(nn.Module):
    """Scores how real a grid looks for its level. It also sees how varied the batch is, which exposes a collapse."""

    def __init__(self, units: Units, width: int) -> None:
        super().__init__()
        self.units = units
        self.cells = nn.Sequential(nn.Linear(units.cells, width), nn.LeakyReLU(_LEAK))
        self.head = nn.Sequential(nn.Linear(width + 2, width), nn.LeakyReLU(_LEAK), nn.Linear(width, 1))

    def forward(self, logs: Tensor, ratio: Tensor) -> Tensor:
        """A logit for each row of log(1 + heights)."""
        features = self.cells(logs)
        variety = (logs.var(0) + 1e-6).sqrt().mean().expand(len(logs), 1)
        logits: Tensor = self.head(torch.cat([features, self.units.condition(ratio), variety], 1))
        return logits


def _clip(values: Tensor, most: float) -> Tensor:
    """Clip to [0, most] with operators that the numpy runtime has."""
    return most - (most - values.relu()).relu()
