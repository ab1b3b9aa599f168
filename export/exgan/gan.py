"""One GAN and its training step."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.nn.functional import softplus

from burstwatch.export.exgan.networks import NOISE, Generator

BATCH = 64
# A batch begins with so many real grids. The last shifted set is nineteen twentieths generated, and a GAN that learns
# from that alone drifts away from the data.
REAL_IN_BATCH = BATCH * 3 // 4
_LEARNING_RATE, _BETAS = 2e-3, (0.5, 0.99)
# The weight of the penalty on the discriminator's slope at real samples (R1; Mescheder et al., 2018), which keeps it
# from learning a few hundred extreme windows by heart. It is costly, so it is applied every few steps, in bulk.
_SLOPE_PENALTY, _PENALTY_EVERY = 2.0, 4
# Noise on the discriminator's input, so that it cannot tell real counts by their being whole.
_BLUR = 0.1
_EXTREMENESS_WEIGHT = 90.0
# A GAN drops rare patterns, such as a window that is all one pair's burst, and those are what a drill is for. The
# coverage loss brings them back, and the energy distance keeps them as rare as they are.
_COVERAGE_WEIGHT, _ENERGY_WEIGHT = 14.0, 120.0


@contextmanager
def _without_denormals() -> Iterator[None]:
    """The gradients of empty cells dwindle to numbers that a CPU takes many times as long over."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


class Gan:
    """A generator, and the discriminator that trains it."""

    def __init__(self, generator: Generator, discriminator: torch.nn.Module) -> None:
        self.units, self.generator, self.discriminator = generator.units, generator, discriminator
        self._optimizers = [
            torch.optim.Adam(network.parameters(), _LEARNING_RATE, _BETAS, fused=True)
            for network in (self.generator, self.discriminator)
        ]
        # Adam makes its state at its first step. One with no gradient changes nothing, and lets a checkpoint fill it.
        for network, optimizer in zip((self.generator, self.discriminator), self._optimizers, strict=True):
            for parameter in network.parameters():
                parameter.grad = torch.zeros_like(parameter)
            optimizer.step()

    def tensors(self) -> Iterator[Tensor]:
        """All that training changes, in a fixed order."""
        for network in (self.generator, self.discriminator):
            yield from network.state_dict().values()
        for optimizer in self._optimizers:
            for state in optimizer.state.values():
                yield from state.values()

    @torch.no_grad()
    def generate(self, count: int) -> Tensor:
        """Unconditional samples, as heights."""
        return self.generator.heights(torch.randn(count, NOISE), torch.ones(count, 1))

    @_without_denormals()
    def step(self, number: int, real: Tensor, pace: float, levels: Callable[[int], Tensor] | None = None) -> None:
        """Train on a batch of `real` heights at `pace` times the learning rate; conditionally if given `levels`."""
        for optimizer in self._optimizers:
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * pace
        asked = levels(BATCH) if levels else torch.ones(BATCH, 1)
        fake = self.generator.roots(torch.randn(BATCH, NOISE), asked) * asked.sqrt()
        real_levels = self.units.ratio(real).clamp(min=1e-6) if levels else asked
        shown = _blurred(fake)
        self._train_discriminator(_blurred(real.sqrt()), real_levels, shown.detach(), asked, number)

        loss = softplus(-self.discriminator(shown, asked)).mean()
        if levels:
            heights = fake.square()
            loss = loss + _EXTREMENESS_WEIGHT * ((self.units.ratio(heights) - asked).abs() / asked).mean()
            patterns = (real / real_levels)[:REAL_IN_BATCH], heights / asked
            loss = loss + _COVERAGE_WEIGHT * _uncovered(*patterns) + _ENERGY_WEIGHT * _energy_distance(*patterns)
        self._descend(self._optimizers[0], loss)

    def _train_discriminator(self, real: Tensor, real_levels: Tensor, fake: Tensor, asked: Tensor, number: int) -> None:
        penalised = number % _PENALTY_EVERY == 0
        verdict = self.discriminator(real.requires_grad_(penalised), real_levels)
        loss = softplus(-verdict).mean() + softplus(self.discriminator(fake, asked)).mean()
        if penalised:
            (slope,) = torch.autograd.grad(verdict.sum(), real, create_graph=True)
            loss = loss + _SLOPE_PENALTY * _PENALTY_EVERY / 2 * slope.square().sum(1).mean()
        self._descend(self._optimizers[1], loss)

    @staticmethod
    def _descend(optimizer: torch.optim.Optimizer, loss: Tensor) -> None:
        optimizer.zero_grad()
        torch.autograd.backward(loss, inputs=optimizer.param_groups[0]["params"])
        optimizer.step()


def settling(left: int, steps: int) -> float:
    """The pace with so many of a stage's steps left. It falls to nothing in the second half, which ends the swings."""
    return min(1, 2 * left / steps)


def _uncovered(real: Tensor, made: Tensor) -> Tensor:
    """The squared distance from each real row to the nearest made one, as a share of the real rows' own squares."""
    nearest = made[torch.cdist(real, made.detach()).argmin(1)]
    return (nearest - real).square().sum() / real.square().sum().clamp(min=1)


def _energy_distance(real: Tensor, made: Tensor) -> Tensor:
    """How far two sets of rows are from being of one distribution, in units of the distance between two real rows."""
    across, among_real, among_made = (
        torch.cdist(one, other).sum() / (len(one) * (len(other) - (one is other)))
        for one, other in ((real, made), (real, real), (made, made))
    )
    distance: Tensor = (2 * across - among_real - among_made) / among_real.clamp(min=1)
    return distance


def _blurred(roots: Tensor) -> Tensor:
    return roots + _BLUR * torch.randn_like(roots)
