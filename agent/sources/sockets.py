"""The receive queue of a datagram or netlink socket."""

import socket
import struct

_FORCE_BUFFER, _MEMORY_INFO = 33, 55  # SO_RCVBUFFORCE and SO_MEMINFO, which Python does not name.
_DROPS = struct.Struct("=32xI")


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
