"""IP addresses as columns of shape (n, 2): the high and the low 64 bits. IPv4 is held as ::ffff:a.b.c.d."""

import ipaddress
from collections.abc import Iterable

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.config.schema import Network

Address = ipaddress.IPv4Address | ipaddress.IPv6Address

_MAPPED = 0xFFFF << 32
_LOW_64 = (1 << 64) - 1


def from_ipv4(numbers: Column) -> Column:
    """Addresses from 32-bit numbers."""
    column = np.zeros((len(numbers), 2), np.uint64)
    column[:, 1] = numbers.astype(np.uint64) | np.uint64(_MAPPED)
    return column


def from_ipv6(octets: Column) -> Column:
    """Addresses from bytes of shape (n, 16), in network order."""
    return np.ascontiguousarray(octets).view(">u8").astype(np.uint64)


def pack(addresses: Iterable[str | Address]) -> Column:
    """A few addresses as a column. Raises ValueError for text that is no address."""
    return np.array([_halves(ipaddress.ip_address(address)) for address in addresses], np.uint64).reshape(-1, 2)


def unpack(row: Column) -> Address:
    """One row of a column as an address."""
    address = ipaddress.IPv6Address(int(row[0]) << 64 | int(row[1]))
    return address.ipv4_mapped or address


def is_ipv4(column: Column) -> Column:
    """Which addresses are IPv4."""
    found: Column = (column[:, 0] == 0) & (column[:, 1] >> np.uint64(32) == 0xFFFF)
    return found


def within(column: Column, networks: Iterable[Network]) -> Column:
    """Which addresses lie in any of `networks`."""
    high, low = np.ascontiguousarray(column.T)
    found = np.zeros(len(column), bool)
    for network in networks:
        first, last = _halves(network.network_address), _halves(network.broadcast_address)
        if first[0] == last[0]:
            inside = (high == np.uint64(first[0])) & (low >= np.uint64(first[1])) & (low <= np.uint64(last[1]))
        else:
            inside = (high >= np.uint64(first[0])) & (high <= np.uint64(last[0]))
        spans_ipv4 = network.version == 6 and network.prefixlen < 96 and not first[0]
        found |= inside & ~is_ipv4(column) if spans_ipv4 else inside
    return found


def _halves(address: Address) -> tuple[int, int]:
    number = int(address) | (_MAPPED if address.version == 4 else 0)
    return number >> 64, number & _LOW_64
