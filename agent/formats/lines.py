"""Bytes to numbered lines, in whatever encoding and with whatever line ends."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass

from burstwatch.config.encoding import AS_WINDOWS_1252, find_encoding
from burstwatch.config.errors import InputError

MAX_LINE_CHARACTERS = 1 << 20  # Suricata's longest events, with payloads and statistics, stay well under it.

_BLOCK_BYTES = 1 << 18  # Cut into cells, text takes up to thirty times its size.
_HEAD_BYTES = 8  # Enough to tell UTF-16 without a mark.
_TEXT_CONTROLS = "\t\n\r\f\x1b\x1a"


@dataclass(frozen=True)
class Lines:
    """Consecutive lines, without their ends."""

    first: int  # The first line's number, from 1.
    text: list[str]


class LineSplitter:
    """Takes text in pieces of any size. Bytes that are not valid in the encoding are read as Windows-1252."""

    def __init__(self, name: str, encoding: str | None) -> None:
        self._name = name
        self._encoding = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head = b""
        self._rest = ""
        self._after_return = False
        self._number = 1

    def feed(self, data: bytes) -> Iterator[Lines]:
        """The lines that the next piece completes, in bounded blocks."""
        if self._decoder is None:
            self._head += data
            if len(self._head) < _HEAD_BYTES:
                return
            data, self._head = self._head, b""
        for start in range(0, len(data), _BLOCK_BYTES):
            yield from self._split(self._decode(data[start : start + _BLOCK_BYTES], final=False))

    def finish(self) -> Iterator[Lines]:
        """The last line, if it has no end."""
        yield from self._split(self._decode(self._head, final=True))
        if self._rest.strip("\x1a"):
            yield Lines(self._number, [self._rest.rstrip("\x1a")])

    def _decode(self, data: bytes, final: bool) -> str:
        first = self._decoder is None
        if self._decoder is None:
            found = find_encoding(data)
            encoding = self._encoding if self._encoding and found == "utf-8" else found
            self._decoder = codecs.getincrementaldecoder(encoding)(AS_WINDOWS_1252)
        try:
            text = self._decoder.decode(data, final)
        except UnicodeError as error:
            raise InputError(f"{self._name}: line {self._number}: {error}; check --encoding") from None
        if first and _is_binary(text[:1024]):
            raise InputError(f"{self._name}: unknown format: neither a pcap or pcapng capture, nor text")
        # Files that were joined have a mark at each seam, and a power cut or a fixed-width export leaves zeros.
        return text.replace("\ufeff", "").replace("\0", "")

    def _split(self, text: str) -> Iterator[Lines]:
        if not text:
            return
        ends_with_return = text.endswith("\r")
        if self._after_return:
            text = text.removeprefix("\n")
        self._after_return = ends_with_return
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        *lines, self._rest = (self._rest + text).split("\n")
        if len(lines[0] if lines else self._rest) > MAX_LINE_CHARACTERS:
            self._rest = ""
            limit = f"{MAX_LINE_CHARACTERS:,} characters, which is the limit"
            raise InputError(f"{self._name}: line {self._number} is longer than {limit}")
        if lines:
            self._number += len(lines)
            yield Lines(self._number - len(lines), lines)


def _is_binary(text: str) -> bool:
    """A tenth of random bytes are control characters, and more of most binary formats. Text has a stray one."""
    controls = sum(letter < " " and letter not in _TEXT_CONTROLS for letter in text)
    return controls > max(2, len(text) // 25)
