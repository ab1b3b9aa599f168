"""Recipes for traffic that must raise an alarm. A recipe's docstring is its line in the list of scenarios."""

import ipaddress

from burstwatch.agent.addresses import pack, unpack
from burstwatch.agent.simulate import busy
from burstwatch.agent.simulate.floods import VECTORS, flood
from burstwatch.agent.simulate.script import DEADLINE, Expected, Script
from burstwatch.agent.simulate.site import Site, strangers
from burstwatch.config.schema import Network

# Packets a second of the smallest flood that must be caught, and of one that is plainly a flood however it began.
SMALLEST_FLOOD, PLAIN_FLOOD = 200, 400

# Scenarios of one steady flood, each over IPv4 and IPv6: the vector, the range of its rate, and what it is.
STEADY = {
    "syn-flood": ("syn", (1000, 6000), "A spoofed SYN flood, with the victim answering"),
    "small-syn-flood": ("syn", (SMALLEST_FLOOD, SMALLEST_FLOOD), "A spoofed SYN flood of 200 packets a second"),
    "ack-flood": ("ack", (500, 5000), "A spoofed ACK flood, answered by resets"),
    "udp-flood": ("udp", (750, 6000), "A UDP flood that is a single flow"),
    "spoofed-udp-flood": ("udp-spoofed", (500, 5000), "A UDP flood from forged addresses"),
    "icmp-flood": ("icmp", (500, 5000), "A ping flood that is answered"),
    "ntp-amplification": ("ntp", (1000, 8000), "Reflected NTP monlist answers"),
    "dns-amplification": ("dns", (1000, 8000), "Reflected DNS answers, in fragments"),
    "memcached-amplification": ("memcached", (1000, 8000), "Reflected memcached values"),
    "ssdp-amplification": ("ssdp", (1000, 8000), "Reflected SSDP answers"),
    "cldap-amplification": ("cldap", (1000, 8000), "Reflected CLDAP answers, in fragments"),
    "syn-ack-reflection": ("syn-ack", (500, 5000), "SYN-ACKs to a host that sent no SYN"),
}


def steady(vector: str, rates: tuple[int, int], version: int, script: Script) -> None:
    """One flood on one host, amid everyday traffic."""
    start = script.after(30)
    script.attack(vector, script.host(version), script.between(*rates), start, script.between(12, 18))
    script.everyday(start + 40)


def demo(script: Script) -> None:
    """A speed test, which is no attack, then a SYN flood and DNS amplification"""
    script.add(*busy.speed_test(script.rng, script.site.host(0), script.after(15), script.between(80, 110)))
    script.attack("syn", script.site.host(1), script.between(1500, 2500), script.after(50), 15)
    script.attack("dns", script.site.host(2), script.between(3000, 5000), script.after(100), 12)
    script.everyday(script.start + 180)


def syn_flood_in_speed_test(script: Script, version: int = 4) -> None:
    """A small SYN flood on a host that is running a speed test"""
    start, host = script.after(30), script.host(version)
    script.add(*busy.speed_test(script.rng, host, start, script.between(80, 180)))
    script.attack("syn", host, script.between(SMALLEST_FLOOD, PLAIN_FLOOD), start + script.between(1, 3), 12)
    script.everyday(start + 35)


def flood_from_the_start(script: Script) -> None:
    """A capture that begins in the middle of a SYN flood"""
    script.attack("syn", script.host(), script.between(500, 4000), script.start, 15)
    script.everyday(script.start + 30)


def carpet_flood(script: Script) -> None:
    """A flood spread over a public /24, a few packets a second to each address"""
    script.site = Site.draw(script.rng, public=True)
    start = script.after(30)
    script.attack("udp-spoofed", str(script.site.ipv4), script.between(800, 2500), start, 20)
    script.everyday(start + 40)


def outbound_flood(script: Script) -> None:
    """A local device floods a stranger"""
    vector = str(script.rng.choice(("syn", "udp")))
    _from_inside(script, vector, _stranger(script), script.after(30), script.between(750, 4000))
    script.everyday(script.expected[0].end + 20)


