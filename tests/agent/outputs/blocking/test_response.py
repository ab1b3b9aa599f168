"""What is blocked for which flood."""

import numpy as np
import pytest

from burstwatch.agent.addresses import pack
from burstwatch.agent.flows import ACK, FRAGMENT, ICMP, PACKET, RST, SYN, UDP
from burstwatch.agent.outputs.blocking.response import MAX_BLOCKS
from burstwatch.config.settings import Settings
from burstwatch.config.sources import SourceSettings
from tests.agent.detect.traffic import STRANGER, VICTIM, connections, later, merged, packets, replies, steady
from tests.agent.outputs.blocking.conftest import GATEWAY, HOME_RESOLVER, RESOLVER, networks

FLOOD, LATER = steady(1000, 0, 5), steady(300, 20, 8)
SYN_LIMIT = f"limit SYNs to port 443 on {VICTIM} to 100 a second"
DEVICE, FAR = "192.168.1.66", "198.18.0.9"


def served(rate=10, seconds=28, **ends):
    """The victim's ordinary clients."""
    return connections(steady(rate, 0, seconds), **ends)


@pytest.mark.parametrize(
    ("shape", "signature"),
    [
        ({}, "SYNs to port 80"),
        ({"src": STRANGER}, "SYNs to port 80"),
        ({"src": RESOLVER}, "SYNs to port 80"),
        ({"src": DEVICE}, "SYNs to port 80"),
        ({"flags": ACK}, "TCP to port 80"),
        ({"flags": SYN | ACK, "sport": 443, "dport": np.arange(5000) + 2000}, "TCP from port 443"),
        ({"proto": UDP, "src": STRANGER, "sport": 4000, "size": 900}, "UDP to port 80"),
        ({"proto": UDP, "dport": np.arange(5000) + 2000, "size": 900}, "UDP"),
        ({"proto": UDP, "sport": 123, "size": 468}, "UDP from port 123"),
        ({"proto": UDP, "sport": 53, "src": RESOLVER, "size": 1400}, "UDP from port 53"),
        ({"proto": ICMP, "flags": 8, "sport": 0, "dport": 0}, "ICMP"),
        ({"proto": 47, "flags": 0, "sport": 0, "dport": 0}, "IP protocol 47"),
    ],
)
def test_a_flood_that_could_be_forged_is_limited_by_its_signature_and_no_source_is_named(guarded, shape, signature):
    assert guarded().play(5, packets(FLOOD, **shape)) == [f"limit {signature} on {VICTIM} to 100 a second"]


def test_fragments_go_with_the_replies_that_they_are_part_of(guarded):
    replies = packets(steady(200, 0, 5), proto=UDP, sport=389, size=1500)
    fragments = packets(FLOOD, proto=UDP, sport=0, dport=0, size=1500, traits=PACKET | FRAGMENT)
    assert guarded().play(5, replies, fragments) == [f"limit UDP from port 389 on {VICTIM} to 100 a second"]


def test_a_small_second_vector_gets_a_limit_of_its_own(guarded):
    found = guarded(rate=40).play(8, packets(steady(3000, 0, 8)), packets(steady(150, 4, 4), proto=UDP, dport=5000))
    assert found == [f"limit {each} on {VICTIM} to 40 a second" for each in ("SYNs to port 80", "UDP to port 5000")]


