"""The broker inside the server: amqtt's protocol engine, under routing of our own.

amqtt's own `Broker` does not fit. It acknowledges before anything is stored, takes a session over before it checks the
password, lets wills and retained messages past its topic checks, and visits every subscription for every message.
This one keeps no sessions and no retained messages: the database holds all that must last.
"""

import asyncio
import contextlib
import functools
import logging
import socket
import ssl
import threading
import time
from collections import defaultdict
from typing import cast

from amqtt.adapters import StreamWriterAdapter
from amqtt.broker import BrokerContext
from amqtt.contexts import BrokerConfig
from amqtt.mqtt.connack import NOT_AUTHORIZED, SERVER_UNAVAILABLE, ConnackPacket
from amqtt.plugins.manager import PluginManager
from amqtt.session import Session
from paho.mqtt.client import topic_matches_sub

from burstwatch.agent.wire import topics
from burstwatch.server.metrics import Metrics
from burstwatch.server.mqtt.client import MAX_UNACKNOWLEDGED, Client
from burstwatch.server.mqtt.link import Inbox, Message
from burstwatch.server.mqtt.listener import accept_forever
from burstwatch.server.mqtt.packets import BoundedReader
from burstwatch.server.mqtt.rights import Rights, admit
from burstwatch.server.store import gateways
from burstwatch.server.store.database import UNAVAILABLE, Database
from burstwatch.server.throttle import Warnings

KEEPALIVE_GRACE = 1.5  # As MQTT has it.

_log = logging.getLogger(__name__)


