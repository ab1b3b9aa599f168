"""NetFlow v9 and IPFIX templates (RFC 3954, RFC 7011), and the records that they lay out, as columns."""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from burstwatch.agent.columns import Column

FIRST_DATA_SET = 256  # A template's id is that of its data sets, and the lower ones are reserved.
MAX_FIELDS = 512
FRAME_BYTES = 160  # Of a variable-length frame. It reaches the ports behind any usual stack of headers.

_VARIABLE = 0xFFFF
_ENTERPRISE_BIT = 0x8000
_REVERSE = 29305 << 16  # RFC 5103 gives the other direction's fields this enterprise number.
_SHORTEST_FRAME = 20
_V9_INTERFACE_SCOPE = 2
_PAIR = struct.Struct(">HH")


class Element(IntEnum):
    """The information elements that we read: the enterprise number, shifted, plus the id."""

    BYTES = 1
    PACKETS = 2
    PROTO = 4
    TCP_FLAGS = 6
    SPORT = 7
    SRC4 = 8
    INTERFACE = 10
    DPORT = 11
    DST4 = 12
    END_UPTIME = 21
    START_UPTIME = 22
    OUT_BYTES = 23
    OUT_PACKETS = 24
    SRC6 = 27
    DST6 = 28
    ICMP_TYPE_CODE = 32
    SAMPLING = 34
    SAMPLER = 48
    SAMPLER_INTERVAL = 50
    IP_VERSION = 60
    TOTAL_BYTES = 85
    TOTAL_PACKETS = 86
    ICMP6_TYPE_CODE = 139
    START_SECONDS = 150
    END_SECONDS = 151
    START_MS = 152
    END_MS = 153
    START_MICRO = 154
    END_MICRO = 155
    START_NANO = 156
    END_NANO = 157
    START_AGO = 158
    END_AGO = 159
    BOOT_MS = 160
    DURATION_MS = 161
    DURATION_MICRO = 162
    ICMP_TYPE = 176
    ICMP6_TYPE = 178
    UDP_SPORT = 180
    UDP_DPORT = 181
    TCP_SPORT = 182
    TCP_DPORT = 183
    NAT_DST4 = 226
    NAT_DPORT = 228
    INITIATOR_BYTES = 231
    RESPONDER_BYTES = 232
    FIREWALL_EVENT = 233
    BIFLOW_DIRECTION = 239
    NAT_DST6 = 282
    INITIATOR_PACKETS = 298
    RESPONDER_PACKETS = 299
    SELECTOR = 302
    PACKETS_TAKEN = 305
    PACKETS_SKIPPED = 306
    SAMPLE_SIZE = 309
    POPULATION = 310
    PROBABILITY = 311
    FRAME_LENGTH = 312
    IP_FRAME = 313
    LINK_FRAME = 315
    SEEN_SECONDS = 322
    SEEN_MS = 323
    SEEN_MICRO = 324
    SEEN_NANO = 325
    ASA_EVENT = 33002
    REVERSE_BYTES = _REVERSE + 1
    REVERSE_PACKETS = _REVERSE + 2
    REVERSE_TCP_FLAGS = _REVERSE + 6
    REVERSE_ICMP_TYPE_CODE = _REVERSE + 32
    REVERSE_TOTAL_BYTES = _REVERSE + 85
    REVERSE_TOTAL_PACKETS = _REVERSE + 86
    REVERSE_ICMP6_TYPE_CODE = _REVERSE + 139
    CAPTURED = -1  # Ours: how much of a variable-length frame there was.


_KNOWN = frozenset(Element)
_FRAMES = (Element.LINK_FRAME, Element.IP_FRAME)
_ADDRESS_WIDTHS: dict[int, int] = {
    **dict.fromkeys((Element.SRC4, Element.DST4, Element.NAT_DST4), 4),
    **dict.fromkeys((Element.SRC6, Element.DST6, Element.NAT_DST6), 16),
}


class Place(NamedTuple):
    """Where a field lies in a record."""

    offset: int
    width: int


