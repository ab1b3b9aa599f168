"""One GAN and its training step."""

import copy
from collections.abc import Callable, Iterator

import torch
from torch import Tensor
from torch.nn.functional import softplus

from burstwatch.export.exgan.networks import NOISE, Discriminator, Generator

BATCH = 64
_LEARNING_RATE, _BETAS = 1e-3, (0.5, 0.99)
# The weight of the penalty on the discriminator's slope at real samples (R1; Mescheder et al., 2018), which keeps it
# from learning a few hundred extreme windows by heart. It is costly, so it is applied every few steps, in bulk.
_SLOPE_PENALTY, _PENALTY_EVERY = 1.0, 4
# Noise on the discriminator's input, so that it cannot tell real counts by their being whole.
_BLUR = 0.1
_EXTREMENESS_WEIGHT = 10.0
# The generator that is kept is a moving average over about this many steps, which evens out the GAN's swings.
_AVERAGED_STEPS = 200


class Gan:
    """A generator, its moving average, and the discriminator that trains it."""

    def __init__(self, generator: Generator, discriminator: Discriminator) -> None:
        self.units, self.generator, self.discriminator = generator.units, generator, discriminator
        self.average = copy.deepcopy(self.generator).eval().requires_grad_(False)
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
        for network in (self.generator, self.discriminator, self.average):
            yield from network.state_dict().values()
        for optimizer in self._optimizers:
            for state in optimizer.state.values():
                yield from state.values()

    def generate(self, count: int) -> Tensor:
        """Unconditional samples, as heights."""
        return self.average.heights(torch.randn(count, NOISE), torch.ones(count, 1))

    def step(self, number: int, data: Tensor, pace: float, levels: Callable[[int], Tensor] | None = None) -> None:
        """Train on one batch of `data` at `pace` times the learning rate; conditionally if `levels` draws levels."""
        for optimizer in self._optimizers:
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * pace
        real = data[torch.randint(len(data), (BATCH,))]
        asked = levels(BATCH) if levels else torch.ones(BATCH, 1)
        fake = self.generator.heights(torch.randn(BATCH, NOISE), asked)
        real_levels = self.units.ratio(real).clamp(min=1e-6) if levels else asked
        self._train_discriminator(_blurred(real), real_levels, _blurred(fake.detach()), asked, number)

        loss = softplus(-self.discriminator(_blurred(fake), asked)).mean()
        if levels:
            loss = loss + _EXTREMENESS_WEIGHT * ((self.units.ratio(fake) - asked).abs() / asked).mean()
        self._descend(self._optimizers[0], loss)
        with torch.no_grad():
            for kept, current in zip(self.average.parameters(), self.generator.parameters(), strict=True):
                kept.lerp_(current, max(1 / _AVERAGED_STEPS, 10 / (number + 10)))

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


def _blurred(heights: Tensor) -> Tensor:
    return heights.log1p() + _BLUR * torch.randn_like(heights)
