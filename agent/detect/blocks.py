"""Cuts the stream into blocks of bounded size, so that the size of the batches cannot change a result.

A block holds whole moments, as many as have arrived, and is judged with the same outcome as if they had come one by
one. Only two things depend on where a block ends: cutting a moment that is too large, and trimming the tables. Both
happen at *stops*, whose places follow from the records alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.spread import most_pieces
from burstwatch.agent.flows import Flows

# Rows between two stops. The arrays of a block then stay in the processor's cache.
BLOCK_ROWS = 32_768
_SCRATCH_BYTES = 12 << 20  # About what the arrays of one block take.


def _keep_scratch_memory() -> None:
    """glibc returns free memory to the kernel after every block, unless it has once seen a request this large."""
    np.empty(_SCRATCH_BYTES, np.uint8)


@dataclass(frozen=True)
class Block:
    """Records with their moments. Every record of the moments up to `until` is in this block or an earlier one."""

    flows: Flows
    moments: Column
    until: int
    stop: bool


class Blocks:
    """Holds the records of the moment that is still running."""

    def __init__(self) -> None:
        _keep_scratch_memory()
        self._flows = [Flows.empty()]
        self._moments = [np.empty(0, np.int64)]
        self._held = 0
        self._used = 0  # Rows given out since the last stop.
        self._until = 0

    def add(self, flows: Flows, moments: Column) -> None:
        """Take records, with moments that never fall."""
        if len(flows):
            self._flows.append(flows)
            self._moments.append(moments)
            self._held += int(most_pieces(flows).sum())

    def ready(self, until: int) -> Iterator[Block]:
        """Give out what can be judged, now that the moments up to `until` are over."""
        if until <= self._until and self._used + self._held <= BLOCK_ROWS:
            return
        flows, moments = Flows.join(self._flows), np.concatenate(self._moments)
        rows = np.concatenate(([0], most_pieces(flows).cumsum()))
        at = 0
        while (overflow := int(rows.searchsorted(rows[at] + BLOCK_ROWS - self._used, "right")) - 1) < len(flows):
            end = max(at, int(moments.searchsorted(moments[overflow])))
            if end == at and not self._used:
                end = overflow
            yield Block(flows[at:end], moments[at:end], int(moments[end]) - 1, stop=True)
            at, self._used = end, 0
        end = max(at, int(moments.searchsorted(until, "right")))
        yield Block(flows[at:end], moments[at:end], until, stop=False)
        self._used += int(rows[end] - rows[at])
        self._held = int(rows[-1] - rows[end])
        self._flows, self._moments, self._until = [flows[end:]], [moments[end:]], until
