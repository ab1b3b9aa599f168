"""Floods, with the answers that their victims give."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from burstwatch.agent.addresses import pack
from burstwatch.agent.columns import Column
from burstwatch.agent.flows import ACK, RST, SYN, TCP, UDP
from burstwatch.agent.incident import Kind
from burstwatch.agent.simulate import protocols
from burstwatch.agent.simulate.packets import Calls, Packets, repeat
from burstwatch.agent.simulate.site import inbound, members, outbound, strangers
from burstwatch.agent.simulate.traffic import Activity, arrivals
from burstwatch.config.schema import parse_network

# Half-open connections a second that a victim keeps, and so answers again. The rest get a SYN cookie, once.
_BACKLOG_RATE = 20
# The share of spoofed addresses that belong to a host which resets the victim's SYN-ACK.
_LIVE_SPOOFED = 0.04
# Linux sends at most 1,000 ICMP errors a second, and one a second to each address.
_ERRORS_IN_ALL, _ERRORS_EACH = 1000, 1


@dataclass(frozen=True)
class Vector:
    """One way to flood. `draw(rng, calls, rate, sources)` gives the attack's packets and the victim's."""

    kind: Kind
    draw: Callable[[Generator, Calls, float, int], Iterator[Packets]]
    sources: int  # How many hosts send it; 0 if every packet has a forged address.
    ports: tuple[int, ...] = (80, 443)
    source_port: int | None = None  # None for a fresh one each time.
    burst: float = 1  # Attack packets for each call.
    packets: float = 2  # Packets in both directions for each unit of the rate.


def _syn(rng: Generator, calls: Calls, rate: float, sources: int) -> Iterator[Packets]:
    yield protocols.syn(calls, options=0)
    yield protocols.syn_ack(calls, options=protocols.MSS_ONLY)
    reset = rng.random(len(calls)) < _LIVE_SPOOFED
    yield protocols.abort(calls[reset])
    kept = calls[~reset & (rng.random(len(calls)) < _BACKLOG_RATE / rate)]
    for delay in protocols.SYN_RETRIES:
        yield protocols.syn_ack(kept, delay, protocols.MSS_ONLY)


def _ack(rng: Generator, calls: Calls, rate: float, sources: int) -> Iterator[Packets]:
    yield calls.send(calls.time, TCP, flags=ACK, seq=calls.client_seq, ack=calls.server_seq)
    yield calls.reverse().send(calls.time + calls.server_trip, TCP, flags=RST, seq=calls.server_seq)


def _reflected_syn_ack(rng: Generator, calls: Calls, rate: float, sources: int) -> Iterator[Packets]:
    calls = calls.replace(server_port=rng.integers(1024, 1 << 16, len(calls)))
    numbers = {"seq": calls.client_seq, "ack": calls.server_seq}
    yield calls.send(calls.time, TCP, flags=SYN | ACK, options=protocols.MSS_ONLY, **numbers)
    yield calls.reverse().send(calls.time + calls.server_trip, TCP, flags=RST, seq=calls.server_seq)


def _udp(rng: Generator, calls: Calls, rate: float, sources: int) -> Iterator[Packets]:
    yield calls.send(calls.time, UDP, payload=512)
    yield _errors(rng, calls, rate, sources)


def _icmp(rng: Generator, calls: Calls, rate: float, sources: int) -> Iterator[Packets]:
    yield from protocols.ping(calls)


def _connections(rng: Generator, calls: Calls, rate: float, sources: int) -> Iterator[Packets]:
    return protocols.connection(calls, rng.integers(90, 400, len(calls)), 700)


def _amplified(
    datagrams: int, size: tuple[int, int], rng: Generator, calls: Calls, rate: float, sources: int
) -> Iterator[Packets]:
    """Each forged request makes its reflector send so many datagrams, of a size in the given range."""
    rows, number = repeat(np.full(len(calls), datagrams))
    answers = calls[rows].replace(time=calls.time[rows] + number * 2e-4)
    yield protocols.datagram(answers, rng.integers(*size, len(answers), endpoint=True))
    yield _errors(rng, calls, rate / datagrams, sources)


def _errors(rng: Generator, calls: Calls, rate: float, sources: int) -> Packets:
    allowed = min(_ERRORS_IN_ALL, _ERRORS_EACH * sources or _ERRORS_IN_ALL)
    return protocols.port_unreachable(calls[rng.random(len(calls)) < allowed / rate])


def _amplifier(port: int, datagrams: int, size: tuple[int, int], fragments: float = 1) -> Vector:
    draw = partial(_amplified, datagrams, size)
    return Vector("amplification", draw, 300, (80, 443, 3074, 27015), port, datagrams * fragments, 1.2)


VECTORS = {
    "syn": Vector("syn_flood", _syn, 0),
    "ack": Vector("ack_flood", _ack, 0),
    "udp": Vector("udp_flood", _udp, 1, (80, 3074, 9987, 27015), packets=1),
    "udp-spoofed": Vector("udp_flood", _udp, 0, (80, 3074, 9987, 27015)),
    "icmp": Vector("icmp_flood", _icmp, 20),
    "ntp": _amplifier(123, 20, (440, 440)),
    "dns": _amplifier(53, 1, (3000, 4096), fragments=3),
    "memcached": _amplifier(11211, 30, (1400, 1400)),
    "ssdp": _amplifier(1900, 10, (280, 360)),
    "cldap": _amplifier(389, 1, (1600, 2800), fragments=2),
    "syn-ack": Vector("amplification", _reflected_syn_ack, 2000, source_port=443),
    "connection": Vector("connection_flood", _connections, 200, packets=10),
}


def flood(
    rng: Generator,
    vector: str,
    target: str,
    rate: float,
    start: float,
    end: float,
    *,
    port: int | None = None,
    sources: Column | None = None,
    outward: bool = False,
    shape: Callable[[Column], Column] | None = None,
) -> Activity:
    """A flood of `rate` packets a second, or connections for that vector, on an address or all over a network.

    `sources` replaces the vector's own attackers, and `outward` puts them on the gateway's side. `shape` maps
    seconds since the start to the share of `rate` that is then sent.
    """
    way, network = VECTORS[vector], parse_network(target)
    senders = strangers(rng, way.sources, network.version) if sources is None else sources
    target_port = int(rng.choice(way.ports)) if port is None else port
    one_flow = way.kind == "udp_flood" and len(senders) == 1
    source_port = int(rng.integers(1024, 1 << 16)) if one_flow else way.source_port

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        time = arrivals(rng, rate / way.burst, since, until)
        if shape:
            time = time[rng.random(len(time)) < shape(time - start)]
        count = len(time)
        client = (
            senders[rng.integers(len(senders), size=count)] if len(senders) else strangers(rng, count, network.version)
        )
        client_port = rng.integers(1024, 1 << 16, count) if source_port is None else source_port
        calls = (outbound if outward else inbound)(
            rng, time, client, members(rng, count, network), target_port, client_port
        )
        return way.draw(rng, calls, rate, len(senders))

    return Activity(start, end, rate * way.packets, draw)


def port_scan(rng: Generator, target: str, rate: float, start: float, ports: int) -> Activity:
    """A stranger's SYN scan of so many ports, in nmap's way: shuffled, from one port, and resetting what is open."""
    victim, version = pack([target]), parse_network(target).version
    scanner, scanner_port = strangers(rng, 1, version), int(rng.integers(33000, 65000))
    order = rng.permutation(ports) + 1
    time = start + (np.arange(ports) + rng.random(ports)) / rate

    def draw(rng: Generator, since: float, until: float) -> Iterator[Packets]:
        now = (time >= since) & (time < until)
        calls = inbound(rng, time[now], scanner, victim, order[now], scanner_port)
        listening = np.isin(calls.server_port, (22, 80, 443))
        yield protocols.syn(calls, options=protocols.MSS_ONLY)
        yield protocols.refusal(calls[~listening])
        yield protocols.syn_ack(calls[listening], options=protocols.MSS_ONLY)
        yield protocols.abort(calls[listening])

    return Activity(start, start + ports / rate, 2 * rate, draw)
