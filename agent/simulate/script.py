"""A scenario, the truth about it, and the script that its recipe writes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burstwatch.agent.flows import Flows
from burstwatch.agent.incident import Direction, Kind
from burstwatch.agent.simulate.background import background
from burstwatch.agent.simulate.floods import VECTORS, flood
from burstwatch.agent.simulate.packets import Packets
from burstwatch.agent.simulate.site import Site
from burstwatch.agent.simulate.traffic import Activity, play
from burstwatch.config.detect import PRIVATE_RANGES
from burstwatch.config.schema import Network

# Seconds within which a flood in a packet capture must be reported.
DEADLINE = 3.0
YEAR = 365 * 86400
_EARLIEST_START = 1_735_689_600  # The first second of 2025.


@dataclass(frozen=True)
class Expected:
    """An incident that a detector should report, once. Times are epoch seconds."""

    target: str  # An address, or the network that the targets are spread over.
    kind: Kind
    start: float
    end: float
    by: float  # When it must have been opened.
    rate: float  # Packets a second at its peak; connections for a connection flood.
    direction: Direction = "inbound"
    harmless: bool = False  # It looks like a flood, and only the operator can know better.


@dataclass(frozen=True)
class Scenario:
    """Traffic, and what a detector should make of it. It can be played any number of times."""

    name: str
    seed: int
    start: float
    end: float  # By the clock as it ran before any jump.
    expected: tuple[Expected, ...]
    local: tuple[Network, ...]  # The private ranges, and the site's other networks.
    activities: tuple[Activity, ...]
    jump: tuple[float, float] | None = None  # When the gateway's clock is set, and by how many seconds.

    def packets(self) -> Iterator[Packets]:
        """The traffic in batches, in the order in which it passes the gateway."""
        for packets in play(self.activities, self.seed, self.end):
            if self.jump:
                moment, step = self.jump
                yield packets.replace(time=packets.time + step * (packets.time >= moment))
            else:
                yield packets

    def flows(self) -> Iterator[Flows]:
        """The same batches as the detector takes them."""
        return (packets.flows() for packets in self.packets())


class Script:
    """What a recipe fills in. Every choice comes from `rng`, so that the seed decides them all."""

    def __init__(self, rng: Generator) -> None:
        self.rng = rng
        self.start = self.end = _EARLIEST_START + self.between(0, YEAR)
        self.site = Site.draw(rng, int(rng.integers(8, 20)))
        self.networks: list[Network] = []
        self.activities: list[Activity] = []
        self.expected: list[Expected] = []
        self.jump: tuple[float, float] | None = None

    def between(self, low: float, high: float) -> float:
        """A number in a range."""
        return float(self.rng.uniform(low, high))

    def after(self, seconds: float) -> float:
        """A moment from `seconds` to five more into the scenario."""
        return self.start + seconds + self.between(0, 5)

    def host(self, version: int = 4) -> str:
        """Any of the site's hosts."""
        return self.site.host(int(self.rng.integers(self.site.size)), version)

    def add(self, *activities: Activity) -> None:
        """Add traffic."""
        self.activities += activities

    def everyday(self, end: float, start: float | None = None) -> None:
        """Add the site's everyday traffic, from the beginning or `start`. The scenario lasts at least until `end`."""
        self.add(*background(self.site, self.start if start is None else start, end))
        self.end = max(self.end, end)

    def attack(
        self, vector: str, target: str, rate: float, start: float, seconds: float, port: int | None = None
    ) -> None:
        """Add a steady flood from the Internet, and expect it."""
        self.add(flood(self.rng, vector, target, rate, start, start + seconds, port=port))
        self.expected.append(Expected(target, VECTORS[vector].kind, start, start + seconds, start + DEADLINE, rate))

    def finish(self, name: str, seed: int) -> Scenario:
        """The scenario as written."""
        own = [self.site.ipv4, self.site.ipv6, *self.networks]
        public = [network for network in own if not any(map(network.overlaps, PRIVATE_RANGES))]
        expected = tuple(self.expected[index] for index in np.argsort([each.start for each in self.expected]))
        local = (*PRIVATE_RANGES, *public)
        return Scenario(name, seed, self.start, self.end, expected, local, tuple(self.activities), self.jump)
