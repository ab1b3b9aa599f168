"""What pcap and pcapng share: records that each state their length, arriving in pieces of any size."""

import logging
from collections.abc import Iterator

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.frames import Frames
from burstwatch.config.errors import InputError

MAX_FRAME_BYTES = 1 << 20  # Four times tcpdump's largest snap length, and twice what BIG TCP merges.

log = logging.getLogger(__name__)


class RecordFile:
    """Keeps the unfinished record from one piece of a file to the next. A subclass reads the whole ones."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._rest = b""
        self._offset = 0  # Where `_rest` lies in the file.
        self._used = 0  # How much of the data at hand has been read.
        self._in_zeros = False

    def feed(self, data: bytes) -> Iterator[Frames]:
        """The frames that the next piece of the file completes."""
        data, self._used = self._rest + data, 0
        if self._in_zeros:
            self._refuse(data, "no packet record")
        else:
            yield from self._read(data)
        self._rest = b"" if self._in_zeros else data[self._used :]
        self._offset += self._used

    def finish(self) -> None:
        """Say so if the file ends within a record."""
        if not self._offset:
            raise self._damaged(len(self._rest), "the file ends within its header")
        if self._rest or self._in_zeros:
            log.warning("%s: the capture is cut off; it was read as far as byte %d", self._name, self._offset)

    def _read(self, data: bytes) -> Iterator[Frames]:
        """Yield the whole frames of `data`, and advance `_used` past them."""
        raise NotImplementedError

    def _take_whole(self, starts: Column, sizes: Column, wrong: Column, available: int) -> int:
        """Count the leading records that are sound and complete, and advance past them."""
        stop = wrong | (starts + sizes > available)
        count = int(stop.argmax()) if stop.any() else len(stop)
        if count:
            self._used = int(starts[count - 1] + sizes[count - 1])
        return count

    def _refuse(self, data: bytes, cause: str) -> None:
        """Stop at a record that is none. Zeros to the end of the file are no damage: a power cut leaves them."""
        self._in_zeros = self._offset + self._used > 0 and not data[self._used :].strip(b"\0")
        if not self._in_zeros:
            raise self._damaged(self._used, cause)

    def _damaged(self, position: int, cause: str) -> InputError:
        return InputError(f"{self._name}: damaged capture at byte {self._offset + position}: {cause}")