class EmbeddedBroker:
    """A Link, on a thread of its own. `guests` lets clients in without a password, and `plain` without TLS."""

    def __init__(
        self,
        listening: socket.socket,
        tls: ssl.SSLContext,
        database: Database,
        inbox: Inbox,
        metrics: Metrics,
        *,
        guests: bool,
        plain: bool,
    ) -> None:
        self._listening, self._tls, self._guests, self._plain = listening, tls, guests, plain
        self._database, self._inbox, self._metrics = database, inbox, metrics
        self._roll = self._read_roll()
        self._roll_turn = asyncio.Lock()  # Or a slow, older reading could undo a newer one.
        # A client id is only unique under one name, so that nobody can take over another's connection.
        self._clients: dict[tuple[str | None, str | None], Client] = {}
        self._exact: dict[str, set[Client]] = defaultdict(set)
        self._wild: dict[str, set[Client]] = defaultdict(set)
        self._warnings = Warnings(_log)
        self._loop = asyncio.new_event_loop()
        self._main = self._loop.create_task(self._run())
        self._thread = threading.Thread(target=self._loop.run_until_complete, args=[self._main], daemon=True)
        logging.getLogger("amqtt").setLevel(logging.CRITICAL)

    def start(self) -> None:
        """Begin to accept clients."""
        self._thread.start()

    def is_up(self) -> bool:
        """Whether clients are being served."""
        return self._thread.is_alive()

    def send(self, gateway: str, payload: bytes) -> None:
        """Send a command to a gateway, if it is connected."""
        self._loop.call_soon_threadsafe(self._route, topics.topic(gateway, "command"), payload)

    def look_after(self, now: float) -> None:
        """Cut off the gateways that have been revoked."""
        asyncio.run_coroutine_threadsafe(self._follow_roll(), self._loop).result()

    def stop(self) -> None:
        """Hang up on everybody, and send no wills: the gateways are not the ones that left."""
        self._loop.call_soon_threadsafe(self._main.cancel)
        self._thread.join()
        self._loop.close()

    def publish(self, sender: Client, topic: str, payload: bytes) -> asyncio.Future[None]:
        """Store a client's message and pass it on, if it may publish there."""
        stored: asyncio.Future[None] = self._loop.create_future()
        if sender.rights.may_publish(topic, self._roll):
            acknowledge = functools.partial(self._loop.call_soon_threadsafe, _resolve, stored)
            self._inbox.put(Message(topic, payload, time.time(), acknowledge))
            self._route(topic, payload)
        else:
            self._metrics.messages.labels("other", "refused").inc()
            self._warnings.seldom("topic", f"{sender.rights.name or 'a guest'} may not publish to {topic[:100]}")
            stored.set_result(None)
        return stored

    def subscribe(self, client: Client, topic_filter: str) -> None:
        """Add a filter."""
        self._index(topic_filter)[topic_filter].add(client)

    def unsubscribe(self, client: Client, topic_filter: str) -> None:
        """Remove a filter."""
        index = self._index(topic_filter)
        index[topic_filter].discard(client)
        if not index[topic_filter]:
            del index[topic_filter]

    def _index(self, topic_filter: str) -> dict[str, set[Client]]:
        return self._wild if "+" in topic_filter or "#" in topic_filter else self._exact

    def _route(self, topic: str, payload: bytes) -> None:
        matching = (clients for pattern, clients in self._wild.items() if topic_matches_sub(pattern, topic))
        for client in self._exact.get(topic, set()).union(*matching):
            if client.rights.may_receive(topic, self._roll):
                client.deliver(topic, payload)

    def _read_roll(self, names: list[str] | None = None) -> dict[str, str | None]:
        with self._database.read() as connection:
            return gateways.passwords(connection, names)

    async def _run(self) -> None:
        context = BrokerContext(self)  # type: ignore[arg-type]  # Only plugins would use it, and there are none.
        context.config = BrokerConfig(plugins={})
        self._plugins = PluginManager("amqtt.broker.plugins", context)
        with contextlib.suppress(asyncio.CancelledError):
            await accept_forever(self._listening, self._tls, self._serve)
        leftovers = asyncio.all_tasks() - {asyncio.current_task()}
        for task in leftovers:
            task.cancel()
        await asyncio.gather(*leftovers, return_exceptions=True)

    async def _follow_roll(self) -> None:
        async with self._roll_turn:
            self._roll = await asyncio.to_thread(self._read_roll)
        for client in list(self._clients.values()):
            if not client.rights.hold(self._roll):
                client.hang_up()

    async def _serve(self, stream: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        reader, adapter = BoundedReader(stream), StreamWriterAdapter(writer)
        handler, session = await Client.init_from_connect(reader, adapter, self._plugins)
        if not (rights := await self._check(session, writer)):
            return
        client, key = cast(Client, handler), (rights.name, session.client_id)
        client.admit(self, rights, writer.transport)
        reader.is_trusted = True
        reader.is_busy = lambda: client.unacknowledged >= MAX_UNACKNOWLEDGED or self._inbox.is_full()
        reader.patience, session.keep_alive = session.keep_alive * KEEPALIVE_GRACE or None, 0
        if earlier := self._clients.get(key):
            earlier.said_goodbye = True  # The gateway is here, so the will of its old connection would be false.
            earlier.hang_up()
        self._clients[key] = client
        try:
            client.attach(session, reader, adapter)
            await client.mqtt_connack_authorize(True)
            await client.start()
            await client.until_gone()
            if session.will_topic and not client.said_goodbye and rights.hold(self._roll):
                self.publish(client, session.will_topic, bytes(session.will_message or b""))
        finally:
            if self._clients.get(key) is client:
                del self._clients[key]
            for topic_filter in client.filters:
                self.unsubscribe(client, topic_filter)
            client.filters.clear()
            client.hang_up()
            await client.stop()

    async def _check(self, session: Session, writer: asyncio.StreamWriter) -> Rights | None:
        """The client's rights. If it has none, it is told so."""
        code, name = NOT_AUTHORIZED, session.username
        rights = admit(name, session.password, self._roll, guests=self._guests)
        if not rights and name and topics.is_name(name):  # It may have been enrolled a moment ago.
            try:
                async with self._roll_turn:
                    self._roll |= await asyncio.to_thread(self._read_roll, [name])
                rights = admit(name, session.password, self._roll, guests=self._guests)
            except UNAVAILABLE:
                code = SERVER_UNAVAILABLE
        if not rights:
            why = "its password is wrong or revoked" if name else "it has no password: see `burstwatch-server enroll`"
        elif not self._plain and not session.ssl_object:
            why = "it does not use TLS"
        elif session.will_topic and not rights.may_publish(session.will_topic, self._roll):
            why = f"it may not publish to {session.will_topic[:100]}"
        else:
            return rights
        self._metrics.refused_connections.inc()
        self._warnings.seldom("refused", f"refused {(name or 'a client')[:64]} at {session.remote_address}: {why}")
        writer.write(ConnackPacket.build(0, code).to_bytes())
        await writer.drain()
        return None


def _resolve(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)
