"""Splits a Protocol Buffers message into its fields, which is all that reading ONNX needs of that format."""

import struct
from collections import defaultdict
from collections.abc import Iterator

# No message of a model repeats a field this often, and a damaged file must be refused quickly.
MAX_FIELDS = 4096

_VARINT, _LENGTH_PREFIXED = 0, 2
_FIXED_WIDTHS = {1: 8, 5: 4}
_MAX_VARINT_BYTES = 10


class Message:
    """Fields by number. Raises ValueError wherever the bytes are not what was asked for.

    >>> Message(b"\\x08\\x96\\x01\\x12\\x02hi").integer(1)
    150
    """

    def __init__(self, raw: bytes | memoryview) -> None:
        self._fields: dict[int, list[int | memoryview]] = defaultdict(list)
        for count, (number, value) in enumerate(_fields(memoryview(raw))):
            if count == MAX_FIELDS:
                raise ValueError(f"a message has more than {MAX_FIELDS} fields")
            self._fields[number].append(value)

    def __contains__(self, number: int) -> bool:
        return bool(self._fields.get(number))

    def blobs(self, number: int) -> list[memoryview]:
        """The bytes of each occurrence, not copied."""
        found = [value for value in self._fields[number] if isinstance(value, memoryview)]
        if len(found) != len(self._fields[number]):
            raise ValueError("a number stands where bytes belong")
        return found

    def blob(self, number: int) -> memoryview:
        """A field that may occur once. Readers differ over a repeated one, so that is refused."""
        found = self.blobs(number)
        if len(found) > 1:
            raise ValueError("a single field is repeated")
        return found[0] if found else memoryview(b"")

    def messages(self, number: int) -> Iterator["Message"]:
        """A repeated message."""
        return map(Message, self.blobs(number))

    def texts(self, number: int) -> list[str]:
        """A repeated string."""
        return [str(blob, "utf-8") for blob in self.blobs(number)]

    def text(self, number: int) -> str:
        """A string, empty if absent."""
        return str(self.blob(number), "utf-8")

    def integers(self, number: int) -> list[int]:
        """A repeated signed integer, packed or not."""
        found = []
        for value in self._fields[number]:
            if isinstance(value, int):
                found.append(value)
                continue
            at = 0
            while at < len(value):
                item, at = _varint(value, at)
                found.append(item)
                if len(found) > MAX_FIELDS:
                    raise ValueError(f"a list has more than {MAX_FIELDS} numbers")
        return [item - (1 << 64) if item >> 63 else item for item in found]

    def integer(self, number: int) -> int:
        """A signed integer, 0 if absent."""
        return (self.integers(number) or [0])[-1]

    def real(self, number: int) -> float:
        """A 32-bit float, 0 if absent."""
        blob = self.blob(number)
        if len(blob) not in (0, 4):
            raise ValueError("a float is not four bytes long")
        return float(struct.unpack("<f", blob)[0]) if blob else 0.0


def _fields(raw: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    at = 0
    while at < len(raw):
        tag, at = _varint(raw, at)
        number, wire_type = tag >> 3, tag & 7
        if wire_type == _VARINT:
            value, at = _varint(raw, at)
            yield number, value
            continue
        if wire_type == _LENGTH_PREFIXED:
            length, at = _varint(raw, at)
        elif wire_type in _FIXED_WIDTHS:
            length = _FIXED_WIDTHS[wire_type]
        else:
            raise ValueError("a field has an unknown type")
        if at + length > len(raw):
            raise ValueError("it ends in the middle of a field")
        yield number, raw[at : at + length]
        at += length


def _varint(raw: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for place, byte in enumerate(raw[at : at + _MAX_VARINT_BYTES]):
        value |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return value & (1 << 64) - 1, at + place + 1
    raise ValueError("it ends in the middle of a number")
