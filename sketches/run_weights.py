"""Running weights within runs of equal edges."""

import numpy as np

from burstwatch.sketches.checks import Floats
from burstwatch.sketches.vector import Positions, running_sum


def weight_so_far(weight: Floats | None, starts: Positions, lengths: Positions) -> Floats:
    """For each item, the weight of its run up to and including it. Without weights, each item counts once.

    >>> weight_so_far(None, np.array([0, 3]), np.array([3, 2]))
    array([1., 2., 3., 1., 2.])
    """
    place = np.arange(1.0, starts[-1] + lengths[-1] + 1) - starts.repeat(lengths)
    return place if weight is None else running_sum(weight, place == 1)
