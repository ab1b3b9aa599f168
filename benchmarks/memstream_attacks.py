"""Attacks too slow for a flood detector, as packets, and the way to lay them over other traffic."""

from collections.abc import Callable, Iterable

import numpy as np

from burstwatch.agent.addresses import from_ipv4, pack
from burstwatch.agent.flows import ACK, FIN, PACKET, PSH, SYN, TCP, Flows

ATTACKER, DROP_BOX = "203.0.113.66", "198.51.100.77"
_TRIP = 0.03


def segments(time, src, dst, sport, dport, flags, size) -> Flows:
    """TCP packets. An address is text, or a column of them."""
    src, dst = (pack([end]) if isinstance(end, str) else end for end in (src, dst))
    ends = {"src": src, "dst": dst, "sport": sport, "dport": dport}
    return Flows.of(time, **ends, proto=TCP, flags=flags, bytes=size, traits=PACKET)


def connections(client, server, ports, service, times, size) -> Flows:
    """A connection from each of `ports`, whose client sends `size` bytes at each time in its row of `times`."""
    parts = []
    opened, closed = times[:, 0] - 3 * _TRIP, times[:, -1] + 2 * _TRIP
    steps = [(opened, SYN, SYN | ACK, 60), (times, PSH | ACK, ACK, size), (closed, FIN | ACK, FIN | ACK, 52)]
    for when, flags, answer, length in steps:
        sport = np.repeat(ports, when.size // len(ports))
        parts.append(segments(when.ravel(), client, server, sport, service, flags, length))
        parts.append(segments(when.ravel() + _TRIP, server, client, service, sport, answer, 52))
    return in_order(parts)


def slow_hold(host: str, start: float, seconds: float, count: int = 100) -> Flows:
    """A stranger keeps connections to the host's web server open, with a few bytes every 15 seconds."""
    times = start + np.linspace(0, 20, count)[:, None] + np.arange(0, seconds - 20, 15)
    return connections(ATTACKER, host, 40_000 + np.arange(count), 80, times, 70)


def telnet_sweep(host: str, start: float, seconds: float, per_minute: float = 6) -> Flows:
    """The host tries port 23 of one address after another, and nobody answers."""
    time = np.arange(start, start + seconds, 60 / per_minute)
    number = np.arange(len(time))
    return segments(time, host, from_ipv4(0xC6120000 + number), 33_000 + number % 20_000, 23, SYN, 60)


def steady_upload(host: str, start: float, seconds: float, kbits: float = 200) -> Flows:
    """The host sends to one server over one connection."""
    times = np.arange(start, start + seconds, 1500 * 8 / (1000 * kbits))
    return connections(host, DROP_BOX, np.array([51_000]), 443, times[None], 1500)


# Each attack, and words that its reason must hold.
ATTACKS: dict[str, tuple[Callable[..., Flows], str]] = {
    "slow-held connections": (slow_hold, "held open to it"),
    "slow telnet sweep": (telnet_sweep, "port 23"),
    "steady upload": (steady_upload, "uploaded"),
}


def in_order(batches: Iterable[Flows]) -> Flows:
    """As one batch, in the order in which they end: a capture's, and a log's."""
    flows = Flows.join(list(batches))
    return flows[np.argsort(flows.time + flows.duration, kind="stable")]
