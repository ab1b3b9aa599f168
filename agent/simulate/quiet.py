"""Recipes for traffic that must raise no flood alarm. A recipe's docstring is its line in the list of scenarios."""

import numpy as np

from burstwatch.agent.addresses import pack
from burstwatch.agent.simulate import busy, floods
from burstwatch.agent.simulate.background import browsing, chatter
from burstwatch.agent.simulate.script import YEAR, Expected, Script
from burstwatch.agent.simulate.site import Site, internal


def background(script: Script) -> None:
    """Five minutes of a small site's everyday traffic"""
    script.everyday(script.start + 300)


def speed_test(script: Script) -> None:
    """A speed test, down and then up"""
    start = script.after(30)
    script.add(*busy.speed_test(script.rng, script.host(), start, script.between(80, 200)))
    script.everyday(start + 30)


def quic_download(script: Script) -> None:
    """A download over one QUIC connection"""
    start, host = script.after(30), script.host(int(script.rng.choice((4, 6))))
    script.add(busy.quic_download(script.rng, host, start, script.between(60, 180), 15))
    script.everyday(start + 30)


def wireguard_upload(script: Script) -> None:
    """An upload through a WireGuard tunnel"""
    start = script.after(30)
    script.add(busy.wireguard_upload(script.rng, script.host(), start, script.between(30, 100), 20))
    script.everyday(start + 30)


def torrent(script: Script) -> None:
    """A torrent client with hundreds of peers, most of them dead"""
    start = script.after(30)
    script.add(*busy.torrent(script.rng, script.host(), start, 40))
    script.everyday(start + 60)


def busy_web_server(script: Script) -> None:
    """A web server with hundreds of connections a second, from the first second"""
    script.everyday(script.start + 25)
    script.add(busy.web_server(script.rng, script.host(), script.start, script.end, script.between(300, 700)))


def busy_dns_resolver(script: Script) -> None:
    """A resolver with thousands of queries a second, from the first second"""
    script.everyday(script.start + 30)
    script.add(busy.dns_resolver(script.rng, script.host(), script.start, script.end, script.between(1500, 3500)))


def page_load(script: Script) -> None:
    """A page that opens 150 connections"""
    start = script.after(30)
    script.add(busy.page_load(script.rng, script.site, int(script.rng.integers(script.site.size)), start))
    script.everyday(start + 30)


def camera_stream(script: Script) -> None:
    """A camera's one-way video to a local recorder"""
    start, ends = script.after(20), (pack([script.site.host(number)]) for number in (-1, -2))
    call = internal(script.rng, np.array([start]), next(ends), next(ends), 5004)
    script.add(busy.video(call, 60, script.between(4, 16)))
    script.everyday(start + 70)


def rtsp_stream(script: Script) -> None:
    """One-way video from the Internet, with RTSP and RTCP beside it"""
    start = script.after(20)
    script.add(*busy.rtsp_video(script.rng, script.host(), start, 60, script.between(4, 16)))
    script.everyday(start + 70)


def multicast_storm(script: Script) -> None:
    """A switching loop that repeats mDNS and SSDP"""
    _storm(script, {"224.0.0.251": 5353, "239.255.255.250": 1900, "ff02::fb": 5353})


def broadcast_storm(script: Script) -> None:
    """A switching loop that repeats broadcasts, to everyone and to the subnet"""
    _storm(script, {"255.255.255.255": 17500, str(script.site.ipv4.broadcast_address): 137})


def wan_outage(script: Script) -> None:
    """An office loses its line for a minute, every host retries, and all reconnect at once"""
    site = script.site = Site.draw(script.rng, int(script.rng.integers(25, 50)))
    down = script.after(60)
    up = down + 60
    script.everyday(down)
    script.add(busy.outage(site, down, up), chatter(site, down, up), browsing(site, up, up + 4, busy=8))
    script.everyday(up + 30, start=up)


def clock_forward(script: Script) -> None:
    """The clock jumps years ahead, as when a gateway without a battery finds the time"""
    _jump(script, 1)


def clock_back(script: Script) -> None:
    """The clock jumps years back"""
    _jump(script, -1)


def long_silence(script: Script) -> None:
    """Hours without a packet, then traffic as before"""
    host, rate = script.host(), script.between(100, 200)
    for start in (script.start, script.start + script.between(2, 12) * 3600):
        script.everyday(start + 40, start=start)
        script.add(busy.web_server(script.rng, host, start, start + 40, rate))


def port_scan(script: Script) -> None:
    """One stranger walks through a host's ports: a scan, and no flood"""
    start, target, rate = script.after(30), script.host(), script.between(400, 1000)
    scan = floods.port_scan(script.rng, target, rate, start, int(script.rng.integers(5000, 10_000)))
    script.add(scan)
    script.expected.append(Expected(target, "scan", start, scan.end, scan.end, rate))
    script.everyday(scan.end + 20)


def _storm(script: Script, groups: dict[str, int]) -> None:
    start = script.after(30)
    script.add(busy.storm(script.site, groups, start, start + 15, script.between(4000, 12_000)))
    script.everyday(start + 30)


def _jump(script: Script, sign: int) -> None:
    """A server keeps the line busy, so that seconds which are wrongly merged would look like a burst."""
    script.everyday(script.start + 90)
    script.add(busy.web_server(script.rng, script.host(), script.start, script.end, script.between(60, 120)))
    script.jump = script.after(40), sign * round(script.between(2, 10) * YEAR)


RECIPES = (
    background,
    speed_test,
    quic_download,
    wireguard_upload,
    torrent,
    busy_web_server,
    busy_dns_resolver,
    page_load,
    camera_stream,
    rtsp_stream,
    multicast_storm,
    broadcast_storm,
    wan_outage,
    clock_forward,
    clock_back,
    long_silence,
    port_scan,
)
