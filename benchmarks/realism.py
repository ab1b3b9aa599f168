"""How real generated windows look: the thesis's FID and reconstruction loss. Windows are flat rows of counts."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from burstwatch.export.exgan.networks import NOISE

FEATURES, AUTOENCODER_EPOCHS, AUTOENCODER_BATCH = 128, 50, 32
# The thesis takes 2,000 steps of 0.001. These cover the same distance in a tenth of the time.
SEARCH_STEPS, SEARCH_RATE = 200, 0.01

Scale = Callable[[Tensor], Tensor]


def frechet_distance(one: Tensor, other: Tensor) -> float:
    """Between the normal distributions that fit two sets of rows."""
    first, second = ((rows - rows.mean(0)).double() / (len(rows) - 1) ** 0.5 for rows in (one, other))
    # The trace of the root of the covariances' product, with no root of a singular matrix to take.
    shared = torch.linalg.svdvals(first @ second.T).sum()
    apart = (one.mean(0) - other.mean(0)).square().sum()
    return float(apart + first.square().sum() + second.square().sum() - 2 * shared)


def fid_against(real: Tensor, scale: Scale, seed: int) -> Callable[[Tensor], float]:
    """The FID from `real`, on the features of an autoencoder that is trained on it.

    Its loss is the squared error. Nine cells in ten are empty, so under the thesis's L1 it learns to say nothing.
    """
    torch.manual_seed(seed)
    rows = scale(real)
    encoder = nn.Sequential(nn.Linear(rows.shape[1], FEATURES), nn.ReLU())
    whole = nn.Sequential(encoder, nn.Dropout(0.5), nn.Linear(FEATURES, rows.shape[1]))
    optimizer = torch.optim.Adam(whole.parameters(), 1e-3, fused=True)
    for _ in range(AUTOENCODER_EPOCHS):
        for batch in rows[torch.randperm(len(rows))].split(AUTOENCODER_BATCH):
            optimizer.zero_grad()
            torch.autograd.backward((whole(batch) - batch).square().mean())
            optimizer.step()
    encoder.requires_grad_(False)
    return lambda made: frechet_distance(encoder(rows), encoder(scale(made)))


def reconstruction_loss(generate: Callable[[Tensor], Tensor], real: Tensor, scale: Scale) -> float:
    """The mean squared distance from each real window to the nearest that a search of the noise finds."""
    noise, wanted = torch.zeros(len(real), NOISE, requires_grad=True), scale(real)
    optimizer, best = torch.optim.Adam([noise], SEARCH_RATE), torch.full((len(real),), torch.inf)
    for _ in range(SEARCH_STEPS):
        losses = (scale(generate(noise)) - wanted).square().sum(1)
        best = best.minimum(losses.detach())
        optimizer.zero_grad()
        torch.autograd.backward(losses.sum())
        optimizer.step()
    return float(best.mean())
