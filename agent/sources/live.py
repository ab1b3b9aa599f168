"""What every live source offers, and the choice of one from the settings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from burstwatch.agent.flows import Flows
from burstwatch.config.schema import Network
from burstwatch.config.sources import SourceSettings

if TYPE_CHECKING:
    from burstwatch.agent.formats.frames import Packets


@dataclass(frozen=True)
class SourceHealth:
    """Counts since the source was opened: of packets, datagrams, kernel events or log lines."""

    seen: int = 0
    dropped: int = 0  # Arrived, and lost before they could be read. The counts of the rest are scaled up for them.
    sampling: int = 1  # N while overload forces 1-in-N sampling.
    problems: tuple[str, ...] = ()  # What is wrong right now, a sentence each.


class Source(ABC):
    """A live source. It gathers flows into batches, since a batch costs about as much as a thousand flows.

    while running:
        select(source.descriptors() + others, [], [], source.timeout())
        if len(flows := source.read()):
            watch.feed(flows)
        watch.advance(source.delivered)
    """

    name: str  # For people, as in "interfaces eth0, br-lan".
    delivered: float  # Every flow before this time has been read. It changes only a few times a second.
    # If the source has packets, this sees each batch's header bytes, which view the ring: it must copy what it keeps.
    on_packets: "Callable[[Packets], None] | None" = None

    def descriptors(self) -> list[int]:
        """What to wait on before the next `read`. Ask anew each time."""
        return []

    @abstractmethod
    def timeout(self) -> float:
        """The longest wait before the next `read`, in seconds. Ask anew each time."""

    @abstractmethod
    def read(self) -> Flows:
        """A bounded batch, often empty. It never blocks, and may be called early."""

    @abstractmethod
    def health(self) -> SourceHealth:
        """How the source is doing."""

    def local_networks(self) -> Sequence[Network]:
        """The networks of the watched interfaces. They change when an address does."""
        return ()

    @abstractmethod
    def close(self) -> None:
        """Release sockets and files."""


def open_sources(settings: SourceSettings) -> Source:
    """Open what the settings name. Raises InputError, with the remedy, if that cannot be done."""
    # Only the chosen source is imported, which keeps the agent small.
    if settings.netflow is not None:
        from burstwatch.agent.sources.collector import Collector

        return Collector(settings)
    if settings.conntrack:
        from burstwatch.agent.sources.conntrack import Conntrack

        return Conntrack()
    if settings.follow is not None:
        from burstwatch.agent.sources.follow import FollowedLog

        return FollowedLog(settings.follow)
    from burstwatch.agent.sources.capture import Capture

    return Capture(settings.interfaces)
