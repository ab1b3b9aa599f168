"""One client of the embedded broker. amqtt speaks the protocol, and this decides what each packet does."""

import asyncio
import contextlib
from typing import Protocol

from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.mqtt.publish import PublishPacket
from amqtt.mqtt.subscribe import SubscribePacket
from amqtt.mqtt.unsubscribe import UnsubscribePacket

from burstwatch.agent.wire.commands import MAX_MODEL_BYTES
from burstwatch.server.mqtt.rights import Rights

MAX_UNACKNOWLEDGED = 200  # Of one client's messages. It is not read while it has as many.
MAX_FILTERS = 16
MAX_UNREAD_BYTES = 2 * MAX_MODEL_BYTES  # Room for one model in base 64. A client that is further behind is cut off.

_GRANTED, _REFUSED = 0, 0x80  # QoS 0 is enough: commands are repeated until they are answered.


class Router(Protocol):
    """What a client needs of its broker."""

    def publish(self, sender: "Client", topic: str, payload: bytes) -> asyncio.Future[None]:
        """Pass a message on. The future is done once it may be acknowledged."""

    def subscribe(self, client: "Client", topic_filter: str) -> None:
        """Begin to send what matches."""

    def unsubscribe(self, client: "Client", topic_filter: str) -> None:
        """Stop sending what matches."""


class Client(BrokerProtocolHandler):
    """amqtt makes it from a CONNECT packet, and `admit` completes it."""

    rights: Rights
    filters: set[str]
    unacknowledged = 0
    said_goodbye = False

    def admit(self, router: Router, rights: Rights, transport: asyncio.WriteTransport) -> None:
        """Let the client in."""
        self.rights = rights
        self.filters = set()
        self._router = router
        self._transport = transport
        self._gone = asyncio.Event()

    async def until_gone(self) -> None:
        """Wait for the connection to end."""
        await self._gone.wait()

    def hang_up(self) -> None:
        """End the connection now."""
        self._transport.abort()
        self._gone.set()

    def deliver(self, topic: str, payload: bytes) -> None:
        """Send a message without waiting."""
        if self._transport.get_write_buffer_size() > MAX_UNREAD_BYTES:
            self.hang_up()
        elif not self._transport.is_closing():
            self._transport.write(PublishPacket.build(topic, payload, None, False, 0, False).to_bytes())

    async def handle_disconnect(self, disconnect: object) -> None:
        """Called with the client's DISCONNECT, or with None when the stream ends."""
        self.said_goodbye |= disconnect is not None
        self._gone.set()

    async def handle_connect(self, connect: object) -> None:
        """A second CONNECT breaks the protocol."""
        self.hang_up()

    async def handle_publish(self, publish_packet: PublishPacket) -> None:
        """Hold amqtt's acknowledgement back until the message is stored."""
        self.unacknowledged += 1
        try:
            await self._router.publish(self, publish_packet.topic_name or "", bytes(publish_packet.data or b""))
            with contextlib.suppress(Exception):  # amqtt raises many kinds, and each means that the client is gone.
                await super().handle_publish(publish_packet)
            if self.session:
                self.session.clear_queues()
        finally:
            self.unacknowledged -= 1

    async def handle_subscribe(self, subscribe: SubscribePacket) -> None:
        """Grant the filters that the client's rights allow."""
        if subscribe.payload and subscribe.variable_header:
            codes = [self._subscribe(topic_filter) for topic_filter, _ in subscribe.payload.topics]
            await self.mqtt_acknowledge_subscription(subscribe.variable_header.packet_id, codes)

    def _subscribe(self, topic_filter: str) -> int:
        if not self.rights.may_subscribe(topic_filter) or len(self.filters | {topic_filter}) > MAX_FILTERS:
            return _REFUSED
        self.filters.add(topic_filter)
        self._router.subscribe(self, topic_filter)
        return _GRANTED

    async def handle_unsubscribe(self, unsubscribe: UnsubscribePacket) -> None:
        """Drop filters."""
        if unsubscribe.payload and unsubscribe.variable_header:
            for topic_filter in self.filters.intersection(unsubscribe.payload.topics):
                self.filters.remove(topic_filter)
                self._router.unsubscribe(self, topic_filter)
            await self.mqtt_acknowledge_unsubscription(unsubscribe.variable_header.packet_id)
