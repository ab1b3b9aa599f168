"""Seeded 64-bit keys for hosts, networks and pairs, so that every table has one integer to sort by."""

import numpy as np

from burstwatch.agent.addresses import is_ipv4
from burstwatch.agent.columns import Column
from burstwatch.sketches.hashing import mix, random_words

# The prefix lengths of a host's neighbourhoods, for IPv4 and for IPv6.
NEAR = (24, 64)
WIDE = (16, 48)


class Keys:
    """Without the seed, nobody can choose addresses whose keys collide."""

    def __init__(self, seed: int) -> None:
        self._salt = random_words(seed, 1)[0]

    def hosts(self, addresses: Column) -> Column:
        """A key for each address."""
        return mix(mix(addresses[:, 0] ^ self._salt) + addresses[:, 1])

    def networks(self, addresses: Column, lengths: tuple[int, int]) -> Column:
        """A key for the network around each address. IPv4's is marked by its high bits, which no IPv6 host has."""
        ipv4 = ~(addresses[:, 1] >> np.uint64(32 - lengths[0]))
        ipv6 = addresses[:, 0] >> np.uint64(64 - lengths[1])
        return mix(np.where(is_ipv4(addresses), ipv4, ipv6) ^ self._salt)


def joined(keys: Column, numbers: Column) -> Column:
    """A key for each key together with a number. With two host keys, it is the same in either order."""
    return mix(keys + numbers.astype(np.uint64, copy=False))


def fraction(keys: Column) -> Column:
    """Each key as a number from 0 to 1: a random draw that a replay repeats."""
    drawn: Column = (keys >> np.uint64(11)).view(np.int64) * 2.0**-53
    return drawn
