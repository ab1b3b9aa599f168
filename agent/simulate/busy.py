"""Legitimate traffic that is easily taken for a flood. Hosts are given by their number at the site."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from burstwatch.agent.addresses import pack
from burstwatch.agent.flows import TCP, UDP
from burstwatch.agent.simulate import protocols
from burstwatch.agent.simulate.background import fetch, look_up, sizes
from burstwatch.agent.simulate.packets import UNREACHABLE, Calls, Packets, repeat
from burstwatch.agent.simulate.site import Site, favourites, inbound, internal, outbound, strangers, version_of
from burstwatch.agent.simulate.traffic import Activity, arrivals, once

_FULL_PACKET_BITS = 1500 * 8
_FRAMES_PER_SECOND, _KEY_FRAME_EVERY, _KEY_FRAME_WEIGHT = 25, 50, 8


def full_packets(megabits: float) -> float:
    """The packets a second that fill so many Mbit/s."""
    return megabits * 1e6 / _FULL_PACKET_BITS


def speed_test(rng: Generator, host: str, start: float, megabits: float, seconds: float = 8) -> list[Activity]:
    """Parallel connections download at `megabits` for `seconds`, then upload at a quarter of that."""
    client = pack([host])
    server, streams = strangers(rng, 1, version_of(client)), int(rng.integers(4, 17))
    phases = []
    for begin, speed, upload in ((start, megabits, False), (start + seconds + 1, megabits / 4, True)):
        calls = outbound(rng, begin + rng.uniform(0, 0.3, streams), client, server, 8080)
        phases.append(protocols.bulk(calls, seconds, full_packets(speed), upload=upload))
    return phases


def quic_download(rng: Generator, host: str, start: float, megabits: float, seconds: float) -> Activity:
    """One QUIC connection whose receiver, as Chrome does, acknowledges every tenth packet."""
    client = pack([host])
    call = outbound(rng, np.array([start]), client, strangers(rng, 1, version_of(client)), 443)
    return protocols.bulk(call, seconds, full_packets(megabits), proto=UDP, size=1350, ack_every=10)


def wireguard_upload(rng: Generator, host: str, start: float, megabits: float, seconds: float) -> Activity:
    """A TCP upload inside a tunnel. The far end merges segments, so it acknowledges only every few."""
    call = outbound(rng, np.array([start]), pack([host]), strangers(rng, 1), 51820)
    every = int(rng.integers(2, 9))
    pps = full_packets(megabits)
    return protocols.bulk(call, seconds, pps, proto=UDP, upload=True, size=1452, ack_every=every, ack_size=96)


def torrent(rng: Generator, host: str, start: float, seconds: float) -> list[Activity]:
    """A client tries hundreds of peers by TCP and uTP, most of them dead, asks the DHT, and trades with the rest."""
    client, own_port, count = pack([host]), int(rng.integers(6881, 60000)), int(rng.integers(500, 900))
    time = start + np.maximum(np.arange(count) - 30, 0) / rng.uniform(30, 50) + rng.uniform(0, 0.2, count)
    peers = outbound(rng, time, client, strangers(rng, count), rng.integers(1025, 65535, count))
    over_udp = peers.replace(client_port=np.full(count, own_port))
    fate = rng.choice(6, count, p=(0.35, 0.3, 0.15, 0.1, 0.05, 0.05))
    dead, dead_udp, closed, choked = peers[fate == 0], over_udp[fate == 1], peers[fate == 2], peers[fate == 3]
    attempts = [
        *protocols.unheard(dead),
        *(dead_udp.send(dead_udp.time + delay, UDP, payload=20) for delay in (0, 3, 9)),
        protocols.syn(closed),
        protocols.refusal(closed),
        *protocols.connection(choked, 68, 400, idle=5),
    ]

    def gossip(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        for place, rate, loss in ((outbound, 40, 0.45), (inbound, 8, 0.02)):
            time = arrivals(rng, rate, since, until)
            nodes, ports = strangers(rng, len(time)), rng.integers(1025, 65535, len(time))
            ends = (client, nodes, ports, own_port) if place is outbound else (nodes, client, own_port, ports)
            yield from protocols.exchange(rng, place(rng, time, *ends), 104, 290, loss)

    pps = full_packets(rng.uniform(10, 20))
    return [
        once(start, attempts),
        Activity(start, start + seconds, 90, gossip),
        protocols.bulk(peers[fate == 4], seconds, pps, proto=TCP),
        protocols.bulk(over_udp[fate == 5], seconds, pps, proto=UDP, ack_size=20),
    ]


def web_server(rng: Generator, host: str, start: float, end: float, rate: float) -> Activity:
    """`rate` connections a second to port 443. Each visitor opens a few, and one in fifty never completes."""
    server = pack([host])
    visitors = strangers(rng, 20_000, version_of(server))

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        visits = arrivals(rng, rate / 3, since, until)
        rows, number = repeat(rng.geometric(1 / 3, len(visits)))
        client = visitors[rng.integers(len(visitors), size=len(visits))[rows]]
        calls = inbound(rng, visits[rows] + number * rng.exponential(0.03, len(rows)), client, server, 443)
        lost = rng.random(len(calls)) < 0.02
        count = int((~lost).sum())
        yield from protocols.connection(
            calls[~lost], sizes(rng, count, 400), sizes(rng, count, 2500), rng.exponential(1, count)
        )
        yield protocols.syn(calls[lost])
        yield from (protocols.syn_ack(calls[lost], delay) for delay in (0, 1, 3))

    return Activity(start, end, rate * 17, draw)


def dns_resolver(rng: Generator, host: str, start: float, end: float, rate: float) -> Activity:
    """`rate` queries a second. For a fifth the resolver asks name servers, of which a few stay silent."""
    resolver = pack([host])
    clients, name_servers = strangers(rng, 3000, version_of(resolver)), strangers(rng, 2000, version_of(resolver))

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        time = arrivals(rng, rate, since, until)
        queries = inbound(rng, time, clients[favourites(rng, len(time), len(clients))], resolver, 53)
        missed = rng.random(len(time)) < 0.2
        asked = name_servers[favourites(rng, int(missed.sum()), len(name_servers))]
        onward = outbound(rng, time[missed] + 2e-4, resolver, asked, 53, rng.integers(1024, 1 << 16, len(asked)))
        wait = queries.server_trip.copy()
        wait[missed] += onward.server_trip
        for calls, largest, loss in ((queries.replace(server_trip=wait), 300, 0.005), (onward, 1200, 0.04)):
            yield from protocols.exchange(
                rng, calls, rng.integers(28, 70, len(calls)), rng.integers(60, largest, len(calls)), loss
            )

    return Activity(start, end, rate * 2.4, draw)


def page_load(rng: Generator, site: Site, host: int, start: float, connections: int = 150) -> Activity:
    """One page with its advertisers: look-ups for sixty names, and all its connections in about a second."""
    server = favourites(rng, connections, 60) + int(rng.integers(100))
    names = look_up(rng, site, start + rng.uniform(0, 0.6, 60), np.repeat(site.hosts[0, host : host + 1], 60, axis=0))
    time = start + 0.1 + rng.gamma(2, 0.25, connections)
    return once(start, [*names, *fetch(rng, site, time, np.full(connections, host), server)])


def video(call: Calls, seconds: float, megabits: float) -> Activity:
    """RTP from the client of one call, a frame at a time, with nothing coming back."""
    start, pps = float(call.time[0]), full_packets(megabits)
    per_frame = pps / _FRAMES_PER_SECOND / (1 + (_KEY_FRAME_WEIGHT - 1) / _KEY_FRAME_EVERY)

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        frames = np.arange(*(int(np.ceil((edge - start) * _FRAMES_PER_SECOND)) for edge in (since, until)))
        rows, number = repeat(rng.poisson(per_frame * np.where(frames % _KEY_FRAME_EVERY, 1, _KEY_FRAME_WEIGHT)))
        time = start + frames[rows] / _FRAMES_PER_SECOND + number * 1.5e-4
        yield call[np.zeros(len(rows), np.intp)].send(time, UDP, payload=1400)

    return Activity(start, start + seconds, pps, draw)


def rtsp_video(rng: Generator, host: str, start: float, seconds: float, megabits: float) -> list[Activity]:
    """A stream from the Internet: set up by RTSP, one-way on its own ports, with RTCP reports every five seconds."""
    viewer, server, port = pack([host]), strangers(rng, 1), 2 * int(rng.integers(10_000, 20_000))
    control = protocols.connection(outbound(rng, np.array([start]), viewer, server, 554), 900, 1800, seconds + 1)
    reports = outbound(rng, start + np.arange(2, seconds, 5), viewer, server, 6971, port + 1)
    stream = inbound(rng, np.array([start + 0.8]), server, viewer, port, 6970)
    return [once(start, [*control, *protocols.exchange(rng, reports, 60, 56)]), video(stream, seconds, megabits)]


def storm(site: Site, groups: dict[str, int], start: float, end: float, pps: float) -> Activity:
    """A switching loop repeats a few hosts' announcements to `groups`, which maps addresses to ports."""
    addresses, ports = pack(groups), np.array(list(groups.values()))
    families = np.array([":" in group for group in groups], np.intp)

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        time = arrivals(rng, pps, since, until)
        group = rng.integers(len(ports), size=len(time))
        sender = site.hosts[families[group], rng.integers(3, size=len(time))]
        yield internal(rng, time, sender, addresses[group], ports[group], ports[group]).send(time, UDP, payload=180)

    return Activity(start, end, pps, draw)


def outage(site: Site, start: float, end: float) -> Activity:
    """The line is down. Every host keeps trying its resolver and its servers; the gateway sometimes says so."""
    rate = 0.4 * site.size  # For each of look-ups and connections, before their retries.

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        time = arrivals(rng, rate, since, until)
        host = np.repeat(site.hosts[0, rng.integers(site.size, size=len(time))], 2, axis=0)
        queries = site.ask_resolver(rng, np.repeat(time, 2), host)
        tries = [queries.send(queries.time + delay, UDP, payload=40) for delay in (0, 1, 3)]
        time = arrivals(rng, rate, since, until)
        host, server = site.hosts[0, rng.integers(site.size, size=len(time))], favourites(rng, len(time), 100)
        calls = outbound(rng, time, host, site.servers[0, server], 443)
        told = internal(rng, time, site.gateway, host, 0)[rng.random(len(time)) < 0.5]
        tries += [*protocols.unheard(calls), told.send_icmp(told.time + 3e-4, UNREACHABLE, payload=68)]
        return (packets[packets.time < end] for packets in tries)

    return Activity(start, end, rate * 12, draw)
