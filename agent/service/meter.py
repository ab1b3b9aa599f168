"""How much traffic the agent sees."""

import time
from collections import deque

import numpy as np

from burstwatch.agent.flows import Flows

RATE_SECONDS = 60  # Exporters report a long flow once a minute, so a shorter span would show their rhythm.


class Meter:
    """Totals in both directions, scaled for sampling."""

    def __init__(self) -> None:
        self.packets = self.bytes = 0
        self._marks = deque([(time.monotonic(), 0, 0)], RATE_SECONDS)

    def add(self, flows: Flows) -> None:
        """Count a batch."""
        scale = flows.sampling.astype(np.float64)
        self.packets += max(int(((flows.packets + flows.reply_packets) * scale).sum()), 0)
        self.bytes += max(int(((flows.bytes + flows.reply_bytes) * scale).sum()), 0)

    def mark(self) -> None:
        """Call once a second."""
        self._marks.append((time.monotonic(), self.packets, self.bytes))

    def rates(self) -> tuple[float, float]:
        """Packets and bits a second, over the last minute."""
        then, packets, octets = self._marks[0]
        seconds = max(time.monotonic() - then, 1)
        return (self.packets - packets) / seconds, 8 * (self.bytes - octets) / seconds
