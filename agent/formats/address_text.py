"""Columns of IP addresses, from text and to text."""

import functools
import ipaddress
import re

import numpy as np

from burstwatch.agent import addresses
from burstwatch.agent.columns import Column

_IPV4 = re.compile(r"\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3}", re.ASCII)  # Some logs pad with zeros.
_LONGEST_IPV6 = 64  # With brackets and a zone.


def parse_addresses(cells: list[str]) -> tuple[Column, Column]:
    """Addresses of shape (n, 2), and which cells hold one."""
    found = np.zeros((len(cells), 2), np.uint64)
    usable = np.array([match is not None for match in map(_IPV4.fullmatch, cells)], bool)
    others = np.flatnonzero(~usable).tolist()
    if usable.any():
        dotted = [cells[row] for row in np.flatnonzero(usable).tolist()] if others else cells
        octets = np.fromstring(".".join(dotted).replace(".", " "), np.int64, sep=" ").reshape(-1, 4)
        found[usable] = addresses.from_ipv4(octets @ np.array([1 << 24, 1 << 16, 1 << 8, 1], np.int64))
        usable[usable] = octets.max(axis=1) <= 0xFF
    for row in others:
        cell = cells[row]
        if ":" in cell and len(cell) <= _LONGEST_IPV6 and (number := _parse_ipv6(cell)) is not None:
            found[row], usable[row] = np.array(divmod(number, 1 << 64), np.uint64), True
    return found, usable


def format_addresses(column: Column) -> list[str]:
    """Each address in its usual spelling."""
    octets = column[:, 1].astype(">u8").view(np.uint8).reshape(-1, 8)[:, 4:]
    texts = list(map("{}.{}.{}.{}".format, *octets.T.tolist()))
    known: dict[bytes, str] = {}
    for row in np.flatnonzero(~addresses.is_ipv4(column)).tolist():
        key = column[row].tobytes()
        texts[row] = known.get(key) or known.setdefault(key, str(addresses.unpack(column[row])))
    return texts


@functools.lru_cache(maxsize=4096)
def _parse_ipv6(cell: str) -> int | None:
    try:
        return int(ipaddress.IPv6Address(cell.strip("[]")))
    except ValueError:
        return None
