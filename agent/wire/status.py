"""The retained status: whether a gateway is there, how it is doing, and what came of the server's commands."""

from dataclasses import asdict, dataclass
from typing import Literal, Self

from burstwatch.agent.wire import messages

STATUS_SECONDS = 60  # The longest wait between two. A change worth knowing is sent at once.
MAX_STATUS_BYTES = 16 << 10
MAX_NOTE_LETTERS = 200  # Of an outcome's detail or a problem.
MAX_OUTCOMES = 16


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

    def encode(self) -> bytes:
        """The payload. It repeats `state` as a boolean `online`, for subscribers that want no more."""
        fields = {key: value for key, value in asdict(self).items() if value not in (None, "", ())}
        if self.state == "lost":
            fields = {"state": self.state, "boot": self.boot}
        return messages.dump({"online": self.state == "online", **fields})

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Read a payload. Raises ValueError, and nothing else, whatever the bytes."""
        return messages.build(cls, messages.parse(payload, MAX_STATUS_BYTES))
