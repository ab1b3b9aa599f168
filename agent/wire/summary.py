"""Ten seconds of one gateway's traffic: totals, sketches that add up across a fleet, and the heaviest targets."""

import ipaddress
import struct
import zlib
from dataclasses import dataclass, field

import numpy as np

from burstwatch.agent.addresses import Address
from burstwatch.agent.columns import Column

FORMAT_VERSION = 1
WINDOW_SECONDS = 10
MAX_TARGETS = 8
MAX_SUMMARY_BYTES = 13 << 10  # Counters that do not compress at all, with the header and the targets.
MAX_COUNT = 2**32 - 1  # Counters stop here.

UNANSWERED, ANSWERED = 0, 1  # The first axis of both sketches.
GRAPH_SHAPE = (2, 32, 32)  # Then the source's bucket, and the target's.
TARGETS_SHAPE = (2, 2, 256)  # Then the hash row, and the target's bucket.
GRAPH_CELLS = int(np.prod(GRAPH_SHAPE))
CELLS = GRAPH_CELLS + int(np.prod(TARGETS_SHAPE))

_MAGIC = b"BW"
# Magic, version, flags, seed id, start, packets, bytes, number of targets, bytes in the largest counter.
_HEADER = struct.Struct(">2sBBIQQQBB")
_TARGET = struct.Struct(">BBHII")  # Flags, protocol, port, unanswered, answered. The address follows.
_TWO_WAY = 0x01
_IPV6, _LOCAL = 0x01, 0x02
LAST_START = 253402300790  # The end of the year 9999.
_MAX_TOTAL = 2**56  # Leaves room to add totals up in 64 bits.


@dataclass(frozen=True)
class Target:
    """An address and its attempts in the window. `port` and `proto` are 0 unless one dominates."""

    address: Address
    unanswered: int
    answered: int
    port: int = 0
    proto: int = 0
    local: bool = False  # A local address means a different host at each site.


@dataclass(frozen=True, eq=False, kw_only=True)
class Summary:
    """One window. Summaries with the same `seed_id` merge by adding their `counters`."""

    start: int  # Epoch seconds, a multiple of WINDOW_SECONDS.
    seed_id: int
    packets: int = 0
    bytes: int = 0
    two_way: bool = True  # False where answers cannot be seen, so that "answered" means "not known".
    counters: Column = field(default_factory=lambda: np.zeros(CELLS, np.int64))  # Both sketches, flat.
    targets: tuple[Target, ...] = ()  # Most unanswered first. Empty where the operator keeps addresses out.

    @property
    def graph(self) -> Column:
        """Attempts by source and target: a higher-order sketch of GRAPH_SHAPE."""
        return self.counters[:GRAPH_CELLS].reshape(GRAPH_SHAPE)

    @property
    def by_target(self) -> Column:
        """Attempts by target: a count-min sketch of TARGETS_SHAPE."""
        return self.counters[GRAPH_CELLS:].reshape(TARGETS_SHAPE)

    @property
    def unanswered(self) -> int:
        """All unanswered attempts."""
        return int(self.by_target[UNANSWERED, 0].sum())

    @property
    def answered(self) -> int:
        """All answered attempts."""
        return int(self.by_target[ANSWERED, 0].sum())


def encode_summary(summary: Summary) -> bytes:
    """The payload: a header, the targets, and the counters as deflated byte planes, the least significant first."""
    counters = np.clip(summary.counters, 0, MAX_COUNT).astype("<u4")
    width = (int(counters.max()).bit_length() + 7) // 8
    totals = (min(max(total, 0), _MAX_TOTAL) for total in (summary.packets, summary.bytes))
    targets = summary.targets[:MAX_TARGETS]
    flags = _TWO_WAY * summary.two_way
    parts = [_HEADER.pack(_MAGIC, FORMAT_VERSION, flags, summary.seed_id, summary.start, *totals, len(targets), width)]
    for target in targets:
        flags = _IPV6 * (target.address.version == 6) | _LOCAL * target.local
        counts = (min(count, MAX_COUNT) for count in (target.unanswered, target.answered))
        parts += [_TARGET.pack(flags, target.proto, target.port, *counts), target.address.packed]
    # Hashed counters repeat nothing but runs of zeros, so a search for other matches only costs bits.
    deflate = zlib.compressobj(9, zlib.DEFLATED, 12, strategy=zlib.Z_RLE)
    planes = counters.view(np.uint8).reshape(CELLS, 4).T[:width]
    return b"".join([*parts, deflate.compress(planes.tobytes()), deflate.flush()])


def decode_summary(payload: bytes) -> Summary:
    """Read a payload, in bounded time and memory. Raises ValueError, and nothing else, whatever the bytes."""
    if len(payload) > MAX_SUMMARY_BYTES:
        raise ValueError(f"the summary has {len(payload)} bytes, and the limit is {MAX_SUMMARY_BYTES}")
    try:
        magic, version, flags, seed_id, start, packets, octets, count, width = _HEADER.unpack_from(payload)
        if (magic, version) != (_MAGIC, FORMAT_VERSION):
            raise ValueError(f"the message is not a summary of version {FORMAT_VERSION}")
        if start % WINDOW_SECONDS or start > LAST_START or max(packets, octets) > _MAX_TOTAL:
            raise ValueError("the summary's time or totals are impossible")
        if count > MAX_TARGETS or width > 4:
            raise ValueError("the summary has too many targets, or too wide counters")
        targets, offset = _read_targets(payload, count)
        counters = _read_counters(payload[offset:], width)
    except (struct.error, zlib.error):
        raise ValueError("the summary is cut short or damaged") from None
    return Summary(
        start=start,
        seed_id=seed_id,
        packets=packets,
        bytes=octets,
        two_way=bool(flags & _TWO_WAY),
        counters=counters,
        targets=targets,
    )


def _read_targets(payload: bytes, count: int) -> tuple[tuple[Target, ...], int]:
    targets, offset = [], _HEADER.size
    for _ in range(count):
        flags, proto, port, unanswered, answered = _TARGET.unpack_from(payload, offset)
        size, family = (16, ipaddress.IPv6Address) if flags & _IPV6 else (4, ipaddress.IPv4Address)
        (packed,) = struct.unpack_from(f"{size}s", payload, offset + _TARGET.size)
        targets.append(Target(family(packed), unanswered, answered, port, proto, bool(flags & _LOCAL)))
        offset += _TARGET.size + size
    return tuple(targets), offset


def _read_counters(deflated: bytes, width: int) -> Column:
    inflate = zlib.decompressobj()
    planes = inflate.decompress(deflated, width * CELLS + 1)
    if len(planes) != width * CELLS or not inflate.eof or inflate.unused_data:
        raise ValueError("the summary's counters have the wrong size")
    counters = np.zeros(CELLS, np.int64)
    for place, plane in enumerate(np.frombuffer(planes, np.uint8).reshape(width, CELLS)):
        counters += plane.astype(np.int64) << 8 * place
    return counters
