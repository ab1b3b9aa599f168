"""Ranges of addresses as pairs of 128-bit numbers, for the few hosts and networks that an incident names."""

import ipaddress
from collections.abc import Iterable

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.keys import NEAR
from burstwatch.config.schema import parse_network

Span = tuple[int, int]

_MAPPED = 0xFFFF


def number(address: Column) -> int:
    """One row of an address column."""
    return int(address[0]) << 64 | int(address[1])


def is_ipv4(address: int) -> bool:
    """Whether the number is an IPv4 address."""
    return address >> 32 == _MAPPED


def around(address: int, lengths: tuple[int, int]) -> Span:
    """The network around an address, given the prefix lengths for IPv4 and IPv6."""
    return _block(address, 32 - lengths[0] if is_ipv4(address) else 128 - lengths[1])


def covering(spans: Iterable[Span]) -> Span:
    """The smallest network that holds all the spans of the first one's family."""
    first, *others = spans
    kin = [first, *(span for span in others if is_ipv4(span[0]) == is_ipv4(first[0]))]
    low, high = min(span[0] for span in kin), max(span[1] for span in kin)
    return _block(low, (low ^ high).bit_length())


def extent(addresses: Column, weight: Column) -> Span:
    """The network, no smaller than a /24 or /64, that holds all but the stray twentieth at either end."""
    order = np.lexsort(addresses.T[::-1])
    share = weight[order].cumsum() / weight.sum()
    return covering(around(number(addresses[order[at]]), NEAR) for at in share.searchsorted([0.05, 0.95]))


def overlap(these: Iterable[Span], those: list[Span]) -> bool:
    """Whether any address is in both."""
    return any(low <= end and start <= high for low, high in these for start, end in those)


def text(span: Span) -> str:
    """An address, or a CIDR."""
    address = ipaddress.IPv6Address(span[0])
    shown = address.ipv4_mapped or address
    host_bits = (span[1] - span[0]).bit_length()
    return f"{shown}/{shown.max_prefixlen - host_bits}" if host_bits else str(shown)


def parse(name: str) -> Span:
    """The inverse of `text`."""
    network = parse_network(name)
    base = _MAPPED << 32 if network.version == 4 else 0
    return base | int(network.network_address), base | int(network.broadcast_address)


def _block(address: int, host_bits: int) -> Span:
    mask = (1 << host_bits) - 1
    return address & ~mask, address | mask
