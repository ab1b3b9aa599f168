"""What happens at the demo's sites, and when. Times are seconds after the start."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from burstwatch.agent.addresses import pack
from burstwatch.agent.simulate import busy, protocols
from burstwatch.agent.simulate.background import background
from burstwatch.agent.simulate.floods import flood
from burstwatch.agent.simulate.packets import Packets
from burstwatch.agent.simulate.site import Site, outbound
from burstwatch.agent.simulate.traffic import Activity, arrivals
from burstwatch.agent.wire.summary import WINDOW_SECONDS

GATEWAYS = ("bakery", "clinic", "depot", "hotel", "library", "office", "school", "studio")
TESTING, FLOODED, CLOGGED, NEIGHBOUR = "studio", "clinic", "hotel", "library"
ATTACKER, VICTIM = "198.51.100.66", "203.0.113.80"  # Both are set aside for documentation.
BOT_RATE = 45  # Packets a second from each site: far below any gateway's alarm.
BOT_SECONDS = 40

SPEED_TEST, SYN_FLOOD, UDP_FLOODS, SILENCE, BOTS_AT_EARLIEST = 0.0, 4.0, 8.0, 12.0, 14.0


@dataclass(frozen=True)
class Scene:
    """A line of narration, and its moment in epoch seconds."""

    time: float
    text: str


def bots_begin(start: float) -> float:
    """At the beginning of a summary's window, so that the first summary shows it whole."""
    return math.ceil((start + BOTS_AT_EARLIEST) / WINDOW_SECONDS) * WINDOW_SECONDS


def scenes(start: float) -> list[Scene]:
    """What the viewer is told of the traffic. The agents and the server are told nothing."""
    return [
        Scene(start + SPEED_TEST, f"Somebody at {TESTING} runs a 100 Mbit/s speed test. That is no attack."),
        Scene(start + SYN_FLOOD, f"A SYN flood from forged addresses hits a server at {FLOODED}."),
        Scene(start + UDP_FLOODS, f"One attacker floods both {CLOGGED} and {NEIGHBOUR} with UDP."),
        Scene(start + SILENCE, f"The flood fills {CLOGGED}'s line, and its gateway drops off the network."),
        Scene(
            bots_begin(start),
            f"A hacked camera at each other site sends {BOT_RATE} packets/s to {VICTIM}: too few for any gateway "
            f"to alarm. The server adds up their summaries, which come every {WINDOW_SECONDS} s.",
        ),
    ]


def site_of(name: str) -> Site:
    """A gateway's network, which is the same at every run."""
    return Site.draw(np.random.default_rng(GATEWAYS.index(name)))


def everyday(name: str, since: float, until: float) -> list[Activity]:
    """A site's ordinary traffic. Some are busier than others."""
    return background(site_of(name), since, until, busy=2 + 3 * GATEWAYS.index(name) % 7)


def plot(name: str, start: float) -> list[Activity]:
    """A site's part in the story."""
    rng, site = np.random.default_rng(GATEWAYS.index(name)), site_of(name)
    activities = [bot(site, bots_begin(start), BOT_RATE)]
    if name == TESTING:
        activities += busy.speed_test(rng, site.host(0), start + SPEED_TEST, 100, seconds=2)
    if name == FLOODED:
        activities.append(flood(rng, "syn", site.host(1), 2400, start + SYN_FLOOD, start + SYN_FLOOD + 10, port=443))
    if name in (CLOGGED, NEIGHBOUR):
        rate, since = 9000 if name == CLOGGED else 3000, start + UDP_FLOODS
        activities.append(flood(rng, "udp", site.host(2), rate, since, since + 12, port=3074, sources=pack([ATTACKER])))
    return activities


def bot(site: Site, start: float, rate: float) -> Activity:
    """A hacked host, whose SYNs the victim never answers."""

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        time = arrivals(rng, rate, since, until)
        yield protocols.syn(outbound(rng, time, pack([site.host(3)]), pack([VICTIM]), 443))

    return Activity(start, start + BOT_SECONDS, rate, draw)
