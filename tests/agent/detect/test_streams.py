import numpy as np
import pytest

from burstwatch.agent.detect.ports import ESP
from burstwatch.agent.flows import FRAGMENT, PACKET, UDP
from tests.agent.detect.traffic import NEIGHBOUR, STRANGER, VICTIM, connections, everyday, found, packets, steady

UDP_FLOOD = [("udp_flood", VICTIM)]


def datagrams(rate, src, dst, sport, dport, size=1400, **more):
    return packets(steady(rate, 5, 5), src, dst, sport=sport, dport=dport, size=size, **{"proto": UDP, **more})


def fragments(rate, src, dst):
    return datagrams(rate, src, dst, 0, 0, traits=PACKET | FRAGMENT)


@pytest.mark.parametrize(("peer", "port", "parts"), [(STRANGER, 51820, 1), (NEIGHBOUR, 2049, 22)])
def test_the_fragments_of_a_conversation_are_part_of_it(peer, port, parts):
    rate = 22_000 // parts
    both_ways = datagrams(rate, peer, VICTIM, port, 800), datagrams(rate / 4, VICTIM, peer, 800, port, 100)
    assert found(everyday(0, 15), *both_ways, fragments(rate * parts, peer, VICTIM)) == []


def test_a_speed_test_may_be_fragmented():
    test = datagrams(3000, VICTIM, STRANGER, 40_000, 5201), fragments(15_000, VICTIM, STRANGER)
    assert found(everyday(0, 15), connections(steady(1, 4, 1), VICTIM, STRANGER), *test) == []


def test_a_slow_conversation_does_not_excuse_a_flood_of_fragments():
    both_ways = datagrams(50, STRANGER, VICTIM, 9000, 800), datagrams(50, VICTIM, STRANGER, 800, 9000)
    assert found(everyday(0, 15), *both_ways, fragments(15_000, STRANGER, VICTIM)) == UDP_FLOOD


@pytest.mark.parametrize("peer", [STRANGER, NEIGHBOUR])
@pytest.mark.parametrize("inner_flows", [1, 1000])
def test_a_tunnel_may_answer_on_other_ports(peer, inner_flows):
    ports = 50_000 + np.arange(75_000) % inner_flows
    forth, back = datagrams(15_000, peer, VICTIM, ports, 4789), datagrams(1500, VICTIM, peer, ports[:7500], 4789, 110)
    assert found(everyday(0, 15), forth, back) == []


def test_a_trickle_on_other_ports_does_not_excuse_a_flood():
    flood, trickle = datagrams(5000, STRANGER, VICTIM, 4000, 4789), datagrams(20, VICTIM, STRANGER, 4001, 4789)
    assert found(everyday(0, 15), flood, trickle) == UDP_FLOOD


@pytest.mark.parametrize(
    ("proto", "ports", "expected"), [(UDP, (40_000, 51820), []), (ESP, (0, 0), []), (UDP, (40_000, 443), UDP_FLOOD)]
)
def test_a_keep_alive_vouches_only_for_a_tunnel_that_ignores_strangers(proto, ports, expected):
    upload = datagrams(15_000, STRANGER, VICTIM, *ports, proto=proto)
    assert found(everyday(0, 15), upload, datagrams(0.2, VICTIM, STRANGER, *ports[::-1], 60, proto=proto)) == expected
