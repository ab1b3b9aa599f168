"""What a live source does with more than it can read: it samples, scales its counts, and says so."""

import logging
import math
import time

import numpy as np

from burstwatch.agent.flows import Flows
from burstwatch.agent.sources.chance import uniform
from burstwatch.agent.sources.live import SourceHealth

MAX_BATCH = 32768  # Rows. One batch takes the detector well under a second on a small router.
CALM_SECONDS = 10  # Without sampling, before an overload counts as over. It keeps the log short.
_MAX_SAMPLING = np.iinfo(np.uint32).max

log = logging.getLogger(__name__)


class Overload:
    """A source takes all that waits at each read, so that it never falls behind, and passes it through `fit`."""

    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._seen = self._dropped = 0
        self._sampling = 1
        self._calm_at = 0.0

    def count(self, read: int, dropped: int = 0) -> None:
        """Add to the packets, datagrams or lines that were read, and that were lost unread."""
        self._seen += read + dropped
        self._dropped += dropped

    def fit(self, flows: Flows, scale: float = 1) -> Flows:
        """At most about MAX_BATCH rows, whose scaled counts stand for `scale` times those of `flows`."""
        if not len(flows) or (scale == 1 and len(flows) <= MAX_BATCH):
            if self._sampling > 1 and time.monotonic() > self._calm_at:
                log.info("no longer sampling")
                self._sampling = 1
            return flows
        # A sampling rate is a whole number, so rows are left out until the next whole number is true.
        sampling = math.ceil(scale * max(1, len(flows) / MAX_BATCH))
        if self._sampling == 1:
            log.warning("more %s than can be read: sampling 1 in %d, and scaling the counts", self._unit, sampling)
        self._sampling, self._calm_at = sampling, time.monotonic() + CALM_SECONDS
        kept = flows[uniform(len(flows)) < scale / sampling]
        return kept.replace(sampling=np.minimum(kept.sampling * float(sampling), _MAX_SAMPLING).astype(np.uint32))

    def health(self, *problems: str) -> SourceHealth:
        """The counts so far, with the source's own problems."""
        if self._sampling > 1:
            problems += (f"more {self._unit} than can be read: rates are estimated from a sample",)
        return SourceHealth(self._seen, self._dropped, self._sampling, problems)
