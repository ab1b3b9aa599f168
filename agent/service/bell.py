"""Wakes a thread that waits on sockets."""

import contextlib
import select
import socket


class Bell:
    """`ring` is safe from any thread and from a signal handler, also after `close`."""

    def __init__(self) -> None:
        self._ear, self._clapper = socket.socketpair()
        self._ear.setblocking(False)
        self._clapper.setblocking(False)

    def fileno(self) -> int:
        """Readable once rung."""
        return self._ear.fileno()

    def ring(self) -> None:
        """Wake the waiting thread."""
        with contextlib.suppress(OSError):
            self._clapper.send(b"!")

    def clear(self) -> bool:
        """Whether it was rung since the last time."""
        try:
            return bool(self._ear.recv(4096))
        except BlockingIOError:
            return False

    def wait(self, seconds: float, others: list[int] | None = None) -> bool:
        """Sleep until it rings, another descriptor is readable or the time is up. Returns whether it rang."""
        poll = select.poll()
        for descriptor in (self.fileno(), *(others or ())):
            poll.register(descriptor, select.POLLIN)
        ready = dict(poll.poll(1000 * max(seconds, 0)))
        return self.fileno() in ready and self.clear()

    def close(self) -> None:
        """Release the sockets."""
        self._clapper.close()
        self._ear.close()
