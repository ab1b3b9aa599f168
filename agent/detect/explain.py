"""Asks MStream which fields carry a burst."""

import numpy as np

from burstwatch.agent.detect.attempts import Attempts
from burstwatch.agent.detect.groups import Groups
from burstwatch.agent.detect.tally import DOMINANT
from burstwatch.sketches.mstream import MStream

_SAMPLE = 256  # Rows of the burst, and of the traffic before it.
_BURST_TICK = 10  # The traffic before the burst stands for the ticks up to this one.
_MOST_FIELDS = 2


def shared_fields(burst: Attempts, before: Attempts, seed: int) -> list[str]:
    """Phrases such as "source port 123" for what the burst's attempts have in common, the most surprising first."""
    burst, before = (rows[np.argsort(rows.flow, kind="stable")[:_SAMPLE]] for rows in (burst, before))
    rows = Attempts.join([before if len(before) else burst[:1], burst])
    fields = {
        "destination port {}": rows.dport,
        "source port {}": rows.sport,
        "a size of {:,} bytes": np.rint(rows.bytes / rows.packets),
    }
    values = np.stack(list(fields.values()), axis=1).astype(np.int64)
    ticks = np.where(np.arange(len(rows)) < len(rows) - len(burst), 1, _BURST_TICK)
    _, shares = MStream(seed=seed).explain(None, values, ticks)
    phrases = []
    for at in np.argsort(-shares[-len(burst) :, : len(fields)].sum(axis=0), kind="stable"):
        groups = Groups(values[-len(burst) :, at])
        totals = groups.sum(burst.weight)
        # A share may come from a collision, so the value is confirmed by its exact count.
        if totals.max() >= DOMINANT * totals.sum() and (value := int(groups.keys[totals.argmax()])):
            phrases.append(list(fields)[at].format(value))
    return phrases[:_MOST_FIELDS]
