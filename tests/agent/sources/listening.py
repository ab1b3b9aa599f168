"""Drives live sources as the agent does."""

import select
import time
from collections import Counter

from burstwatch.agent import addresses
from burstwatch.agent.flows import Flows


def turn(*sources):
    """One turn of the agent's loop. Returns each source's batch."""
    descriptors = [descriptor for source in sources for descriptor in source.descriptors()]
    select.select(descriptors, [], [], min(source.timeout() for source in sources))
    return [source.read() for source in sources]


def read_until(source, enough, seconds=30):
    """All that a source gives until `enough(flows)`."""
    batches, deadline = [Flows.empty()], time.monotonic() + seconds
    while not enough(Flows.join(batches)):
        assert time.monotonic() < deadline, f"only {len(Flows.join(batches))} flows came"
        batches += turn(source)
    return Flows.join(batches)


def read_during(source, *processes):
    """All that a source gives up to the moment when these processes have ended."""
    batches, end = [], None
    while end is None or source.delivered < end:
        batches += turn(source)
        if end is None and all(process.poll() is not None for process in processes):
            end = time.time() + 0.1
    assert not any(process.returncode for process in processes)
    return Flows.join(batches)


def packets_by(flows, *names):
    """Scaled packet counts by the values of some columns."""
    columns = [
        [str(addresses.unpack(row)) for row in getattr(flows, name)]
        if name in ("src", "dst")
        else getattr(flows, name).tolist()
        for name in names
    ]
    counts = Counter()
    for *key, count in zip(*columns, (flows.packets * flows.sampling).tolist(), strict=True):
        counts[key[0] if len(key) == 1 else tuple(key)] += count
    return counts
