"""One GAN and its training step."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor
from torch.nn.functional import softplus

from burstwatch.export.exgan.networks import NOISE, Generator

BATCH = 64
_LEARNING_RATE, _BETAS = 2e-3, (0.5, 0.99)
# The weight of the penalty on the discriminator's slope at real samples (R1; Mescheder et al., 2018), which keeps it
# from learning a few hundred extreme windows by heart. It is costly, so it is applied every few steps, in bulk.
_SLOPE_PENALTY, _PENALTY_EVERY = 2.0, 4
# Noise on the discriminator's input, so that it cannot tell real counts by their being whole.
_BLUR = 0.1
_EXTREMENESS_WEIGHT = 12.0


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
            loss = loss + _EXTREMENESS_WEIGHT * ((self.units.ratio(fake.square()) - asked).abs() / asked).mean()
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


def _blurred(roots: Tensor) -> Tensor:
    return roots + _BLUR * torch.randn_like(roots)
