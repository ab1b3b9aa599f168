"""Plain packets for one case at a time, made without the simulator so that the two cannot share a mistake."""

import ipaddress

import numpy as np

from benchmarks.verdicts import detect
from burstwatch.agent.addresses import from_ipv4, pack
from burstwatch.agent.flows import ACK, PACKET, PSH, SYN, TCP, UDP, Flows

T0 = 1_700_000_000.0
VICTIM, NEIGHBOUR, STRANGER = "192.168.1.10", "192.168.1.11", "198.51.100.7"


def steady(rate, start, seconds):
    """Even times, from `start` seconds after T0."""
    return T0 + start + np.arange(int(rate * seconds)) / rate


def addresses(what, count, rng):
    """One address, random addresses of a network, or a column as it is."""
    if not isinstance(what, str):
        return what
    if "/" not in what:
        return pack([what])[0]
    network = ipaddress.ip_network(what)
    return from_ipv4(int(network.network_address) + rng.integers(network.num_addresses, size=count))


def packets(time, src="64.0.0.0/3", dst=VICTIM, *, proto=TCP, flags=SYN, sport=None, dport=80, size=60, **more):
    """By default a SYN flood from forged addresses."""
    rng = np.random.default_rng([len(time), int(time[0] * 1000) % 2**32])
    return Flows.of(
        time=time,
        src=addresses(src, len(time), rng),
        dst=addresses(dst, len(time), rng),
        sport=rng.integers(12_000, 27_000, len(time)) if sport is None else sport,
        dport=dport,
        proto=proto,
        flags=0 if proto == UDP else flags,
        bytes=size,
        **{"traits": PACKET, **more},
    )


def later(flows, delay, flags):
    """A further packet on each flow."""
    return flows.replace(time=flows.time + delay, flags=np.full(len(flows), flags, np.uint8))


def replies(flows, delay=0.01, flags=0):
    """A packet back on each flow."""
    return later(flows, delay, flags).replace(src=flows.dst, dst=flows.src, sport=flows.dport, dport=flows.sport)


def connections(time, src="64.0.0.0/3", dst=VICTIM):
    """Handshakes that complete."""
    syns = packets(time, src, dst, dport=443)
    return merged(syns, replies(syns, 0.01, SYN | ACK), later(syns, 0.02, ACK), replies(syns, 0.03, PSH | ACK))


def everyday(start, seconds):
    """Enough browsing to show that the feed has both directions."""
    return connections(steady(2, start, seconds), "192.168.1.8/29", "203.0.113.0/24")


def merged(*parts):
    flows = Flows.join(parts)
    return flows[flows.time.argsort(kind="stable")]


def closed(events):
    return [event for event in events if event.event == "close"]


def found(*parts, settings=None):
    """The kind and target of each incident in some traffic."""
    return sorted((event.kind, event.target) for event in closed(detect([merged(*parts)], settings)))
