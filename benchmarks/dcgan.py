"""ExGAN's baseline: a small convolutional GAN after the thesis's tables, trained as ExGAN's first stage is."""

from torch import Tensor, nn

from burstwatch.export.exgan.gan import Gan
from burstwatch.export.exgan.networks import NOISE, Generator, Units

# The channels at 16 × 16, 8 × 8 and 4 × 4.
FINE, MIDDLE, COARSE = 16, 32, 64


def _block(layer: nn.Conv2d | nn.ConvTranspose2d) -> nn.Module:
    return nn.Sequential(layer, nn.InstanceNorm2d(layer.out_channels, affine=True), nn.LeakyReLU(0.2))


class _Generator(Generator):
    def __init__(self, units: Units) -> None:
        super().__init__(units, width=1)
        self.body = nn.Sequential(
            nn.Unflatten(1, (NOISE + 1, 1, 1)),
            _block(nn.ConvTranspose2d(NOISE + 1, COARSE, 4)),
            _block(nn.ConvTranspose2d(COARSE, MIDDLE, 4, 2, 1)),
            _block(nn.ConvTranspose2d(MIDDLE, FINE, 4, 2, 1)),
        )
        self.cells = nn.Sequential(nn.ConvTranspose2d(FINE, 1, 4, 2, 1), nn.Flatten())


class _Discriminator(nn.Module):
    def __init__(self, units: Units) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Unflatten(1, (1, *units.shape)),
            nn.Conv2d(1, FINE, 4, 2, 1),
            nn.LeakyReLU(0.2),
            _block(nn.Conv2d(FINE, MIDDLE, 4, 2, 1)),
            _block(nn.Conv2d(MIDDLE, COARSE, 4, 2, 1)),
            nn.Conv2d(COARSE, 1, 4),
            nn.Flatten(),
        )

    def forward(self, roots: Tensor, _level: Tensor) -> Tensor:
        logits: Tensor = self.layers(roots)
        return logits


def dcgan(units: Units) -> Gan:
    """An untrained DCGAN for grids of 32 × 32."""
    return Gan(_Generator(units), _Discriminator(units))
