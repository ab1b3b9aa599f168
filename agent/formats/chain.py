"""Finds records that each state their own length, without stepping from one to the next.

Only the record before it proves where a record starts. So the starts are guessed, all at once, and each run of
guesses that lead to one another is accepted whole. A wrong or missing guess costs time, and never changes the result.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.gather import gather

# Guessing looks at every byte, which costs more than stepping once records are this long on average.
_LONG_RECORD_BYTES = 700
_SAMPLE_RECORDS = 32
_LIKELY_BYTES = 1 << 17  # A guess whose record would be longer is dropped.
_GUESSES_PER_BREAK = 8  # Joining two runs costs about as much as this many steps.


@dataclass(frozen=True)
class Chain:
    """How records are linked: each takes `overhead` bytes more than the 32-bit number at `size_at` says."""

    order: str  # "<" or ">".
    size_at: int
    overhead: int
    header_bytes: int  # No record is shorter.

    def starts(self, data: bytes, position: int, guess: Callable[[], Column]) -> Column:
        """The offsets of the records from `position` on, up to the first whose header is cut off.

        `guess` gives likely offsets, rising. The last record may overrun `data`, or state too small a size.
        """
        last = len(data) - self.header_bytes
        sample, after = self._step(data, position, last, _SAMPLE_RECORDS)
        if len(sample) < _SAMPLE_RECORDS or after > last:
            return np.array(sample, np.intp)
        # A flood's records, or those of a short snap length, are often all of one size.
        if len(set(np.diff([*sample, after]).tolist())) == 1:
            even = np.arange(position, last + 1, sample[1] - position, dtype=np.intp)
            sizes = np.ndarray(len(even), np.uint32, data, position + self.size_at, (sample[1] - position,))
            if (sizes == sizes[0]).all():
                return even
        is_long = after - position > _SAMPLE_RECORDS * _LONG_RECORD_BYTES
        if not is_long and (found := self._join_runs(data, position, guess())) is not None:
            return found
        return np.array(self._step(data, position, last, len(data))[0], np.intp)

    def _step(self, data: bytes, position: int, last: int, most: int) -> tuple[list[int], int]:
        """At most so many records that start by `last`, one by one, and where the next one would start."""
        read_size, overhead = struct.Struct(f"{self.order}{self.size_at}xI").unpack_from, self.overhead
        found, shortest = [], self.header_bytes - overhead
        for _ in range(most):
            if position > last:
                break
            found.append(position)
            (size,) = read_size(data, position)
            position = position + size + overhead if size >= shortest else len(data)
        return found, position

    def _join_runs(self, data: bytes, position: int, guesses: Column) -> Column | None:
        """Follow the chain through the guesses, or give None if they are too poor to help."""
        last = len(data) - self.header_bytes
        guesses = guesses[: guesses.searchsorted(last, "right")]
        sizes = gather(np.frombuffer(data, np.uint8), guesses + self.size_at, self.order + "u4")
        likely = (sizes > self.header_bytes - self.overhead) & (sizes < _LIKELY_BYTES)
        if not likely.all():
            guesses, sizes = guesses[likely], sizes[likely]
        ends = guesses + (sizes.astype(np.intp) + self.overhead)
        run_ends = np.append(np.flatnonzero(ends[:-1] != guesses[1:]), len(guesses) - 1)
        if len(run_ends) * _GUESSES_PER_BREAK > len(guesses):
            return None
        parts = []
        while position <= last:
            first = int(guesses.searchsorted(position))
            if first < len(guesses) and guesses[first] == position:
                final = int(run_ends[run_ends.searchsorted(first)])
                parts.append(guesses[first : final + 1])
                position = int(ends[final])
            else:
                until = int(guesses[first]) - 1 if first < len(guesses) else last
                stepped, position = self._step(data, position, until, len(data))
                parts.append(np.array(stepped, np.intp))
        return np.concatenate(parts)
