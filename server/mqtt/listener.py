"""Accepts plain and TLS connections on one port, telling them apart by their first byte."""

import asyncio
import asyncio.sslproto
import logging
import socket
import ssl
from collections.abc import Awaitable, Callable

from burstwatch.server.mqtt.packets import CONNECT_SECONDS
from burstwatch.server.throttle import Warnings

Serve = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]

RETRY_SECONDS = 0.5
TLS_BUFFER_BYTES = 16 << 10  # One TLS record. asyncio would keep 256 KiB for each gateway, and has no option for it.
_TLS_HANDSHAKE = b"\x16"  # MQTT begins with 0x10.

_log = logging.getLogger(__name__)


async def accept_forever(listening: socket.socket, tls: ssl.SSLContext, serve: Serve) -> None:
    """Run `serve` for each connection. Cancelling this ends them all."""
    warnings = Warnings(_log)
    asyncio.sslproto.SSLProtocol.max_size = TLS_BUFFER_BYTES
    listening.setblocking(False)
    async with asyncio.TaskGroup() as connections:
        while True:
            try:
                accepted, peer = await asyncio.get_running_loop().sock_accept(listening)
            except OSError as error:
                warnings.seldom("accept", f"cannot accept a gateway: {error.strerror}")
                await asyncio.sleep(RETRY_SECONDS)
            else:
                connections.create_task(_connection(accepted, peer[0], tls, serve, warnings))


async def _connection(
    accepted: socket.socket, peer: str, tls: ssl.SSLContext, serve: Serve, warnings: Warnings
) -> None:
    loop = asyncio.get_running_loop()
    transport = None
    try:
        async with asyncio.timeout(CONNECT_SECONDS):
            accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if not (first := await _peek(accepted)):
                return
            reader = asyncio.StreamReader()
            transport, protocol = await loop.connect_accepted_socket(
                lambda: asyncio.StreamReaderProtocol(reader), accepted, ssl=tls if first == _TLS_HANDSHAKE else None
            )
        await serve(reader, asyncio.StreamWriter(transport, protocol, reader, loop))
    except Exception as error:  # One client's bytes must not end the others' connections.
        warnings.seldom("connection", f"a connection from {peer} failed: {error or type(error).__name__}")
    finally:
        if transport:
            transport.abort()
        else:
            accepted.close()


async def _peek(accepted: socket.socket) -> bytes:
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(accepted, readable.set)
    try:
        await readable.wait()
    finally:
        loop.remove_reader(accepted)
    return accepted.recv(1, socket.MSG_PEEK)