def pulse_wave(script: Script) -> None:
    """Six short pulses on one host, which are one attack"""
    start, target, rate = script.after(30), script.host(), script.between(2000, 5000)
    pulse = script.between(2, 4)
    period = pulse + script.between(6, 12)
    end = start + 5 * period + pulse
    script.add(flood(script.rng, "syn", target, rate, start, end, shape=lambda since: since % period < pulse))
    script.expected.append(Expected(target, "syn_flood", start, end, start + DEADLINE, rate))
    script.everyday(end + 20)


def two_victims(script: Script) -> None:
    """Two different floods on two hosts at once"""
    start = script.after(30)
    script.attack("syn", script.site.host(0), script.between(500, 3000), start, 20)
    script.attack("ntp", script.site.host(1), script.between(1000, 5000), start + script.between(0, 1), 20)
    script.everyday(start + 40)


def long_flood(script: Script) -> None:
    """A flood of ten minutes, and a second one on the same host five minutes after it"""
    start, target = script.after(30), script.host()
    script.attack("syn", target, script.between(220, 260), start, 600)
    script.attack("syn", target, script.between(220, 260), start + 900, 20)
    script.everyday(start + 940)


def connection_flood(script: Script, version: int = 4) -> None:
    """Completed connections at about twenty times a server's usual rate"""
    start, server, usual = script.after(180), script.host(version), script.between(20, 40)
    script.everyday(start + 35)
    script.add(busy.web_server(script.rng, server, script.start, script.end, usual))
    script.attack("connection", server, usual * script.between(15, 25), start, 15, port=443)


def slow_ramp(script: Script) -> None:
    """A SYN flood that grows from nothing over three minutes"""
    start, target, peak, seconds = script.after(30), script.host(), script.between(700, 1200), 180
    script.add(flood(script.rng, "syn", target, peak, start, start + seconds, shape=lambda since: since / seconds))
    plain = start + seconds * PLAIN_FLOOD / peak
    script.expected.append(Expected(target, "syn_flood", start, start + seconds, plain + DEADLINE, peak))
    script.everyday(start + seconds + 20)


def many_to_many(script: Script) -> None:
    """Two dozen sources flood two dozen hosts in different /24s, none of them at 100 packets a second"""
    _thinly_on_many(script, ipaddress.ip_network(f"172.{script.rng.integers(16, 32)}.0.0/16"))


def scattered_targets(script: Script) -> None:
    """The same on hosts in different /16s, so that no network shows it either"""
    _thinly_on_many(script, ipaddress.ip_network("10.0.0.0/8"))


def _thinly_on_many(script: Script, network: Network) -> None:
    rng, start, count = script.rng, script.after(60), 24
    sources, each, port = strangers(rng, count), script.between(45, 60), int(rng.integers(1024, 50_000))
    for subnet in rng.choice(256, count, replace=False):
        target = str(network[int(subnet) * (network.num_addresses >> 8) + int(rng.integers(2, 255))])
        script.add(flood(rng, "udp", target, each, start, start + 20, port=port, sources=sources))
    script.expected.append(Expected(str(network), "udp_flood", start, start + 20, start + DEADLINE, each * count))
    script.everyday(start + 40)


def nightly_job(script: Script) -> None:
    """On three nights a host ships its logs by one-way UDP, which only its operator can tell from a flood"""
    collector, rate = _stranger(script), script.between(1000, 2000)
    for night in range(3):
        start = script.after(30 + night * 86400)
        _from_inside(script, "udp", collector, start, rate * script.between(0.9, 1.1), port=514, harmless=True)
        script.everyday(start + 60, start=script.start + night * 86400)


def _stranger(script: Script) -> str:
    return str(unpack(strangers(script.rng, 1)[0]))


def _from_inside(
    script: Script, vector: str, target: str, start: float, rate: float, port: int | None = None, harmless: bool = False
) -> None:
    device, end = pack([script.site.host(-1)]), start + 20
    script.add(flood(script.rng, vector, target, rate, start, end, port=port, sources=device, outward=True))
    kind = VECTORS[vector].kind
    script.expected.append(Expected(target, kind, start, end, start + DEADLINE, rate, "outbound", harmless))


DUAL_STACK = (syn_flood_in_speed_test, connection_flood)
RECIPES = (
    flood_from_the_start,
    carpet_flood,
    outbound_flood,
    pulse_wave,
    two_victims,
    long_flood,
    slow_ramp,
    many_to_many,
    scattered_targets,
    nightly_job,
)
