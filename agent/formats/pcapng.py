"""The pcapng file: sections, each with its own byte order and interfaces, made of typed blocks."""

import logging
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.chain import Chain
from burstwatch.agent.formats.frames import Frames
from burstwatch.agent.formats.gather import gather
from burstwatch.agent.formats.records import RecordFile

MAX_BLOCK_BYTES = 16 << 20  # libpcap's limit. Blocks of names or TLS secrets outgrow any packet.
MAX_INTERFACES = 4096  # In one section: an interface for every VLAN.

_SECTION = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_SMALLEST_BLOCK, _SMALLEST_SECTION, _SMALLEST_INTERFACE = 12, 28, 20
_RESOLUTION_OPTION, _TIME_OFFSET_OPTION = 9, 14
# An enhanced packet block. A simple one has its wire length in the place of `interface`, and then its frame.
_BLOCK = ("type", "size", "interface", "high", "low", "length", "wire_length")  # 32 bits each.
_SIMPLE_HEADER_BYTES = 12
_LATEST_TIME = 2.0**33  # In the year 2242.
_VERSIONS = ((1, 0), (1, 2))  # Some writers said 1.2 of the same format. Any other would change its blocks.

log = logging.getLogger(__name__)


class _Interface(NamedTuple):
    link: int
    snap_length: int
    resolution: int  # Ticks a second.
    time_offset: int


def is_pcapng(head: bytes) -> bool:
    """Whether a file that begins with `head` is a pcapng."""
    return head.startswith(_SECTION)


