"""The broker's addresses, looked up on a thread of their own since a flood can keep DNS from answering."""

import contextlib
import socket
import threading

from burstwatch.config.schema import Network, parse_network

LOOK_UP_SECONDS = 300
MAX_ADDRESSES = 64


class BrokerAddresses:
    """Earlier answers are kept, since a connection outlasts the record that it was made with."""

    def __init__(self, host: str | None) -> None:
        self.host = host
        self.found: tuple[Network, ...] = ()
        self._closed = threading.Event()
        if host:
            try:
                self.found = (parse_network(host.partition("%")[0]),)
            except ValueError:
                threading.Thread(target=self._run, name="broker's address", daemon=True).start()

    def close(self) -> None:
        """Stop looking."""
        self._closed.set()

    def _run(self) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(OSError):
                answers = socket.getaddrinfo(self.host, None, type=socket.SOCK_STREAM)
                fresh = (parse_network(str(answer[4][0]).partition("%")[0]) for answer in answers)
                self.found = tuple(dict.fromkeys([*fresh, *self.found]))[:MAX_ADDRESSES]
            self._closed.wait(LOOK_UP_SECONDS if self.found else LOOK_UP_SECONDS / 10)
