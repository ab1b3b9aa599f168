"""The server as one of several workers on another broker, through MQTT 5's shared subscriptions.

The broker keeps a worker's session, with all that is unacknowledged, when the worker dies. It would go on dealing
messages to that session, too. So another worker takes it over, stores what it holds, and ends it.

Incidents have a session of their own. A session is one queue, and after an outage it may hold a million summaries.
"""

import contextlib
import functools
import logging
import secrets
import socket
import time
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from burstwatch.agent.outputs.connection import Access
from burstwatch.agent.wire.topics import topic
from burstwatch.server.mqtt.link import MAX_KEPT_BYTES, Inbox, Message
from burstwatch.server.store import workers
from burstwatch.server.store.database import UNAVAILABLE, Database
from burstwatch.server.throttle import Warnings

SESSION_SECONDS = 7 * 86400  # How long the broker holds messages while every worker is down.
MAX_IN_FLIGHT = 1000  # Two batches, so that one fills while the other is committed.
KEEPALIVE_SECONDS = 15
RECONNECT_SECONDS = (1, 4)
DRAINED_SECONDS = 3  # A dead worker's session is empty once it has been quiet for this long.
BUSY_SECONDS = 0.02

_URGENT, _BULK = "-incidents", "-reports"  # How a session's id ends.

_log = logging.getLogger(__name__)


class _Session:
    """One client id on the broker. An adopted one leaves the shared subscriptions, and only hands over its queue."""

    def __init__(self, identity: str, access: Access, filters: list[str], inbox: Inbox, adopted: bool) -> None:
        self.identity = identity
        self.is_ready = False
        self.is_taken = False
        self._broker, self._filters, self._inbox, self._adopted = access.broker, filters, inbox, adopted
        self._connections = self._received = self._acknowledged = 0
        self._last_activity = time.monotonic()
        self._warnings = Warnings(_log)
        self.client = paho.Client(CallbackAPIVersion.VERSION2, identity, protocol=paho.MQTTv5, manual_ack=True)
        self.client.username_pw_set(access.username, access.password)
        self.client.reconnect_delay_set(*RECONNECT_SECONDS)
        if access.tls:
            self.client.tls_set_context(access.tls)
        self.client.on_connect = self._on_connect
        self.client.on_connect_fail = lambda *_: self._warn("cannot be reached, or its certificate is not trusted")
        self.client.on_subscribe = self.client.on_unsubscribe = self._on_answer
        self.client.on_disconnect = self._on_disconnect
        self.client.on_message = self._on_message
        self.client.on_socket_open = _send_at_once

    def open(self) -> None:
        options = _properties(PacketTypes.CONNECT, SessionExpiryInterval=SESSION_SECONDS, ReceiveMaximum=MAX_IN_FLIGHT)
        host, port = self._broker.host, self._broker.port
        self.client.connect_async(host, port, KEEPALIVE_SECONDS, clean_start=False, properties=options)
        self.client.loop_start()

    def close(self, keep: bool) -> None:
        self.is_ready = False
        self.client.disconnect(
            properties=None if keep else _properties(PacketTypes.DISCONNECT, SessionExpiryInterval=0)
        )
        self.client.loop_stop()

    def is_drained(self) -> bool:
        is_quiet = time.monotonic() > self._last_activity + DRAINED_SECONDS
        return self.is_ready and self._acknowledged == self._received and is_quiet

    def _warn(self, text: str) -> None:
        self._warnings.seldom(text, f"the broker at {self._broker} {text}")

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, _options: Any) -> None:
        if reason.is_failure:
            self._warn(f"refused this worker: {reason}")
        elif self._adopted:
            self.client.unsubscribe(self._filters)
        else:
            self.client.subscribe([(shared, 1) for shared in self._filters])

    def _on_answer(self, _client: Any, _data: Any, _mid: int, reasons: list[ReasonCode], _options: Any) -> None:
        self._last_activity = time.monotonic()
        self.is_ready = not any(reason.is_failure for reason in reasons)
        if not self.is_ready:
            self._warn("refused the shared subscriptions")

    def _on_disconnect(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, _options: Any) -> None:
        self._connections += 1
        if self.is_ready and self._adopted:
            self.is_taken = True  # Its worker may be back. If not, it is claimed again.
        elif self.is_ready:
            self._warn(f"ended the connection: {reason}")
        self.is_ready = False

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        while self._inbox.is_full():
            time.sleep(BUSY_SECONDS)
        self._received += 1
        acknowledge = functools.partial(self._acknowledge, self._connections, message.mid, message.qos)
        self._inbox.put(Message(message.topic, bytes(message.payload[:MAX_KEPT_BYTES]), time.time(), acknowledge))

    def _acknowledge(self, connection: int, mid: int, qos: int) -> None:
        # After a broker's restart the same number may mean another message, which is not stored yet.
        if connection == self._connections:
            self.client.ack(mid, qos)
        self._last_activity = time.monotonic()
        self._acknowledged += 1