class Template:
    """A record's layout, from its fields as (element, width). Of a repeated element, the first counts."""

    def __init__(self, fields: Iterable[tuple[int, int]], *, options: bool = False) -> None:
        self.options = options
        self.places: dict[int, Place] = {}
        self.size = 0  # Of a record once it is flat.
        self._runs: list[tuple[int, bool]] = []  # Fixed bytes before each variable field, and whether that is kept.
        self._tail = 0  # Fixed bytes after the last one.
        for element, width in fields:
            if width != _VARIABLE:
                self._tail += width
                self._add(element, width)
                continue
            keep = element in _FRAMES and self.frame is None
            self._runs.append((self._tail, keep))
            self._tail = 0
            if keep:
                self._add(Element.CAPTURED, 1)
                self._add(element, FRAME_BYTES)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Template) and vars(self) == vars(other)

    @property
    def frame(self) -> Element | None:
        """The element that carries a raw frame, if any does."""
        return next((element for element in _FRAMES if element in self.places), None)

    @property
    def kept_fields(self) -> int:
        """How many fields it must remember."""
        return len(self.places) + len(self._runs)

    def has(self, *elements: int) -> bool:
        """Whether any of these is present."""
        return not self.places.keys().isdisjoint(elements)

    def flatten(self, body: bytes) -> bytes:
        """A data set's records at `size` bytes each, without padding and without the variable fields of no use."""
        if not self._runs:
            return body[: len(body) - len(body) % self.size] if self.size else b""
        records, place = [], 0
        shortest = sum(fixed + 1 for fixed, _ in self._runs) + self._tail
        while place + shortest <= len(body):
            parts, usable = [], True
            for fixed, keep in self._runs:
                parts.append(body[place : place + fixed])
                place += fixed + 1
                length = int.from_bytes(body[place - 1 : place])
                if length == 255:
                    length, place = int.from_bytes(body[place : place + 2]), place + 2
                if keep:
                    frame = body[place : place + min(length, FRAME_BYTES)]
                    parts.append(bytes([len(frame)]) + frame.ljust(FRAME_BYTES, b"\0"))
                    usable = length >= _SHORTEST_FRAME
                place += length
            parts.append(body[place : place + self._tail])
            place += self._tail
            if usable and place <= len(body):
                records.append(b"".join(parts))
        return b"".join(records)

    def _add(self, element: int, width: int) -> None:
        fits = width >= _SHORTEST_FRAME if element in _FRAMES else 0 < width <= 8
        if element in _KNOWN and (width == _ADDRESS_WIDTHS[element] if element in _ADDRESS_WIDTHS else fits):
            self.places.setdefault(element, Place(self.size, width))
        self.size += width


def read_templates(body: bytes, *, ipfix: bool, options: bool) -> Iterator[tuple[int, Template]]:
    """The templates of one set, with their ids. Raises ValueError or struct.error if the set is damaged."""
    place = 0
    while len(body) - place >= _PAIR.size and any(body[place : place + _PAIR.size]):
        number, count = _PAIR.unpack_from(body, place)
        place += _PAIR.size
        if ipfix and not count:  # A withdrawal, which RFC 7011 section 8.4 says to ignore over UDP.
            continue
        scopes = 0
        if options:
            (second,) = struct.unpack_from(">H", body, place)
            place += 2
            if not ipfix:  # Version 9 gives the bytes of the scope fields and of the others.
                scopes, count = count // 4, (count + second) // 4
        if count > MAX_FIELDS:
            raise ValueError(f"a template has more than {MAX_FIELDS} fields")
        fields = []
        for position in range(count):
            element, width = _PAIR.unpack_from(body, place)
            place += _PAIR.size
            if position < scopes:  # Version 9 numbers its scopes apart from its fields.
                element = Element.INTERFACE if element == _V9_INTERFACE_SCOPE else 0
            elif ipfix and element & _ENTERPRISE_BIT:
                element += (struct.unpack_from(">I", body, place)[0] << 16) - _ENTERPRISE_BIT
                place += 4
            fields.append((element, width))
        if number >= FIRST_DATA_SET:
            yield number, Template(fields, options=options)


class Records:
    """Flat records of one template."""

    def __init__(self, template: Template, flat: bytes) -> None:
        self.template = template
        self.has = template.has
        self.rows = np.frombuffer(flat, np.uint8).reshape(-1, template.size)

    def __len__(self) -> int:
        return len(self.rows)

    def octets(self, element: int) -> Column:
        """A field that is present, of shape (n, width)."""
        offset, width = self.template.places[element]
        return self.rows[:, offset : offset + width]

    def number(self, *elements: int) -> Column:
        """For each record, the first of these fields that is present and not zero, or else 0."""
        found = None
        for element in filter(self.template.places.__contains__, elements):
            octets = self.octets(element)
            width = octets.shape[1]
            if width not in (1, 2, 4, 8):
                octets, width = np.pad(octets, ((0, 0), (8 - width, 0))), 8
            values = octets.view(f">u{width}")[:, 0].astype(np.uint64)
            found = values if found is None else np.where(found == 0, values, found)
        return np.zeros(len(self), np.uint64) if found is None else found
