"""The headers of NetFlow v5 and v9 and of IPFIX, and the sets of records inside them."""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

from burstwatch.agent.formats.export_templates import Element as E
from burstwatch.agent.formats.export_templates import Template

_V5 = struct.Struct(">2xHIII4xHH")  # Count, uptime, seconds, nanoseconds, engine, sampling.
_V9 = struct.Struct(">4xII4xI")  # Uptime, seconds, domain. Exporters disagree on what the count counts.
_IPFIX = struct.Struct(">2xHI4xI")  # Length, seconds, domain.
_SET = struct.Struct(">HH")  # Id, length.
_V5_INTERVAL_BITS = 0x3FFF  # The two above are the mode, which some exporters leave at zero.

# Version 5 is one fixed template. Element 0 is what we do not read.
V5_TEMPLATE = Template(
    [
        *((E.SRC4, 4), (E.DST4, 4), (0, 8), (E.PACKETS, 4), (E.BYTES, 4), (E.START_UPTIME, 4), (E.END_UPTIME, 4)),
        *((E.SPORT, 2), (E.DPORT, 2), (0, 1), (E.TCP_FLAGS, 1), (E.PROTO, 1), (0, 9)),
    ]
)


class Message(NamedTuple):
    """One export message."""

    version: int
    domain: int
    exported: float  # Epoch seconds on the exporter's clock.
    uptime: float  # Milliseconds. IPFIX has none, and gives NaN.
    sampling: int  # Only version 5 says it here; 0 otherwise.
    body: bytes
    whole: bool  # False if the datagram ended early.


def read_messages(payload: bytes) -> Iterator[Message]:
    """The messages of one datagram. Raises ValueError or struct.error where it is damaged."""
    version = int.from_bytes(payload[:2])
    if version == 5:
        count, uptime, seconds, nanoseconds, engine, sampling = _V5.unpack_from(payload)
        length = count * V5_TEMPLATE.size
        body = payload[_V5.size : _V5.size + length]
        exported = seconds + nanoseconds % 10**9 / 1e9
        yield Message(5, engine, exported, uptime, sampling & _V5_INTERVAL_BITS, body, len(body) == length)
    elif version == 9:
        uptime, seconds, domain = _V9.unpack_from(payload)
        yield Message(9, domain, seconds, uptime, 0, payload[_V9.size :], True)
    elif version == 10:
        place = 0
        while payload.startswith(b"\x00\x0a", place):
            length, seconds, domain = _IPFIX.unpack_from(payload, place)
            if length < _IPFIX.size:
                raise ValueError("a message is shorter than its header")
            body = payload[place + _IPFIX.size : place + length]
            place += length
            yield Message(10, domain, seconds, math.nan, 0, body, place <= len(payload))
    else:
        raise ValueError("it is not NetFlow v5 or v9, IPFIX or sFlow v5")


def read_sets(body: bytes) -> Iterator[tuple[int, bytes]]:
    """Each set's id and content. A set that is cut short is still given, before the ValueError."""
    place = 0
    while place + _SET.size <= len(body):
        number, length = _SET.unpack_from(body, place)
        if length < _SET.size:
            if any(body[place:]):
                raise ValueError("a set is shorter than its header")
            return
        yield number, body[place + _SET.size : place + length]
        place += length
    if place > len(body):
        raise ValueError("it is cut short")