def test_a_flood_that_hops_ports_is_limited_on_all_of_them(guarded):
    time = steady(1000, 0, 30)
    found = guarded().play(30, packets(time, proto=UDP, dport=5000 + (time - time[0]) // 2))
    assert found[-1] == f"limit UDP on {VICTIM} to 100 a second" and len(found) < MAX_BLOCKS


def test_a_flood_on_a_network_is_limited_there_but_not_for_the_hosts_inside(guarded):
    blocker = guarded()
    assert blocker.play(5, packets(FLOOD, dst="192.168.1.0/24", proto=UDP, dport=53)) == [
        "limit UDP to port 53 on 192.168.1.0/24 to 100 a second"
    ]
    assert "ip saddr @inside4 return" in blocker.firewall.script


def test_far_apart_targets_are_limited_one_by_one_and_not_by_the_network_around_them(guarded):
    targets = [f"{first}.0.0.1" for first in (11, 60, 130, 160, 200, 220)]
    blocker = guarded()
    time = steady(480, 0, 6)
    blocker.play(6, packets(time, "64.0.0.0/29", pack(targets)[np.arange(len(time)) % 6]))
    assert blocker.story() == [("open", "0.0.0.0/0")]
    assert [block["targets"] for block in blocker.listing()["blocks"]] == [targets]


def test_a_busy_server_keeps_twice_its_usual_rate(guarded):
    blocker = guarded()
    blocker.play(28, served(300), packets(steady(2000, 20, 8), dport=443))
    assert [block["rate"] for block in blocker.listing()["blocks"]] == [pytest.approx(600, rel=0.1)]


def test_a_heavy_source_of_real_connections_is_banned_and_nobody_else_is_limited(guarded):
    assert guarded().play(28, served(), connections(LATER, STRANGER)) == [f"ban {STRANGER}"]


def test_an_ipv6_source_that_roams_its_network_is_banned_with_it(guarded):
    roaming = pack(f"2001:db8:5::{number:x}" for number in range(len(LATER)))
    traffic = served(src="2001:db8:9::1", dst="fd00:7::2"), connections(LATER, roaming, "fd00:7::2")
    assert guarded().play(28, *traffic) == ["ban 2001:db8:5::/64"]


def test_a_neighbour_on_the_link_is_banned_alone(guarded):
    traffic = served(src="fe80::9", dst="fe80::1"), connections(LATER, "fe80::66", "fe80::1")
    assert guarded().play(28, *traffic) == ["ban fe80::66"]


@pytest.mark.parametrize("answer", [RST, ACK])
def test_a_handshake_forged_blindly_bans_nobody_though_its_victim_has_real_connections_too(guarded, answer):
    syns = packets(LATER, STRANGER, dport=443, sport=30_000 + np.arange(len(LATER)))
    blind = merged(syns, replies(syns, 0.01, SYN | ACK), later(syns, 0.02, ACK), replies(syns, 0.03, answer))
    assert guarded().play(28, served(), served(5, src=STRANGER), blind) == [SYN_LIMIT]


def test_a_crowd_of_light_sources_is_limited(guarded):
    assert guarded().play(28, served(), connections(LATER)) == [SYN_LIMIT]


def test_a_proxy_that_brings_the_usual_traffic_is_not_banned_beside_the_attacker(guarded):
    traffic = served(60, src="198.51.100.80"), served(20), connections(steady(600, 20, 8), STRANGER)
    assert guarded().play(28, *traffic)[0] == f"ban {STRANGER}"


def test_flow_export_which_anyone_can_forge_bans_nobody(guarded):
    blocker = guarded(Settings(sources=SourceSettings(netflow=":2055")))
    assert blocker.play(28, served(), connections(LATER, STRANGER)) == [SYN_LIMIT]


def test_the_resolver_is_not_banned_even_for_real_connections(guarded):
    assert guarded().play(28, served(), connections(LATER, RESOLVER)) == [SYN_LIMIT]


@pytest.mark.parametrize("target", [FAR, "2001:db8:9::9"])
def test_a_device_that_floods_outward_is_contained(guarded, target):
    device = "fd00:7::66" if ":" in target else DEVICE
    found = guarded().play(5, packets(FLOOD, device, target, proto=UDP, size=900))
    assert found == [f"contain {device}: drop its UDP to port 80 on {target}"]


@pytest.mark.parametrize(("source", "target"), [(DEVICE, RESOLVER), (DEVICE, GATEWAY), ("64.0.0.0/3", FAR)])
def test_a_device_is_only_limited_if_it_forges_its_address_or_floods_what_it_needs(guarded, source, target):
    found = guarded().play(5, packets(FLOOD, source, target))
    assert found == [f"limit SYNs to port 80 on {target} to 100 a second"]


@pytest.mark.parametrize(
    ("source", "target"), [(STRANGER, VICTIM), (DEVICE, STRANGER), (GATEWAY, FAR), (HOME_RESOLVER, FAR)]
)
def test_a_flood_by_those_who_are_never_blocked_is_only_reported(guarded, source, target):
    blocker = guarded(allow=networks(STRANGER))
    assert blocker.play(5, packets(FLOOD, source, target)) == []
    assert blocker.story() == [("open", target)]


def test_a_target_on_the_allow_list_is_still_defended(guarded):
    assert guarded(allow=networks("192.168.1.0/24")).play(5, packets(FLOOD, dport=443)) == [SYN_LIMIT]


def test_a_scan_blocks_nothing(guarded):
    blocker = guarded()
    assert blocker.play(5, packets(FLOOD, STRANGER, dport=np.arange(5000) + 1)) == []
    assert [event.kind for event in blocker.events] == ["scan"]


def test_a_burst_too_brief_for_an_incident_blocks_nothing(guarded):
    blocker = guarded()
    assert blocker.play(2, packets(steady(400, 1, 0.7))) == blocker.play(3) == blocker.events == []
