"""What the rest of the server needs of a broker, whichever it is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

# Above the limit of every kind of message. The rest of a longer one is not even kept until it is refused.
MAX_KEPT_BYTES = 20 << 10


@dataclass(frozen=True)
class Message:
    """One message from a gateway. `acknowledge` may be called from any thread."""

    topic: str
    payload: bytes
    received: float
    acknowledge: Callable[[], object]


class Inbox(Protocol):
    """Where a link puts messages."""

    def put(self, message: Message) -> None:
        """Take a message, without waiting."""

    def is_full(self) -> bool:
        """Whether the link should stop reading for now."""


class Link(Protocol):
    """A way to the gateways."""

    def start(self) -> None:
        """Begin to deliver messages."""

    def is_up(self) -> bool:
        """Whether messages can pass."""

    def send(self, gateway: str, payload: bytes) -> None:
        """Send a command, from any thread. It may be lost: whatever matters is repeated until it is answered."""

    def look_after(self, now: float) -> None:
        """Do whatever needs the database. Called every second."""

    def stop(self) -> None:
        """End all connections."""
