"""Random draws for sampling, without numpy.random, whose import alone takes 3 MB of a gateway's memory."""

import random

import numpy as np

from burstwatch.agent.columns import Column


def uniform(count: int) -> Column:
    """So many independent numbers from 0 up to 1."""
    return np.frombuffer(random.randbytes(4 * count), np.uint32) / 2.0**32
