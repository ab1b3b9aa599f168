import pytest

from tests.agent.formats.parsing import read
from tests.captures import cooked, ipv4, pcap, tcp

HOST, GATEWAY, REMOTE = "10.0.0.2", "198.51.100.1", "192.0.2.1"


def once(frames, piece=None):
    return read(pcap(frames, 276), "src", "dst", forwarded_once=True, piece=piece)


@pytest.mark.parametrize("piece", [None, 80])
def test_a_packet_through_nat_counts_once_and_names_the_lan_host(piece):
    request, answer = tcp(5000, 80, seq=1), tcp(80, 5000, 0x12, seq=2)
    frames = [
        cooked(ipv4(request, 6, HOST, REMOTE, ident=1), interface=2),
        cooked(ipv4(request, 6, GATEWAY, REMOTE, ident=1), outgoing=True),
        cooked(ipv4(answer, 6, REMOTE, GATEWAY, ident=2)),
        cooked(ipv4(answer, 6, REMOTE, HOST, ident=2), outgoing=True, interface=2),
    ]
    assert once(frames, piece) == [(HOST, REMOTE), (REMOTE, HOST)]


def test_a_packet_that_climbs_from_a_port_to_its_bridge_counts_once():
    assert len(once([cooked(ipv4(), interface=2), cooked(ipv4(), interface=5)])) == 1


def test_a_flood_of_identical_packets_is_not_taken_for_copies():
    assert len(once([cooked(ipv4())] * 2000)) == 2000
