"""What a site does on any day."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from burstwatch.agent.addresses import pack
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import UDP
from burstwatch.agent.simulate import protocols
from burstwatch.agent.simulate.packets import Packets, repeat
from burstwatch.agent.simulate.site import Site, favourites, inbound, internal, outbound, strangers
from burstwatch.agent.simulate.traffic import Activity, arrivals

# Events a second for each host, in a household or an office that is awake.
_VISITS, _CHATTER, _TIME_CHECKS, _PINGS = 1 / 25, 1 / 15, 1 / 64, 1 / 60
# Probes a second that reach one public address.
_STRAY_PROBES = 0.3
_PACKETS_PER_VISIT = 130

_GROUPS = np.stack(
    [pack(["224.0.0.251", "239.255.255.250", "255.255.255.255"]), pack(["ff02::fb", "ff02::c", "ff02::1:3"])]
)
_GROUP_PORTS = np.array([[5353, 1900, 17500], [5353, 1900, 5355]])
_PROBED_PORTS = (22, 23, 80, 443, 445, 1433, 3389, 5060, 8080, 8443)


def background(site: Site, start: float, end: float, busy: float = 1) -> list[Activity]:
    """Browsing, look-ups, time checks, multicast chatter and stray probes. `busy` multiplies the browsing."""
    return [browsing(site, start, end, busy), housekeeping(site, start, end), chatter(site, start, end)]


def sizes(rng: Generator, count: int, median: float, most: int = 400_000) -> Column:
    """Sizes in bytes with a long tail, as those of web objects have."""
    return np.minimum(rng.lognormal(np.log(median), 1.3, count) + 100, most).astype(np.int64)


def look_up(rng: Generator, site: Site, time: Column, client: Column) -> list[Packets]:
    """The A and AAAA queries for one name at each time."""
    calls = site.ask_resolver(rng, np.repeat(time, 2), np.repeat(client, 2, axis=0))
    return protocols.exchange(rng, calls, rng.integers(28, 60, len(calls)), rng.integers(60, 240, len(calls)))


def fetch(rng: Generator, site: Site, time: Column, host: Column, server: Column) -> Iterator[Packets]:
    """Hosts fetch from servers, both given by number: a third over IPv6, a fifth by QUIC, and a few in vain."""
    family = (server % 3 == 1).astype(np.intp)
    calls = outbound(
        rng, time, site.hosts[family, host], site.servers[family, server], np.where(server % 17 == 9, 80, 443)
    )
    luck = rng.random(len(calls))
    secure, modern = calls[luck < 0.78], calls[(luck >= 0.78) & (luck < 0.98)]
    idle = rng.exponential(4, len(secure))
    yield from protocols.connection(secure, sizes(rng, len(secure), 900), sizes(rng, len(secure), 8000), idle)
    yield from protocols.quic(modern, sizes(rng, len(modern), 12_000))
    yield from protocols.unheard(calls[luck >= 0.98])


def browsing(site: Site, start: float, end: float, busy: float = 1) -> Activity:
    """Visits, each a cluster of look-ups and connections from one host."""
    rate = _VISITS * site.size * busy

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        visits = arrivals(rng, rate, since, until)
        rows, _ = repeat(rng.geometric(1 / 4, len(visits)))
        time = visits[rows] + rng.exponential(0.4, len(rows))
        host = favourites(rng, len(visits), site.size)[rows]
        unknown = rng.random(len(rows)) < 0.5
        yield from look_up(rng, site, time[unknown], site.hosts[0, host[unknown]])
        yield from fetch(rng, site, time + 0.1 * unknown, host, favourites(rng, len(rows), site.servers.shape[1]))

    return Activity(start, end, rate * _PACKETS_PER_VISIT, draw)


def housekeeping(site: Site, start: float, end: float) -> Activity:
    """Time checks and pings to the Internet, and the probes that come from it."""

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        def anyone(time: Column) -> Column:
            return rng.choice(site.hosts[0], len(time))

        time = arrivals(rng, _TIME_CHECKS * site.size, since, until)
        clocks = site.servers[0, -1 - rng.integers(4, size=len(time))]
        yield from protocols.exchange(rng, outbound(rng, time, anyone(time), clocks, 123), 48, 48, loss=0.03)
        time = arrivals(rng, _PINGS * site.size, since, until)
        yield from protocols.ping(outbound(rng, time, anyone(time), site.servers[0, :1], 0))
        time = arrivals(rng, _STRAY_PROBES, since, until)
        probes = inbound(rng, time, strangers(rng, len(time)), anyone(time), rng.choice(_PROBED_PORTS, len(time)))
        yield protocols.syn(probes, options=0)
        yield protocols.refusal(probes[rng.random(len(probes)) < 0.3])

    return Activity(start, end, 2 * ((_TIME_CHECKS + _PINGS) * site.size + _STRAY_PROBES), draw)


def chatter(site: Site, start: float, end: float) -> Activity:
    """mDNS, SSDP and broadcasts, each announcement sent a few times."""

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        time = arrivals(rng, _CHATTER * site.size, since, until)
        family, host, group = (rng.integers(choices, size=len(time)) for choices in (2, site.size, 3))
        port = _GROUP_PORTS[family, group]
        calls = internal(rng, time, site.hosts[family, host], _GROUPS[family, group], port, port)
        rows, number = repeat(rng.integers(1, 4, len(time)))
        yield calls[rows].send(time[rows] + 0.25 * number, UDP, payload=rng.integers(40, 420, len(time))[rows])

    return Activity(start, end, 2 * _CHATTER * site.size, draw)
