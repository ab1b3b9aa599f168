"""The simulated site, and the Internet around it."""

import ipaddress
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from burstwatch.agent.addresses import from_ipv4, is_ipv4, pack, unpack
from burstwatch.agent.columns import Column
from burstwatch.agent.simulate.packets import Calls
from burstwatch.config.schema import Network

# First octets of blocks that hold nothing private or reserved.
_PUBLIC_OCTETS = np.setdiff1d(np.arange(1, 224, dtype=np.int64), (10, 100, 127, 169, 172, 192, 198, 203))
# The first 16 bits of the registries' main IPv6 blocks.
_PUBLIC_PREFIXES = np.array((0x2400, 0x2404, 0x2600, 0x2606, 0x2620, 0x2800, 0x2A00, 0x2A02, 0x2A03), np.uint64)
# The networks set aside for documentation stand in for a site's public addresses.
_DOCUMENTATION = ("192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24")
_KNOWN_SERVERS = 400


def strangers(rng: Generator, count: int, version: int = 4) -> Column:
    """Addresses from all over the Internet."""
    if version == 4:
        return from_ipv4(rng.choice(_PUBLIC_OCTETS, count) << 24 | rng.integers(1, 1 << 24, count))
    high = rng.choice(_PUBLIC_PREFIXES, count) << np.uint64(48) | rng.integers(1 << 48, size=count, dtype=np.uint64)
    return np.stack([high, rng.integers(1, 1 << 64, count, dtype=np.uint64)], axis=1)


def members(rng: Generator, count: int, network: Network) -> Column:
    """Addresses from anywhere in a network; for IPv6, in its first /64."""
    column = np.repeat(pack([network.network_address]), count, axis=0)
    column[:, 1] += rng.integers(min(network.num_addresses, 1 << 64), size=count, dtype=np.uint64)
    return column


def favourites(rng: Generator, count: int, choices: int) -> Column:
    """Positions below `choices` by Zipf's law: the second is chosen half as often as the first, and so on."""
    return ((choices + 1) ** rng.random(count)).astype(np.intp) - 1


def internet_trip(addresses: Column) -> Column:
    """Each address's own round trip across the Internet: from 8 to 240 ms, and mostly short."""
    position = addresses[:, 1] % np.uint64(997) / 997
    trips: Column = 0.008 * 30 ** (position**1.5)
    return trips


def lan_trip(rng: Generator, count: int) -> Column:
    """Round trips on cable and Wi-Fi, around a millisecond."""
    return 0.0002 + rng.lognormal(np.log(0.001), 0.7, count)


def outbound(
    rng: Generator, time: Column, client: Column, server: Column, port: ArrayLike, client_port: ArrayLike | None = None
) -> Calls:
    """Calls from the site to the Internet."""
    trips = lan_trip(rng, len(time)), internet_trip(server) * rng.uniform(1, 1.2, len(time))
    return Calls.of(rng, time, client, server, port, trips, client_port)


def inbound(
    rng: Generator, time: Column, client: Column, server: Column, port: ArrayLike, client_port: ArrayLike | None = None
) -> Calls:
    """Calls from the Internet to the site."""
    trips = internet_trip(client) * rng.uniform(1, 1.2, len(time)), lan_trip(rng, len(time))
    return Calls.of(rng, time, client, server, port, trips, client_port)


def internal(
    rng: Generator, time: Column, client: Column, server: Column, port: ArrayLike, client_port: ArrayLike | None = None
) -> Calls:
    """Calls within the site."""
    return Calls.of(rng, time, client, server, port, (lan_trip(rng, len(time)), lan_trip(rng, len(time))), client_port)


@dataclass(frozen=True, eq=False)
class Site:
    """A dual-stack network. `hosts` and `servers` have shape (2, n, 2): IPv4 addresses first, then IPv6."""

    ipv4: Network
    ipv6: Network
    gateway: Column  # Shape (1, 2), as is `resolver`.
    resolver: Column  # The gateway itself, or a public one.
    hosts: Column
    servers: Column  # Where its hosts go on the Internet, the most popular first.

    @classmethod
    def draw(cls, rng: Generator, hosts: int = 12, *, public: bool = False) -> Self:
        """A site of at most 250 hosts, on a private /24 or a public one."""
        private = (f"192.168.{rng.integers(256)}.0/24", f"10.{rng.integers(256)}.{rng.integers(256)}.0/24")
        ipv4 = ipaddress.ip_network(str(rng.choice(_DOCUMENTATION if public else private)))
        ipv6 = ipaddress.ip_network(f"2001:db8:{rng.integers(1, 1 << 16):x}:{rng.integers(1, 256):x}::/64")
        numbers = int(ipv4.network_address) + rng.choice(np.arange(2, 255, dtype=np.int64), hosts, replace=False)
        gateway = pack([ipv4[1]])
        return cls(
            ipv4,
            ipv6,
            gateway,
            gateway if rng.random() < 0.5 else strangers(rng, 1),
            np.stack([from_ipv4(numbers), members(rng, hosts, ipv6)]),
            np.stack([strangers(rng, _KNOWN_SERVERS, version) for version in (4, 6)]),
        )

    @property
    def size(self) -> int:
        """The number of hosts."""
        return int(self.hosts.shape[1])

    def host(self, number: int, version: int = 4) -> str:
        """One host's address."""
        return str(unpack(self.hosts[int(version == 6), number]))

    def ask_resolver(self, rng: Generator, time: Column, client: Column) -> Calls:
        """Calls to the resolver, which has to ask others for a third of its answers."""
        calls = (internal if self.resolver is self.gateway else outbound)(rng, time, client, self.resolver, 53)
        recursion = rng.lognormal(np.log(0.04), 0.9, len(time)) * (rng.random(len(time)) < 1 / 3)
        return calls.replace(server_trip=calls.server_trip + recursion)


def version_of(addresses: Column) -> int:
    """The IP version of the first address."""
    return 4 if is_ipv4(addresses[:1])[0] else 6
