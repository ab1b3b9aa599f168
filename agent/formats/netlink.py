"""Netlink messages and their attributes. Headers are in the host's byte order, and all is aligned to 4 bytes."""

import os
import struct
from collections.abc import Iterator

import numpy as np

from burstwatch.agent.columns import Column

HEADER = struct.Struct("=IHHII")  # Length, type, flags, sequence number, port.
ERROR, DONE = 2, 3
REQUEST, DUMP = 0x001, 0x300
NETFILTER = 12  # The protocol of conntrack and nftables.
ANY_FAMILY = bytes(4)  # Its struct nfgenmsg, which begins each body.

_ATTRIBUTE = struct.Struct("=HH")  # Length, type.
_CODE = struct.Struct("=i")  # An errno, negated.
_MAX_ERRNO = 4095
_TYPE_BITS = 0x3FFF  # The rest says that an attribute is nested, or big-endian.


def request(kind: int, body: bytes, flags: int = 0) -> bytes:
    """A message for the kernel."""
    return HEADER.pack(HEADER.size + len(body), kind, REQUEST | flags, 0, 0) + body


def attribute(kind: int, value: bytes) -> bytes:
    """One attribute, padded."""
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)


def messages(data: bytes, place: int = 0) -> Iterator[tuple[int, int, int]]:
    """The type of each message, and where its body starts and ends. An error that one reports is raised."""
    while place + HEADER.size <= len(data):
        length, kind, *_ = HEADER.unpack_from(data, place)
        if length < HEADER.size or place + length > len(data):
            return
        if kind in (ERROR, DONE) and length >= HEADER.size + _CODE.size:
            code = -_CODE.unpack_from(data, place + HEADER.size)[0]
            if 0 < code <= _MAX_ERRNO:
                raise OSError(code, os.strerror(code))
        yield kind, place + HEADER.size, place + length
        place += (length + 3) & ~3


def attributes(data: bytes) -> dict[int, bytes]:
    """The values of one message's attributes, by type."""
    found, place = {}, 0
    while place + _ATTRIBUTE.size <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, place)
        if length < _ATTRIBUTE.size:
            break
        found[kind & _TYPE_BITS] = data[place + _ATTRIBUTE.size : place + length]
        place += (length + 3) & ~3
    return found


class AttributeTable:
    """The attributes of many messages, found by stepping through all the messages at once.

    `data` is bytes as an array. Its first 16 are zeros, and stand for the value of whatever is absent.
    """

    def __init__(self, data: Column, start: Column, end: Column, last_kind: int) -> None:
        self._data = data
        halves = data.view(np.uint16)
        # Both of shape (type, message). Later types than `last_kind` all land in one spare row.
        self._start, self._end = np.zeros((2, last_kind + 2, len(start)), np.int32)
        rows, place = np.arange(len(start)), start.astype(np.intp)
        while len(left := np.flatnonzero(place + _ATTRIBUTE.size <= end)):
            if len(left) < len(rows):
                rows, place, end = rows[left], place[left], end[left]
            length = np.maximum(halves[place >> 1], _ATTRIBUTE.size).astype(np.intp)
            kind = np.minimum(halves[(place >> 1) + 1] & _TYPE_BITS, last_kind + 1)
            self._start[kind, rows], self._end[kind, rows] = place + _ATTRIBUTE.size, np.minimum(place + length, end)
            place += (length + 3) & ~3

    def has(self, kind: int) -> Column:
        """Which messages have this attribute."""
        found: Column = self._start[kind] > 0
        return found

    def nested(self, kind: int, last_kind: int) -> "AttributeTable":
        """The attributes inside this one."""
        return AttributeTable(self._data, self._start[kind], self._end[kind], last_kind)

    def octets(self, kind: int, width: int) -> Column:
        """Each message's value, of shape (n, width)."""
        found: Column = np.lib.stride_tricks.sliding_window_view(self._data, width)[self._start[kind]]
        return found

    def number(self, kind: int, width: int) -> Column:
        """Each message's value, as a big-endian number."""
        return self.octets(kind, width).view(f">u{width}")[:, 0].astype(f"u{width}")
