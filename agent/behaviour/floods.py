"""When and where the flood detector has raised an alarm. A flood is no habit, and is not reported a second time."""

import math

import numpy as np

from burstwatch.agent.addresses import within
from burstwatch.agent.behaviour.conversations import Conversations
from burstwatch.agent.behaviour.features import WINDOW_SECONDS
from burstwatch.agent.columns import Column
from burstwatch.agent.incident import Incident
from burstwatch.config.schema import Network, parse_network

MAX_FLOODS = 256


class Floods:
    """The latest floods."""

    def __init__(self) -> None:
        self._floods: dict[str, tuple[float, float, Network]] = {}

    def note(self, incident: Incident) -> None:
        """Take any event."""
        if incident.is_flood and not incident.drill:
            end = math.inf if incident.end is None else incident.end
            self._floods.pop(incident.id, None)
            self._floods[incident.id] = incident.start, end, parse_network(incident.target)
            if len(self._floods) > MAX_FLOODS:
                del self._floods[next(iter(self._floods))]

    def during(self, end: float) -> bool:
        """Whether there was any in the window that ends then."""
        return any(start < end and stop >= end - WINDOW_SECONDS for start, stop, _ in self._floods.values())

    def touch(self, rows: Conversations) -> Column:
        """Which conversations had a flood's target at either end, in the window from their `began`."""
        found = np.zeros(len(rows), bool)
        ended = np.minimum(rows.ended, rows.began + WINDOW_SECONDS)
        earliest, latest = rows.began.min(initial=math.inf), ended.max(initial=-math.inf)
        for start, stop, target in self._floods.values():
            if start <= latest and stop >= earliest:
                meanwhile = (start <= ended) & (stop >= rows.began)
                found |= meanwhile & (within(rows.host, [target]) | within(rows.peer, [target]))
        return found