class SharedLink:
    """A Link. `group` is secret: Mosquitto lets any client join a group, and drops its share if the ACL denies it."""

    def __init__(self, access: Access, group: str, database: Database, urgent: Inbox, bulk: Inbox) -> None:
        self._access, self._group, self._database, self._urgent, self._bulk = access, group, database, urgent, bulk
        # Random, so that no gateway can take a session over by guessing its id.
        name = f"burstwatch-server-{secrets.token_hex(8)}"
        self._own = [self._session(name + ending, adopted=False) for ending in (_URGENT, _BULK)]
        self._adopted: list[_Session] = []
        self._last_beat = self._beating_since = time.monotonic()

    def start(self) -> None:
        """Connect, and keep connecting."""
        with self._database.write(alone="workers") as connection:
            for session in self._own:
                workers.beat(connection, session.identity, time.time())
        for session in self._own:
            session.open()

    def is_up(self) -> bool:
        """Whether the subscriptions stand."""
        return all(session.is_ready for session in self._own)

    def send(self, gateway: str, payload: bytes) -> None:
        """Send a command, if the broker is there."""
        self._own[0].client.publish(topic(gateway, "command"), payload)

    def stop(self) -> None:
        """Leave the sessions on the broker, for this worker's successor or another one."""
        for session in (*self._own, *self._adopted):
            session.close(keep=True)
        with contextlib.suppress(*UNAVAILABLE), self._database.write(alone="workers") as connection:
            for session in (*self._own, *self._adopted):
                workers.beat(connection, session.identity, workers.RETIRED)

    def look_after(self, now: float) -> None:
        """Show that this worker is alive, and take over from those that are not."""
        drained = [session for session in self._adopted if session.is_drained()]
        for session in [session for session in self._adopted if session in drained or session.is_taken]:
            session.close(keep=session not in drained)
            self._adopted.remove(session)
        with self._database.write(alone="workers") as connection:
            for session in drained:
                workers.forget(connection, session.identity)
            for session in (*self._own, *self._adopted):
                workers.beat(connection, session.identity, now)
            only_retired = not self._has_beaten_steadily()
            dead = workers.claim_dead(connection, now, only_retired=only_retired) if self.is_up() else []
        for identity in dead:
            self._adopted.append(self._session(identity, adopted=True))
            self._adopted[-1].open()

    def _session(self, identity: str, adopted: bool) -> _Session:
        is_urgent = identity.endswith(_URGENT)
        # A will must not overtake the summaries before it, or they would bring their gateway back to life.
        topics = [topic("+", "incident")] if is_urgent else [topic("+", "summary"), topic("+", "status")]
        filters = [f"$share/{self._group}/{each}" for each in topics]
        return _Session(identity, self._access, filters, self._urgent if is_urgent else self._bulk, adopted)

    def _has_beaten_steadily(self) -> bool:
        """After the database was away, every worker looks dead until it has had the time to beat again."""
        if time.monotonic() > self._last_beat + workers.DEAD_SECONDS / 2:
            self._beating_since = time.monotonic()
        self._last_beat = time.monotonic()
        return self._last_beat > self._beating_since + workers.DEAD_SECONDS / 2


def _send_at_once(_client: Any, _data: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _properties(packet: int, **values: int) -> Properties:
    properties = Properties(packet)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties
