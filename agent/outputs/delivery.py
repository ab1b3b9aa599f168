"""What is sent over one connection, and when: events first, then the status, then summaries."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

from burstwatch.agent.outputs.connection import Connection
from burstwatch.agent.outputs.outbox import Outbox
from burstwatch.agent.service.vitals import Vitals
from burstwatch.agent.wire.commands import Feedback, ModelChunk, Receipt, decode_command
from burstwatch.agent.wire.status import STATUS_SECONDS, Status
from burstwatch.agent.wire.topics import Channel, topic

log = logging.getLogger(__name__)

RECEIPT_SECONDS = (5, 900)  # The first and the longest wait for a receipt before sending again. It doubles.
CHANGE_SECONDS = 10  # The least time between two statuses, unless one is asked for.
EVENTS_IN_FLIGHT = 16
SUMMARIES_IN_FLIGHT = 8  # Few, so that a new incident does not queue behind a backlog on a thin line.


def with_backlog(status: Status, outbox: Outbox) -> Status:
    """The status with the outbox's numbers."""
    backlog = outbox.backlog
    return replace(
        status,
        queued=backlog.incidents + backlog.summaries,
        unconfirmed=backlog.unconfirmed,
        lost_incidents=backlog.lost_incidents,
        lost_summaries=backlog.lost_summaries,
    )


def headline(status: Status) -> object:
    """The part of a status whose change the operator would want to know of soon."""
    return status.open_incidents, status.sampling > 1, status.two_way, status.model, status.problems


class Delivery:
    """Moves an outbox over a connection. With `on_command`, it also listens to the server."""

    def __init__(
        self,
        connection: Connection,
        outbox: Outbox,
        agent: str,
        on_command: Callable[[Feedback | ModelChunk], None] | None,
    ) -> None:
        self.acknowledged_at = -math.inf  # When the broker last took an event or a summary.
        self._connection, self._outbox, self._agent, self._on_command = connection, outbox, agent, on_command
        self._in_flight: dict[int, tuple[Channel, int]] = {}  # By the packet's number: its channel and outbox key.
        self._status_at = -math.inf
        self._headline: object = None
        self._receipt_wait: float = RECEIPT_SECONDS[0]
        self._resend_at = math.inf
        self._warned = False
        if on_command:
            connection.on_message = self._receive
            connection.subscribe(
                topic(agent, "command"), "its command topic: receipts, feedback and models cannot come"
            )
        if outbox.backlog.has_server:
            outbox.resend()

    @property
    def busy(self) -> bool:
        """Whether the broker owes an acknowledgement."""
        return bool(self._in_flight)

    def send_events(self) -> None:
        """Send queued events, and again those whose receipt is overdue."""
        backlog, now = self._outbox.backlog, time.monotonic()
        if not (backlog.has_server and backlog.unconfirmed):
            self._resend_at = math.inf
        elif now >= self._resend_at:
            self._outbox.resend()
            self._resend_at, self._receipt_wait = math.inf, min(2 * self._receipt_wait, RECEIPT_SECONDS[1])
        elif not backlog.incidents:
            self._resend_at = min(self._resend_at, now + self._receipt_wait)
        self._send("incident", self._outbox.incidents(EVENTS_IN_FLIGHT))

    def send_summaries(self) -> None:
        """Send queued summaries, unless events are waiting."""
        if not self._outbox.backlog.incidents:
            self._send("summary", self._outbox.summaries(SUMMARIES_IN_FLIGHT))

    def send_status(self, status: Status, vitals: Vitals, *, now: bool = False) -> None:
        """Send the status if it is due, or has changed in a way that the operator would want to know."""
        wait = STATUS_SECONDS if headline(status) == self._headline else CHANGE_SECONDS
        if now or time.monotonic() >= self._status_at + wait:
            self._status_at, self._headline = time.monotonic(), headline(status)
            payload = vitals.fill(with_backlog(status, self._outbox)).encode()
            self._in_flight[self._connection.publish(topic(self._agent, "status"), payload, retain=True)] = "status", 0

    def wait(self, seconds: float, wake: int) -> None:
        """Serve the connection for at most this long, or until `wake` is readable."""
        numbers = self._connection.wait(min(seconds, self._resend_at - time.monotonic()), wake)
        taken = [self._in_flight.pop(number) for number in numbers if number in self._in_flight]
        events, summaries = ([key for kind, key in taken if kind == channel] for channel in ("incident", "summary"))
        if events or summaries:
            self._outbox.taken(events, summaries)
            self.acknowledged_at = time.monotonic()

    def _send(self, channel: Channel, messages: list[tuple[int, bytes]]) -> None:
        for key, payload in messages:
            if (channel, key) not in self._in_flight.values():
                self._in_flight[self._connection.publish(topic(self._agent, channel), payload)] = channel, key

    def _receive(self, payload: bytes) -> None:
        try:
            command = decode_command(payload)
        except ValueError as error:
            if not self._warned:
                log.warning("ignoring a command from the broker, and any more like it: %s", error)
            self._warned = True
            return
        if isinstance(command, Receipt):
            self._outbox.confirm(command)
            if command.ranges:
                self._resend_at, self._receipt_wait = math.inf, RECEIPT_SECONDS[0]
            else:
                self._outbox.resend()
        elif self._on_command:
            self._on_command(command)
