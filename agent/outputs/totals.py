"""The last lines of a scan: what was read, and what was found."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from burstwatch.agent.addon import Addon
from burstwatch.agent.flows import PACKET, Flows
from burstwatch.agent.incident import Incident
from burstwatch.agent.outputs.terminal import duration, moment


class Totals(Addon):
    """Counts what passes, so that "nothing found" can be told from "nothing read"."""

    def __init__(self) -> None:
        self._read: Counter[str] = Counter()
        self._found: Counter[str] = Counter()
        self._first, self._last = math.inf, -math.inf

    def on_flows(self, flows: Flows) -> Sequence[Incident]:
        if len(flows):
            packets = int(np.count_nonzero(flows.traits & PACKET))
            self._read.update({"IP packet": packets, "flow record": len(flows) - packets})
            self._first = min(self._first, flows.time.min())
            self._last = max(self._last, (flows.time + flows.duration).max())
        return ()

    def on_incident(self, incident: Incident) -> None:
        if incident.event == "open":
            self._found["flood" if incident.is_flood else incident.kind] += 1

    def describe(self) -> str:
        """One or two sentences."""
        if not self._read.total():
            return "No floods: there was no IP traffic to read."
        floods = _counted(self._found["flood"], "flood") if self._found["flood"] else "No floods"
        others = [_counted(count, kind) for kind, count in self._found.items() if kind != "flood"]
        read = " and ".join(_counted(count, what) for what, count in self._read.items() if count)
        span = f"{duration(self._last - self._first)} from {moment(self._first)}"
        return f"{', '.join([floods, *others])}. Read {read}, covering {span}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else 'anomalies' if noun == 'anomaly' else noun + 's'}"
