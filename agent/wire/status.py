"""The retained status: whether a gateway is there, how it is doing, and what came of the server's commands."""

import json
from dataclasses import asdict, dataclass, replace
from typing import Literal, Self

from burstwatch.agent.wire import messages

STATUS_SECONDS = 60  # The longest wait between two. A change worth knowing is sent at once.
MAX_STATUS_BYTES = 16 << 10
MAX_NOTE_LETTERS = 200  # Of an outcome's detail or a problem.
MAX_OUTCOMES = 16
MAX_PROBLEMS = 8


@dataclass(frozen=True)
class Outcome:
    """What came of the command with this `id`."""

    id: str
    ok: bool
    detail: str = ""


@dataclass(frozen=True, kw_only=True)
class Status:
    """`state` is "stopped" after a clean stop, and "lost" in the last will, which has only `boot` besides."""

    state: Literal["online", "stopped", "lost"]
    boot: str = ""
    time: float | None = None  # The gateway's clock, in epoch seconds.
    version: str = ""
    uptime: float | None = None  # Seconds since the agent started.
    source: str = ""
    cpu: float | None = None  # The agent's use, in percent of one core.
    memory: int | None = None  # The agent's resident bytes.
    host_cpu: float | None = None  # Percent of all cores.
    host_memory: float | None = None  # Percent in use.
    temperature: float | None = None  # °C, of the hottest sensor.
    packets: int = 0  # Seen since the start, scaled for sampling.
    dropped: int = 0  # Lost before the agent could read them.
    sampling: int = 1  # N of 1-in-N, above 1 while the agent is overloaded.
    two_way: bool = True  # Whether answers are being seen.
    open_incidents: int = 0
    queued: int = 0  # Messages that the broker has yet to take.
    unconfirmed: int = 0  # Incident events that the broker took, with no receipt from a server.
    lost_incidents: int = 0  # Events that a full outbox dropped unsent.
    lost_summaries: int = 0
    model: str | None = None  # The SHA-256 of the model that runs, in hex.
    problems: tuple[str, ...] = ()  # What needs the operator, a sentence each.
    outcomes: tuple[Outcome, ...] = ()

    def troubled(self, *problems: str | None) -> Self:
        """The status with these problems too. None stands for no problem."""
        return replace(self, problems=(*self.problems, *filter(None, problems))) if any(problems) else self

    def encode(self) -> bytes:
        """The payload. It repeats `state` as a boolean `online`, for subscribers that want no more."""
        brief = replace(
            self,
            source=_clipped(self.source),
            packets=min(self.packets, messages.MAX_NUMBER),
            problems=tuple(map(_clipped, self.problems[:MAX_PROBLEMS])),
            outcomes=tuple(replace(each, detail=_clipped(each.detail)) for each in self.outcomes[-MAX_OUTCOMES:]),
        )
        fields = {key: value for key, value in asdict(brief).items() if value not in (None, "", ())}
        if self.state == "lost":
            fields = {"state": self.state, "boot": self.boot}
        return messages.dump({"online": self.state == "online", **fields})

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Read a payload. Raises ValueError, and nothing else, whatever the bytes."""
        return messages.build(cls, messages.parse(payload, MAX_STATUS_BYTES))


def _clipped(note: str) -> str:
    """A note cut short, so that no status outgrows its limit. In JSON one letter can take up to twelve bytes."""
    note = note[:MAX_NOTE_LETTERS]
    while len(json.dumps(note)) > 2 * MAX_NOTE_LETTERS:
        note = note[:-1]
    return note
