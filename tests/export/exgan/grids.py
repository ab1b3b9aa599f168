import numpy as np


def storms(count=600, side=6, seed=0):
    """Grids with one bright row each, of a strength that has an exponential tail."""
    rng = np.random.default_rng(seed)
    grids = rng.random((count, side, side)) * 0.2
    grids[np.arange(count), rng.integers(side, size=count)] += 1
    return (grids * (1 + rng.exponential(1, (count, 1, 1)))).astype(np.float32)
