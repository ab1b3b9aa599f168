"""What every receiver of notifications offers, and which events it is told."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import get_args

from burstwatch.agent.incident import Incident, Severity
from burstwatch.agent.outputs.notify.memory import Memory
from burstwatch.agent.outputs.notify.notice import Notice

_RANK = get_args(Severity).index


class Failure(Exception):
    """A notice was not taken. The message holds no secret."""

    def __init__(self, cause: str, *, final: bool = False, wait: float = 0) -> None:
        super().__init__(cause)
        self.final = final  # This notice will never be taken, though the next may be.
        self.wait = wait  # Seconds for which the receiver has asked to be left alone.


class Receiver(ABC):
    """`name` stands for it in logs, metrics and queues."""

    most_tries: int | None = None

    def __init__(self, name: str, severity: Severity) -> None:
        self.name = name
        self._severity = severity

    @abstractmethod
    def send(self, notice: Notice) -> None:
        """Deliver, within a bounded time. Raises Failure."""

    def wants(self, severity: Severity) -> bool:
        """Whether this is grave enough to tell."""
        return _RANK(severity) >= _RANK(self._severity)

    def hear(self, incident: Incident, subject: str, memory: Memory, now: float) -> list[Notice]:
        """The notices that an event calls for, which are noted in `memory`. Events may repeat, or come out of order."""
        told = memory.open.get(subject)
        if subject in memory.closed or (told is None and not (incident.drill or self.wants(incident.severity))):
            return []
        if incident.event == "close":
            memory.open.pop(subject, None)
            memory.closed.append(subject)
            return self._ending(incident, told or [], memory, now)
        return self._going_on(incident, memory.open.setdefault(subject, []), memory, now)

    def hear_of_gateways(
        self, silent: Collection[str], heard: Collection[str], memory: Memory, now: float
    ) -> list[Notice]:
        """The notices for gateways that have fallen silent, and for those that were and are now among the `heard`."""
        if not self.wants("warning"):
            return []
        before = set(memory.silent)
        fallen, back = sorted(set(silent) - before), sorted(before.intersection(heard))
        memory.silent = sorted(before.difference(back).union(fallen))
        return [Notice.of_gateways(names, now, silent=names is fallen) for names in (fallen, back) if names]

    def _going_on(self, incident: Incident, marks: list[str], memory: Memory, now: float) -> list[Notice]:
        if any(_RANK(mark) >= _RANK(incident.severity) for mark in marks):
            return []
        marks.append(incident.severity)
        return [Notice.of_incident(incident, now)]

    def _ending(self, incident: Incident, marks: list[str], memory: Memory, now: float) -> list[Notice]:
        return [Notice.of_incident(incident, now)]