class Pcapng(RecordFile):
    """Turns the bytes of a pcapng file into frames."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._order = ""
        self._interfaces: list[_Interface] = []
        self._time = 0.0  # Of the latest packet: a simple packet block has none of its own.
        self._untimed = 0

    def finish(self) -> None:
        super().finish()
        if self._untimed:
            log.warning("%s: %d packets have no time, and were given that of the one before", self._name, self._untimed)

    def _read(self, data: bytes) -> Iterator[Frames]:
        while len(data) - self._used >= _SMALLEST_BLOCK:
            before = self._used
            if data.startswith(_SECTION, before):
                self._order = _BYTE_ORDERS.get(data[before + 8 : before + 12], "")
            if not self._order:
                raise self._damaged(before, "no pcapng section header")
            yield from self._read_blocks(data)
            if self._used == before or self._in_zeros:
                return

    def _read_blocks(self, data: bytes) -> Iterator[Frames]:
        """Read as far as the byte order holds."""
        buffer, word = np.frombuffer(data, np.uint8), np.dtype(self._order + "u4")
        words = np.frombuffer(data, word, (len(data) - self._used) // 4, self._used)
        chain = Chain(self._order, size_at=4, overhead=0, header_bytes=_SMALLEST_BLOCK)
        starts = chain.starts(data, self._used, lambda: np.flatnonzero(words == _PACKET) * 4 + self._used)
        blocks = gather(buffer, starts, [(name, word) for name in _BLOCK])
        sizes = blocks["size"].astype(np.int64)
        is_section = blocks["type"] == int.from_bytes(_SECTION)
        reordered = is_section & (blocks["interface"] != 0x1A2B3C4D)
        wrong = (sizes < _SMALLEST_BLOCK) | (sizes > MAX_BLOCK_BYTES) | (sizes & 3 != 0)
        ends = np.minimum(starts + sizes, len(data)).astype(np.intp)
        wrong |= (starts + sizes <= len(data)) & (gather(buffer, np.maximum(ends - 4, 0), word) != sizes)
        count = self._take_whole(starts, sizes, wrong | reordered, len(data))

        first = 0
        for row in [*np.flatnonzero((is_section | (blocks["type"] == _INTERFACE))[:count]).tolist(), count]:
            if row > first:
                yield from self._read_packets(buffer, starts[first:row], blocks[first:row])
            if row < count:
                read = self._read_section if is_section[row] else self._read_interface
                read(data[starts[row] : ends[row]], int(starts[row]))
            first = row + 1
        if count < len(starts) and wrong[count] and not reordered[count]:
            too_large = f"a block of {sizes[count]:,} bytes, where the limit is {MAX_BLOCK_BYTES:,}"
            self._refuse(data, too_large if sizes[count] > MAX_BLOCK_BYTES else "a block's two lengths do not fit")

    def _read_section(self, block: bytes, position: int) -> None:
        if len(block) < _SMALLEST_SECTION or struct.unpack_from(self._order + "HH", block, 12) not in _VERSIONS:
            raise self._damaged(position, "a section of an unknown pcapng version")
        self._interfaces = []

    def _read_interface(self, block: bytes, position: int) -> None:
        if len(block) < _SMALLEST_INTERFACE:
            raise self._damaged(position, "an interface's description is too short")
        if len(self._interfaces) == MAX_INTERFACES:
            raise self._damaged(position, f"more than {MAX_INTERFACES:,} interfaces, which is the limit")
        link, snap_length = struct.unpack_from(self._order + "H2xI", block, 8)
        resolution, time_offset = 10**6, 0
        for code, value in self._options(block[16:-4]):
            if code == _RESOLUTION_OPTION and len(value) == 1:
                resolution = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            elif code == _TIME_OFFSET_OPTION and len(value) == 8:
                (time_offset,) = struct.unpack(self._order + "q", value)
        if resolution >= 1 << 63:
            raise self._damaged(position, "an interface's time resolution is impossible")
        self._interfaces.append(_Interface(link, snap_length or MAX_BLOCK_BYTES, resolution, time_offset))

    def _options(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        position = 0
        while position + 4 <= len(data):
            code, size = struct.unpack_from(self._order + "HH", data, position)
            if code == 0:
                return
            yield code, data[position + 4 : position + 4 + size]
            position += 4 + (size + 3 & ~3)

    def _read_packets(self, buffer: Column, starts: Column, blocks: Column) -> Iterator[Frames]:
        """The frames among some whole blocks, all under the present interfaces."""
        kind = blocks["type"]
        is_packet = (kind == _PACKET) | (kind == _SIMPLE_PACKET) | (kind == _OLD_PACKET)
        if not is_packet.all():
            starts, blocks, kind = starts[is_packet], blocks[is_packet], kind[is_packet]
        if not len(starts):
            return
        interface, length, wire_length = (
            blocks[name].astype(np.int64) for name in ("interface", "length", "wire_length")
        )
        header_bytes = np.full(len(starts), 4 * len(_BLOCK), np.intp)
        simple, old = np.flatnonzero(kind == _SIMPLE_PACKET), np.flatnonzero(kind == _OLD_PACKET)
        wire_length[simple], header_bytes[simple] = interface[simple], _SIMPLE_HEADER_BYTES
        interface[simple] = 0
        interface[old] = gather(buffer, starts[old] + 8, self._order + "u2")

        def require(sound: Column, cause: str) -> Iterator[Frames]:
            """At the first unsound packet, give those before it and stop."""
            if not sound.all():
                row = sound.argmin()
                yield from self._read_packets(buffer, starts[:row], blocks[:row])
                raise self._damaged(int(starts[row]), cause)

        yield from require(interface < len(self._interfaces), "a packet names an interface that was not described")
        table = np.array(self._interfaces, np.int64)
        length[simple] = np.minimum(wire_length[simple], self._interfaces[0].snap_length)
        yield from require(header_bytes + length + 4 <= blocks["size"], "a packet is longer than its block")
        alike = (table == table[0]).all()
        link, _, resolution, time_offset = table[0] if alike else table.take(interface.astype(np.intp), axis=0).T
        ticks = blocks["high"].astype(np.uint64) << np.uint64(32) | blocks["low"]
        seconds = ticks // resolution.astype(np.uint64)
        fraction = (ticks - seconds * resolution.astype(np.uint64)) / resolution
        time = self._with_times_of_simple(seconds.astype(np.float64) + time_offset + fraction, simple)
        yield from require(np.abs(time) < _LATEST_TIME, "a packet's time is impossible")
        self._time, self._untimed = float(time[-1]), self._untimed + len(simple)
        yield Frames(buffer, starts + header_bytes, length, wire_length, time, int(link) if alike else link)

    def _with_times_of_simple(self, time: Column, simple: Column) -> Column:
        """Give each simple packet the time of the packet before it."""
        if len(simple):
            latest = np.arange(1, len(time) + 1)
            latest[simple] = 0
            time = np.append(self._time, time)[np.maximum.accumulate(latest)]
        return time
