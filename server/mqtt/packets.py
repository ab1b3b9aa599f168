"""Reads a client's packets with the bounds that amqtt lacks: on size, on silence, and on how much may wait."""

import asyncio
from collections.abc import Callable

from amqtt.adapters import BufferReader, ReaderAdapter, StreamReaderAdapter
from amqtt.errors import MQTTError
from amqtt.mqtt import packet_class
from amqtt.mqtt.packet import CONNECT, PUBLISH, MQTTFixedHeader
from amqtt.mqtt.publish import PublishPacket

from burstwatch.server.mqtt.link import MAX_KEPT_BYTES

CONNECT_SECONDS = 20  # For a new client to say who it is.
BUSY_SECONDS = 0.02
_NO_QOS = 3  # Two bits can say it, and it means nothing.


class BoundedReader(ReaderAdapter):
    """Serves whole packets. Anything wrong looks like the end of the stream, which amqtt handles well."""

    def __init__(self, stream: asyncio.StreamReader) -> None:
        self.patience: float | None = CONNECT_SECONDS
        self.is_busy: Callable[[], bool] = lambda: False
        self.is_trusted = False  # Until then, no packet is worth reading past the limit.
        self._stream = stream
        self._packet = b""
        self._offset = 0
        self._ended = False

    async def read(self, n: int = -1) -> bytes:
        """The next `n` bytes of the current packet, or of the next one if that is used up."""
        if n and self._offset == len(self._packet) and not self._ended:
            try:
                self._packet, self._offset = await self._next_packet(), 0
            except (OSError, EOFError, MQTTError):
                self._ended = True
        found = self._packet[self._offset : None if n < 0 else self._offset + n]
        self._offset += len(found)
        return found

    def feed_eof(self) -> None:
        """End the stream."""
        self._stream.feed_eof()

    async def _next_packet(self) -> bytes:
        await asyncio.sleep(0)  # Lets the last packet's task begin, and other clients have their turn.
        while self.is_busy():
            await asyncio.sleep(BUSY_SECONDS)
        async with asyncio.timeout(self.patience):
            header = await MQTTFixedHeader.from_stream(StreamReaderAdapter(self._stream))
            if header is None:
                raise EOFError
            excess = header.remaining_length - MAX_KEPT_BYTES
            if excess > 0 and not (self.is_trusted and header.packet_type == PUBLISH):
                raise EOFError
            body = await self._stream.readexactly(min(header.remaining_length, MAX_KEPT_BYTES))
            # What is kept is still too long, and is counted and acknowledged: hanging up would only bring it again.
            while excess > 0:
                excess -= len(await self._stream.readexactly(min(excess, MAX_KEPT_BYTES)))
        header = MQTTFixedHeader(header.packet_type, header.flags, len(body))
        if header.packet_type != CONNECT and not await _is_well_formed(header, body):
            raise EOFError
        return header.to_bytes() + body


async def _is_well_formed(header: MQTTFixedHeader, body: bytes) -> bool:
    """MQTT ends a connection at a bad packet. amqtt would go on, and take the rest of it for the next one."""
    reader = BufferReader(body)
    try:
        packet = await packet_class(header).from_stream(reader, fixed_header=header)
    except Exception:  # Its parsers raise many kinds.
        return False
    if isinstance(packet, PublishPacket) and (packet.qos == _NO_QOS or {"+", "#"} & set(packet.topic_name or "#")):
        return False
    return not await reader.read()
