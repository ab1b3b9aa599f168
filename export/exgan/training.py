"""ExGAN's three stages: an unconditional GAN, distribution shifting, and the conditional generator."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from burstwatch.agent.columns import Column
from burstwatch.export.exgan.gan import BATCH, REAL_IN_BATCH, Gan, settling
from burstwatch.export.exgan.networks import Discriminator, Generator, Units
from burstwatch.export.exgan.tail import fit_tail
from burstwatch.models.exgan import Measure, extremeness

# The shifted set holds at most this many cells (32 MB). With more data than that, more of the set is real.
_MOST_CELLS = 1 << 23
# Steps between two points at which training can be saved and taken up again.
_LEG = 250
# The shares of all steps that go to the unconditional GAN and to the conditional one. Shifting takes the rest.
_FIRST, _LAST = 0.3, 0.4

MAX_WIDTH = 1024
# Grids with more cells than this make a step dearer, and get fewer steps by default.
_CHEAP_CELLS = 2048


@dataclass(frozen=True)
class Plan:
    """What to train. `shift` and `shifts` are the paper's c and k."""

    measure: Measure = "total"
    shift: float = 0.75
    shifts: int = 10
    steps: int = 12_000
    width: int = 128
    seed: int = 0

    @property
    def share(self) -> float:
        """The share of the data that is left after shifting, and so the largest probability that can be asked for."""
        return self.shift**self.shifts

    def stages(self) -> list[int]:
        """The steps on all the data, on each shifted set but the last, and of the conditional GAN on that."""
        between = max(1, round(self.steps * (1 - _FIRST - _LAST) / max(self.shifts - 1, 1)))
        return [max(1, round(self.steps * _FIRST)), *[between] * (self.shifts - 1), max(1, round(self.steps * _LAST))]


def default_steps(cells: int) -> int:
    """The steps for grids of so many cells, which keep the default run far below half an hour."""
    return Plan.steps * _CHEAP_CELLS // max(cells, _CHEAP_CELLS)


class Training:
    """A run that can be saved after each leg, and then goes on exactly as it would have."""

    def __init__(self, grids: Column, plan: Plan) -> None:
        levels = extremeness(grids, plan.measure)
        self.plan, self.done, self.total = plan, 0, sum(plan.stages())
        self.fit = fit_tail(levels, plan.share)
        self.units = Units.of(grids, plan.measure, self.fit.tail)
        self._grids, self._order = grids, np.argsort(-levels, kind="stable")
        self._size = min(len(grids), _MOST_CELLS // self.units.cells)
        self.data = self._most_extreme(len(grids))
        torch.manual_seed(plan.seed)
        self.gan = Gan(Generator(self.units, plan.width), Discriminator(self.units, plan.width))

    def tensors(self) -> list[Tensor]:
        """All that a checkpoint must hold besides `done`. Write into them to restore one."""
        return [self.data, *self.gan.tensors()]

    def run(self) -> Iterator[str]:
        """Train, and yield the stage's name after each leg."""
        end = 0
        for stage, steps in enumerate(self.plan.stages()):
            start, end = end, end + steps
            conditional = stage == self.plan.shifts
            while self.done < end:
                torch.manual_seed(int(np.random.SeedSequence([self.plan.seed, self.done]).generate_state(1)[0]))
                if stage and self.done == start:
                    self._shift(stage)
                stop = min(self.done + _LEG, end)
                for number in range(self.done, stop):
                    pace = settling(end - number, steps)
                    self.gan.step(number, self._batch(stage), pace, self._levels if conditional else None)
                self.done = stop
                yield "conditional GAN" if conditional else f"shift {stage}/{self.plan.shifts}" if stage else "GAN"

    def _real_count(self, shifts: int) -> int:
        return int(self.plan.shift**shifts * len(self._grids))

    def _batch(self, shifts: int) -> Tensor:
        rows = torch.randint(len(self.data), (BATCH,))
        rows[:REAL_IN_BATCH] = torch.randint(min(self._real_count(shifts), len(self.data)), (REAL_IN_BATCH,))
        return self.data[rows]

    def _most_extreme(self, count: int) -> Tensor:
        """The `count` most extreme grids, or as many as the set holds, evenly chosen among them."""
        ranks = np.linspace(0, count - 1, min(count, self._size)).round().astype(np.intp)
        return self.units.heights(self._grids[self._order[ranks]])

    def _shift(self, number: int) -> None:
        """Keep the most extreme real grids, and fill the set up with the most extreme of some generated ones."""
        real = self._most_extreme(self._real_count(number))
        missing = self._size - len(real)
        made = self.gan.generate(math.ceil(missing / self.plan.shift))
        self.data = torch.cat([real, made[self.units.ratio(made)[:, 0].topk(missing).indices]])

    def _levels(self, count: int) -> Tensor:
        """Levels from the tail, as multiples of the threshold. Some lie far out, where few would fall by chance."""
        tail, units = self.fit.tail, self.units
        rarest = min(1 / len(self._grids), tail.share)
        tau = rarest + torch.rand(count, 1).numpy() * (tail.share - rarest)
        ratio = torch.from_numpy((tail.level(tau) - units.base) / units.threshold).float().clamp(min=1)
        ratio[: count // 8] = (torch.rand(count // 8, 1) * units.reach).exp()
        return ratio
