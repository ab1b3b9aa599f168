"""Decodes some messages, and stores them in one transaction."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from sqlalchemy import Connection

from burstwatch.agent.incident import Incident
from burstwatch.agent.wire.commands import Receipt
from burstwatch.agent.wire.status import MAX_NOTE_LETTERS, MAX_STATUS_BYTES, STATUS_SECONDS, Status
from burstwatch.agent.wire.summary import MAX_SUMMARY_BYTES, Summary, decode_summary
from burstwatch.agent.wire.topics import split_topic
from burstwatch.server.mqtt.link import Message
from burstwatch.server.records import FLEET, MAX_INCIDENT_BYTES, decode_incident
from burstwatch.server.store import commands, gateways, incidents, summaries, windows
from burstwatch.server.store.summaries import Arrival

NEW_SECONDS = 2.5 * STATUS_SECONDS  # A gateway's first three statuses.

_LIMITS = {"incident": MAX_INCIDENT_BYTES, "summary": MAX_SUMMARY_BYTES, "status": MAX_STATUS_BYTES}


@dataclass(frozen=True)
class Rejection:
    """A message that is dropped. `outcome` is "malformed", "oversized" or "refused"."""

    gateway: str
    channel: str
    outcome: str
    reason: str


@dataclass
class Stored:
    """What a committed batch leaves to be done."""

    events: list[Incident] = field(default_factory=list)  # Those that were new.
    receipts: list[tuple[str, Receipt]] = field(default_factory=list)
    outcomes: Counter[tuple[str, str]] = field(default_factory=Counter)  # By channel and outcome.


class Batch:
    """Some messages, sorted by kind. Storing it twice does no harm, so a failed commit can be tried again."""

    def __init__(self, messages: Iterable[Message]) -> None:
        self.events: list[Incident] = []
        self.arrivals: list[Arrival] = []
        self.statuses: list[tuple[str, Status, float]] = []
        self.health: dict[str, tuple[bytes, float]] = {}  # Each gateway's last status of its own, as it came.
        self.rejections: list[Rejection] = []
        self.heard_at = 0.0
        for message in messages:
            self.heard_at = max(self.heard_at, message.received)
            self._sort(message)

    def _sort(self, message: Message) -> None:
        gateway, channel, outcome = "", "other", "malformed"
        try:
            gateway, channel = split_topic(message.topic)
            if gateway == FLEET or channel not in _LIMITS:
                outcome = "refused"
                raise ValueError("no gateway may publish there")
            if len(message.payload) > _LIMITS[channel]:
                outcome = "oversized"
                raise ValueError(f"it is larger than {_LIMITS[channel]} bytes")
            if channel == "incident":
                self.events.append(decode_incident(gateway, message.payload))
            elif channel == "summary":
                self.arrivals.append(Arrival(gateway, decode_summary(message.payload), message.payload))
            elif message.payload:  # An empty status only clears a broker's retained one.
                status = Status.decode(message.payload)
                self.statuses.append((gateway, status, message.received))
                if status.state != "lost":
                    self.health[gateway] = message.payload, message.received
        except ValueError as error:
            reason = f"{channel}: {error}".encode("ascii", "backslashreplace").decode().replace("\0", "?")
            self.rejections.append(Rejection(gateway, channel, outcome, reason[:MAX_NOTE_LETTERS]))

    def store(self, connection: Connection, seed_ids: Collection[int], now: float) -> Stored:
        """Write everything but what revoked gateways sent."""
        senders = {event.agent for event in self.events} | {arrival.gateway for arrival in self.arrivals}
        revoked = gateways.revoked_among(connection, senders | {name for name, _, _ in self.statuses})
        events = [event for event in self.events if event.agent not in revoked]
        arrivals = [arrival for arrival in self.arrivals if arrival.gateway not in revoked]
        statuses = sorted((item for item in self.statuses if item[0] not in revoked), key=lambda item: item[0])

        new_events = incidents.add(connection, events, now)
        new_arrivals = summaries.add(connection, arrivals, now)
        windows.add_parts(connection, new_arrivals, seed_ids)
        heard: dict[str, Summary | None] = dict.fromkeys(senders - revoked)
        heard |= {name: None for name, status, _ in statuses if status.state != "lost"}
        heard |= {item.gateway: item.summary for item in sorted(new_arrivals, key=lambda item: item.summary.start)}
        gateways.note_heard(connection, heard, self.heard_at)
        gateways.note_statuses(connection, statuses)
        gateways.keep_health(connection, {name: self.health[name] for name in self.health.keys() - revoked})
        gateways.note_rejections(connection, [(rejection.gateway, rejection.reason) for rejection in self.rejections])
        commands.note_outcomes(connection, statuses)
        commands.hasten(connection, {name for name, status, _ in statuses if status.state == "online"}, now)

        outcomes = Counter((rejection.channel, rejection.outcome) for rejection in self.rejections)
        for channel, decoded, allowed, new in (
            ("incident", len(self.events), len(events), len(new_events)),
            ("summary", len(self.arrivals), len(arrivals), len(new_arrivals)),
            ("status", len(self.statuses), len(statuses), len(statuses)),
        ):
            outcomes[channel, "stored"] += new
            outcomes[channel, "repeated"] += allowed - new
            outcomes[channel, "refused"] += decoded - allowed
        return Stored(new_events, list(_receipts(events, statuses)), outcomes)


def _receipts(events: list[Incident], statuses: list[tuple[str, Status, float]]) -> Iterator[tuple[str, Receipt]]:
    """Repeats get one too, since the first may have been lost. An empty one asks a gateway to send again."""
    runs = defaultdict(list)
    for event in events:
        runs[event.agent, event.boot].append(event.seq)
    yield from ((gateway, Receipt.of(boot, seqs)) for (gateway, boot), seqs in runs.items())
    for gateway, status, _ in statuses:
        # From it, one that has just started also learns that there is a server, whose receipts are worth waiting for.
        is_new = (status.uptime or 0) < NEW_SECONDS
        if status.state == "online" and (status.unconfirmed or is_new):
            yield gateway, Receipt()
