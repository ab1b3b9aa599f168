"""What the sources do alike with their datagram and netlink sockets."""

import socket
import struct

from burstwatch.agent.formats import netlink

_FORCE_BUFFER, _MEMORY_INFO = 33, 55  # SO_RCVBUFFORCE and SO_MEMINFO, which Python does not name.
_DROPS = struct.Struct("=32xI")
_MAX_REPLY_BYTES = 1 << 16


def ask(kernel: socket.socket, kind: int, body: bytes, flags: int = 0) -> list[bytes]:
    """The bodies of the kernel's replies to one netlink request. Raises OSError if it refuses."""
    kernel.send(netlink.request(kind, body, flags))
    bodies: list[bytes] = []
    while flags or not bodies:
        data = kernel.recv(_MAX_REPLY_BYTES)
        for reply, start, end in netlink.messages(data):
            if reply == netlink.DONE:
                return bodies
            bodies.append(data[start:end])
    return bodies


class ReceiveQueue:
    """Makes a socket's queue `size` bytes long, as far as allowed, and tells what overflows it."""

    def __init__(self, receiver: socket.socket, size: int) -> None:
        self._socket = receiver
        self._drops = 0
        receiver.setblocking(False)
        try:
            receiver.setsockopt(socket.SOL_SOCKET, _FORCE_BUFFER, size // 2)  # The kernel doubles it.
        except OSError:  # Without CAP_NET_ADMIN, net.core.rmem_max is the limit.
            receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size // 2)

    def dropped(self) -> int:
        """Datagrams lost since this was last asked."""
        drops: int = _DROPS.unpack(self._socket.getsockopt(socket.SOL_SOCKET, _MEMORY_INFO, _DROPS.size))[0]
        before, self._drops = self._drops, drops
        return (self._drops - before) % (1 << 32)
