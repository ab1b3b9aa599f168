"""A file or standard input as bounded pieces of bytes, unpacked if it is gzip."""

import io
import logging
import os
import stat
import sys
import time
import zlib
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import cast

import numpy as np

from burstwatch.config.errors import InputError

FilePath = str | os.PathLike[str]

CHUNK_BYTES = 1 << 20
# Unpacked data is never held, so only time is at stake. Logs shrink about 10 times and a flood of identical packets
# 200 times; a file made to waste that time comes close to deflate's 1,032.
MAX_EXPANSION = 500
EXPANSION_FREE_BYTES = 64 << 20

_SCOUT_BYTES = 1 << 17  # Packed. Enough to pass the allowance, at any ratio that passes the limit.
_WARM_HEAP_BYTES = 8 << 20
_PROGRESS_AFTER_SECONDS = 1.0
_GZIP = b"\x1f\x8b"
_HEAD_BYTES = 8
_OTHER_FILES = {
    b"BZh91AY": "packed with bzip2; pipe it in through `bzip2 -dc`",
    b"\xfd7zXZ": "packed with xz; pipe it in through `xz -dc`",
    b"\x28\xb5\x2f\xfd": "packed with zstd; pipe it in through `zstd -dc`",
    b"\x04\x22\x4d\x18": "packed with lz4; pipe it in through `lz4 -dc`",
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x0c\xa5\x01\x00": "an nfcapd file; pipe it in through `nfdump -o csv -r`",
    b"\x0c\xa5\x02\x00": "an nfcapd file; pipe it in through `nfdump -o csv -r`",
}

log = logging.getLogger(__name__)


def input_name(path: FilePath) -> str:
    """What messages call the input."""
    return "standard input" if path == "-" else os.fspath(path)


def read_chunks(path: FilePath, progress: bool = False) -> Generator[bytes, None, None]:
    """The content of a file, or of standard input for `-`. A pipe's bytes are passed on as soon as they come."""
    name = input_name(path)
    _keep_heap_warm()
    try:
        with ExitStack() as stack:
            stream = (
                cast(io.BufferedReader, sys.stdin.buffer) if path == "-" else stack.enter_context(Path(path).open("rb"))
            )
            first = stream.read(_SCOUT_BYTES if stream.seekable() else _HEAD_BYTES)  # A pipe may be live.
            chunks: Iterator[bytes] = chain([first], iter(lambda: stream.read1(CHUNK_BYTES), b""))
            if progress and sys.stderr.isatty():
                chunks = _with_progress(chunks, name, _size(stream), stack)
            head = next(chunks)
            for magic, advice in _OTHER_FILES.items():
                if head.startswith(magic):
                    raise InputError(f"{name}: this is {advice}")
            if len(head) == _HEAD_BYTES:
                head += next(chunks, b"")
            if head.startswith(_GZIP):
                _scout(head[:_SCOUT_BYTES], name)
                if not (yield from _unpacked(chain([head], chunks), name)):
                    log.warning("%s: the gzip data is cut off; it was read as far as it is whole", name)
            else:
                yield from chain([head], chunks)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from error


def _keep_heap_warm() -> None:
    """Stop glibc from handing each chunk's arrays back to the kernel, to fault them in again for the next chunk.

    It keeps twice the largest block that was ever freed (mallopt(3)). This one is never touched, and so is free.
    """
    np.empty(_WARM_HEAP_BYTES, np.uint8)


def _size(stream: io.BufferedReader) -> int | None:
    status = os.fstat(stream.fileno())
    return status.st_size if stat.S_ISREG(status.st_mode) else None


def _with_progress(chunks: Iterator[bytes], name: str, total: int | None, stack: ExitStack) -> Iterator[bytes]:
    """Show a bar, which `stack` takes away, once the read has proved to be long."""
    done, due = 0, time.monotonic() + _PROGRESS_AFTER_SECONDS
    for chunk in chunks:
        done += len(chunk)
        yield chunk
        if time.monotonic() >= due:
            try:
                from tqdm import tqdm  # Slow to import.
            except ImportError:  # A router's installation may go without it.
                yield from chunks
                return
            label = "".join(filter(str.isprintable, Path(name).name))
            bar = stack.enter_context(
                tqdm(desc=label, total=total, initial=done, unit="B", unit_scale=True, leave=False)
            )
            for later in chunks:
                bar.update(len(later))
                yield later


class _ExpansionError(InputError):
    """The limit on unpacking is passed."""


def _scout(packed: bytes, name: str) -> None:
    """Refuse a gzip bomb from its first bytes, which is far quicker than parsing as much as is allowed."""
    try:
        deque(_unpacked([packed], name), maxlen=0)
    except _ExpansionError:
        raise
    except InputError:
        pass  # Damage is reported in its turn, after what comes before it.


def _unpacked(chunks: Iterable[bytes], name: str) -> Generator[bytes, None, bool]:
    """Unpack gzip, of any number of members, as far as it is whole. Returns whether that was all of it."""
    member, packed, unpacked = zlib.decompressobj(wbits=31), 0, 0
    for data in chunks:
        packed += len(data)
        piece = b""
        while data or len(piece) == CHUNK_BYTES:
            if member.eof:
                data = data.lstrip(b"\0")  # Padding, as from a tape or a power cut.
                if not data:
                    break
                member = zlib.decompressobj(wbits=31)
            try:
                piece = member.decompress(data, CHUNK_BYTES)
            except zlib.error as error:
                raise InputError(f"{name}: damaged gzip data: {str(error).rpartition(': ')[2]}") from None
            data = member.unused_data if member.eof else member.unconsumed_tail
            unpacked += len(piece)
            if unpacked > max(EXPANSION_FREE_BYTES, MAX_EXPANSION * (packed - len(data))):
                raise _ExpansionError(
                    f"{name}: unpacks to over {MAX_EXPANSION} times its size, which is the limit; "
                    "if it is sound, pipe it in through `gzip -dc`"
                )
            if piece:
                yield piece
    if not member.eof and not unpacked:
        raise InputError(f"{name}: the gzip data is cut off before its content")
    return member.eof
