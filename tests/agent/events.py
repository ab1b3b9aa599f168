"""Events and floods for the tests of the outputs and the live agent."""

import numpy as np

from burstwatch.agent.addresses import from_ipv4, pack
from burstwatch.agent.flows import PACKET, SYN, TCP, Flows
from burstwatch.agent.incident import Incident

THEN = 1_750_000_000
TARGET = "192.168.1.10"


def event(seq=1, **changes):
    fields = {"id": f"{seq:012x}", "agent": "gw", "boot": "b00", "seq": seq, "event": "open", "kind": "syn_flood"}
    fields |= {"time": THEN + 2, "start": THEN, "severity": "warning", "direction": "inbound", "target": TARGET}
    return Incident(**fields | {"reason": "A reason."} | changes)


def syns(start, seconds, rate=500, *, target=TARGET, port=80, source=None):
    """Unanswered SYNs, from random sources unless one is named."""
    count = int(seconds * rate)
    random = np.random.default_rng([int(start), count])
    return Flows.of(
        start + np.arange(count) / rate,
        src=pack([source]) if source else from_ipv4(random.integers(11 << 24, 100 << 24, count)),
        dst=pack([target]),
        sport=random.integers(1024, 65536, count),
        dport=port,
        proto=TCP,
        flags=SYN,
        traits=PACKET,
        bytes=40,
    )
