"""The thread that keeps a connection to the broker, so that no network ever delays detection."""

import logging
import random
import threading
import time
from collections.abc import Callable

from burstwatch.agent.outputs.connection import Access, Connection, explain
from burstwatch.agent.outputs.delivery import Delivery
from burstwatch.agent.outputs.outbox import Outbox
from burstwatch.agent.service.bell import Bell
from burstwatch.agent.service.vitals import Vitals
from burstwatch.agent.wire.commands import Feedback, ModelChunk
from burstwatch.agent.wire.status import Status
from burstwatch.agent.wire.topics import topic
from burstwatch.config.mqtt import Broker, MqttSettings

log = logging.getLogger(__name__)

RECONNECT_SECONDS = (0.5, 60)  # The first and the longest wait. It doubles, and is cut at random by up to half.
URGENT_SECONDS = 4  # The longest wait while an incident is queued.
STEADY_SECONDS = 10  # A connection that ends sooner does not reset the wait: two cloned gateways share an id.
DOUBT_SECONDS = 30  # What a broker took this shortly before the connection failed may have died with it.
IDLE_SECONDS = 5  # The longest sleep, which keeps the connection alive.


class Courier:
    """Connects and delivers until `stop`. While `status` is None, it sends no status and leaves no will."""

    def __init__(
        self,
        settings: MqttSettings,
        outbox: Outbox,
        *,
        agent: str,
        client_id: str,
        status: Status | None,
        on_command: Callable[[Feedback | ModelChunk], None] | None,
    ) -> None:
        self.broker = Broker.parse(settings.broker or "")
        self.status = status
        self.failure: str | None = None  # Why the last attempt to connect failed, until one succeeds.
        self.connected = False
        self._settings, self._outbox, self._agent, self._client_id = settings, outbox, agent, client_id
        self._on_command = on_command
        self._bell = Bell()
        self._vitals = Vitals()
        self._delivery: Delivery | None = None
        self._status_wanted = self._stopping = self._draining = self._abandoned = False
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def wake(self, *, status: bool = False) -> None:
        """Look at the outbox now, and send the status too if asked."""
        if status:
            self._status_wanted = True
        self._bell.ring()

    def stop(self, patience: float, *, drain: bool) -> None:
        """Send the queued events and the last status, for at most `patience` seconds.

        With `drain`, send the summaries too, reconnect if need be, and give up only when nothing moves for that long.
        """
        self._draining, self._stopping = drain, True
        self._bell.ring()
        moved = time.monotonic()
        while self._thread.is_alive() and time.monotonic() < moved + patience:
            self._thread.join(0.05)
            if drain and self._delivery:
                moved = max(moved, self._delivery.acknowledged_at)
        self._abandoned = True
        self._bell.ring()
        self._thread.join(0.2)  # If it is stuck in a connect, it ends by itself afterwards.

    def _run(self) -> None:
        wait = RECONNECT_SECONDS[0]
        while True:
            began = time.monotonic()
            try:
                self._visit()
                break
            except Exception as error:  # Of any kind: a thread that died would end all reporting, in silence.
                if self._abandoned or (self._stopping and not self._draining):
                    break
                if explain(error) != self.failure:
                    log.warning("broker %s: %s; trying again", self.broker, explain(error))
                self.failure = explain(error)
            if self.connected and time.monotonic() - began > STEADY_SECONDS:
                wait = RECONNECT_SECONDS[0]
            self.connected = False
            if not self._pause(wait):
                break
            wait = min(2 * wait, RECONNECT_SECONDS[1])
        self.connected = False
        self._bell.close()

    def _pause(self, seconds: float) -> bool:
        """Wait before connecting again. Returns whether there is still a reason to."""
        began, share = time.monotonic(), random.uniform(0.5, 1)
        while not (self._abandoned or (self._stopping and not self._draining)):
            if self._outbox.backlog.incidents or self._draining:
                seconds = min(seconds, RECONNECT_SECONDS[0] if self._draining else URGENT_SECONDS)
            if (left := began + share * seconds - time.monotonic()) <= 0:
                return True
            self._bell.wait(left)
        return False

    def _visit(self) -> None:
        """Connect, and deliver until it is time to stop. Secrets are read anew, since they may have been renewed."""
        status = self.status
        will = (topic(self._agent, "status"), Status(state="lost", boot=status.boot).encode()) if status else None
        connection = Connection(Access.of(self._settings, self._agent), self._client_id, will)
        try:
            if self._abandoned:
                return
            if self.failure:
                log.info("broker %s: connected again", self.broker)
            self.connected, self.failure = True, None
            self._delivery = Delivery(connection, self._outbox, self._agent, self._on_command)
            self._deliver(self._delivery)
            # After a crash the status still says "online", and the will must correct that.
            if not self._abandoned and not (self.status and self.status.state == "online"):
                connection.leave()
        except OSError:
            self._outbox.resend(since=time.time() - DOUBT_SECONDS)
            raise
        finally:
            connection.drop()

    def _deliver(self, delivery: Delivery) -> None:
        while not self._abandoned:
            self._bell.clear()
            stopping, wanted = self._stopping, self._status_wanted
            delivery.send_events()
            if wanted:
                self._status_wanted = False
            if self.status and self.status.state == "online":
                delivery.send_status(self.status, self._vitals, now=wanted)
            if not stopping or self._draining:
                delivery.send_summaries()
            if stopping and not delivery.busy:
                break
            delivery.wait(IDLE_SECONDS, self._bell.fileno())
        if self.status and self.status.state == "stopped" and not self._abandoned:
            delivery.send_status(self.status, self._vitals, now=True)
            while delivery.busy and not self._abandoned:
                self._bell.clear()
                delivery.wait(IDLE_SECONDS, self._bell.fileno())
