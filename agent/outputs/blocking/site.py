"""Where this host stands: what lies behind it, and whom it must never cut off."""

import contextlib
import ipaddress
import re
import socket
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Self

from burstwatch.agent.sources.interfaces import Interfaces
from burstwatch.config.schema import Network, parse_network

MAX_LINES = 4096  # Of a routing table or a resolver's settings.
# Behind a local stub stand the real resolvers: those of systemd-resolved, NetworkManager, OpenWrt and dnsmasq.
RESOLVER_FILES = (
    "etc/resolv.conf",
    "run/systemd/resolve/resolv.conf",
    "run/NetworkManager/no-stub-resolv.conf",
    "tmp/resolv.conf.d/resolv.conf.auto",
    "run/dnsmasq/resolv.conf",
    "etc/dnsmasq.conf",
    "etc/dnsmasq.d/*.conf",
    "var/etc/dnsmasq.conf.*",
)

_RESOLVER = re.compile(r"\s*(?:nameserver\s+|server\s*=\s*(?:/.*/)?)([0-9A-Fa-f:.]+)")
_ROUTES = Path("/proc/thread-self/net")
_SHORTEST_INSIDE = 7  # A prefix length. A shorter route is a piece of the default one, as VPNs make.


@dataclass(frozen=True)
class Site:
    """`spared` and `allowed` pair each network with the reason."""

    own: tuple[Network, ...] = ()
    inside: tuple[Network, ...] = ()  # Routed through `inner`.
    inner: tuple[int, ...] = ()  # The indexes of the interfaces that no default route leads through.
    spared: tuple[tuple[Network, str], ...] = ()  # What the gateway cannot do without.
    allowed: tuple[tuple[Network, str], ...] = ()

    @classmethod
    def survey(cls, allowed: Iterable[tuple[Network, str]], brokers: Iterable[Network]) -> Self:
        """Ask the kernel and read the resolver's settings. Nothing is sent."""
        with contextlib.closing(Interfaces()) as interfaces:
            links = [each for each in interfaces.by_name.values() if not each.loopback]
        routes = [*_ipv4_routes(), *_ipv6_routes()]
        uplinks = {each.name for each in links if each.uplink} | {name for name, to, _ in routes if not to.prefixlen}
        inner = {each.name: each.index for each in links if each.name not in uplinks}
        inside = [
            (inner[name], to)
            for name, to, _ in routes
            if name in inner and to.prefixlen >= _SHORTEST_INSIDE and not (to.is_multicast or to.is_link_local)
        ]
        own = [ipaddress.ip_network(address.ip) for each in links for address in each.addresses]
        # The far end of a PPP link is a route to one host.
        peers = [to for name, to, via in routes if name in uplinks and not via and to.num_addresses == 1]
        hops = [*(via for _, _, via in routes if via), *(to for to in peers if to.version == 4)]
        spared: dict[Network, str] = {}
        reasons = {"this gateway": own, "a next hop": hops, "a resolver": resolvers(), "the broker": brokers}
        for reason, networks in reasons.items():
            for network in networks:
                spared.setdefault(network, reason)
        return cls(
            own=tuple(own),
            inside=merged(to for _, to in inside),
            inner=tuple(sorted({index for index, _ in inside})),
            spared=tuple(spared.items()),
            allowed=tuple(allowed),
        )

    @property
    def never(self) -> list[Network]:
        """All that is never banned or contained."""
        return [network for network, _ in (*self.spared, *self.allowed)]


def merged(networks: Iterable[Network]) -> tuple[Network, ...]:
    """The same addresses in order and with no overlap, as a set in nftables needs them."""
    given = list(networks)
    return (
        *ipaddress.collapse_addresses(each for each in given if isinstance(each, ipaddress.IPv4Network)),
        *ipaddress.collapse_addresses(each for each in given if isinstance(each, ipaddress.IPv6Network)),
    )


def resolvers(root: Path = Path("/")) -> list[Network]:
    """The name servers that this host and its stub use."""
    found = []
    for pattern in RESOLVER_FILES:
        folder, _, name = pattern.rpartition("/")
        with contextlib.suppress(OSError):
            for line in (line for path in sorted((root / folder).glob(name)) for line in _lines(path)):
                with contextlib.suppress(ValueError):
                    found += [parse_network(match[1])] if (match := _RESOLVER.match(line)) else []
    return found


def _lines(path: Path) -> list[str]:
    try:
        with path.open(errors="replace") as file:
            return list(islice(file, MAX_LINES))
    except OSError:
        return []


def _ipv4_routes() -> Iterator[tuple[str, Network, Network | None]]:
    """Each route's interface, destination and next hop. The kernel prints these addresses in its own byte order."""
    for fields in map(str.split, _lines(_ROUTES / "route")[1:]):
        to, via, mask = (socket.inet_ntoa(struct.pack("=I", int(fields[at], 16))) for at in (1, 2, 7))
        yield fields[0], parse_network(f"{to}/{mask}"), parse_network(via) if int(fields[2], 16) else None


def _ipv6_routes() -> Iterator[tuple[str, Network, Network | None]]:
    for fields in map(str.split, _lines(_ROUTES / "ipv6_route")):
        to, length, via = (int(fields[at], 16) for at in (0, 1, 4))
        yield fields[-1], ipaddress.IPv6Network((to, length), False), ipaddress.IPv6Network(via) if via else None
