"""The classic pcap file: one header, then a record for each frame."""

import struct
from collections.abc import Iterator

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.chain import Chain
from burstwatch.agent.formats.frames import Frames
from burstwatch.agent.formats.gather import gather
from burstwatch.agent.formats.records import MAX_FRAME_BYTES, RecordFile

# Magic number: ticks of a record's time in one second, and the bytes of a record's header.
_KINDS = {0xA1B2C3D4: (1e6, 16), 0xA1B23C4D: (1e9, 16), 0xA1B2CD34: (1e6, 24)}
_MAGIC = {struct.pack(order + "I", number): (order, *kind) for order in "<>" for number, kind in _KINDS.items()}
_FILE_HEADER = "4xH14xI"  # Major version, link type.
_FILE_HEADER_BYTES = 24
_RECORD = ("seconds", "fraction", "length", "wire_length")  # 32 bits each.


def is_pcap(head: bytes) -> bool:
    """Whether a file that begins with `head` is a pcap."""
    return head[:4] in _MAGIC


class Pcap(RecordFile):
    """Turns the bytes of a pcap file into frames."""

    _header = b""

    def _read(self, data: bytes) -> Iterator[Frames]:
        if not self._header:
            if len(data) < _FILE_HEADER_BYTES:
                return
            self._header, self._used = data[:_FILE_HEADER_BYTES], _FILE_HEADER_BYTES
        if not is_pcap(self._header):
            raise self._damaged(0, "no pcap header")
        order, resolution, header_bytes = _MAGIC[self._header[:4]]
        version, link = struct.unpack(order + _FILE_HEADER, self._header)
        if version != 2:
            raise self._damaged(0, f"pcap version {version} is unknown")

        buffer = np.frombuffer(data, np.uint8)
        chain = Chain(order, size_at=8, overhead=header_bytes, header_bytes=header_bytes)
        starts = chain.starts(data, self._used, lambda: _same_day(buffer, self._used, order))
        records = gather(buffer, starts, [(name, order + "u4") for name in _RECORD])
        length, wire_length = records["length"], records["wire_length"]
        # Some writers round a fraction up to a whole second. Zeros are what a power cut leaves in a file.
        wrong = (length > MAX_FRAME_BYTES) | (records["fraction"] > resolution) | (length | wire_length == 0)
        count = self._take_whole(starts, length.astype(np.int64) + header_bytes, wrong, len(data))
        if count:
            time = records["seconds"][:count] + records["fraction"][:count] / resolution
            # The link type's upper bits describe the frame check sequence.
            yield Frames(
                buffer, starts[:count] + header_bytes, length[:count], wire_length[:count], time, link & 0xFFFF
            )
        if count < len(starts) and wrong[count]:
            if length[count] > MAX_FRAME_BYTES:
                cause = f"a packet of {length[count]:,} bytes, where the limit is {MAX_FRAME_BYTES:,}"
                raise self._damaged(self._used, cause)
            is_joined = is_pcap(data[self._used : self._used + 4])
            self._refuse(data, "a second pcap begins; name the files one by one" if is_joined else "no packet record")


def _same_day(buffer: Column, first: int, order: str) -> Column:
    """Guess where records start: wherever the upper half of the first one's seconds recurs. It lasts 18 hours."""
    half = buffer[first + 2 * (order == "<") :]
    matches = half[:-1] == half[0]
    matches &= half[1:] == half[1]
    if not half[:2].any():  # Times start at 0, and zeros are everywhere. A length's lowest byte seldom is one.
        lowest = buffer[first + (8 if order == "<" else 11) :]
        matches = matches[: len(lowest)] & (lowest != 0)
    return np.flatnonzero(matches) + first
