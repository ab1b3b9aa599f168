import struct

import pytest

from burstwatch.agent.flows import FRAGMENT, NO_FLAGS, PACKET
from tests.agent.formats.parsing import read
from tests.captures import cooked, ethernet, ipv4, ipv6, pcap, tcp, udp

LINKS = {
    "ethernet": (1, ethernet(ipv4()) + bytes(6)),
    "vlan": (1, ethernet(b"\0\x05\x08\0" + ipv4(), 0x8100)),
    "qinq": (1, ethernet(b"\0\x05\x81\0\0\x06\x08\0" + ipv4(), 0x88A8)),
    "pppoe in a vlan": (1, ethernet(b"\0\x07\x88\x64\x11\0\0\x01\0\x2a\0\x21" + ipv4(), 0x8100)),
    "mpls": (1, ethernet(b"\0\x01\x00\x40\0\x02\x01\x40" + ipv4(), 0x8847)),
    "snap": (1, ethernet(b"\xaa\xaa\x03\0\0\0\x08\0" + ipv4(), 48)),
    "loopback": (0, b"\x02\0\0\0" + ipv4()),
    "big-endian loopback": (108, b"\0\0\0\x02" + ipv4()),
    "ppp": (9, b"\xff\x03\0\x21" + ipv4()),
    "raw": (101, ipv4()),
    "cooked": (113, bytes(14) + b"\x08\0" + ipv4()),
    "cooked v2": (276, cooked(ipv4())),
    "pflog": (117, b"\x3d\x02" + bytes(62) + ipv4()),
    "nflog": (239, b"\x02\0\0\0" + struct.pack("<HH4xHH", 5, 10, 44, 9) + ipv4()),
}


@pytest.mark.parametrize("name", LINKS)
def test_the_packet_is_found_behind_each_link_header(name):
    link, frame = LINKS[name]
    found = read(pcap([frame], link), "src", "dst", "sport", "dport", "proto", "flags", "bytes")
    assert found == [("192.0.2.1", "10.0.0.2", 1024, 80, 6, 0x02, 40)]


HOP_BY_HOP, AUTHENTICATION = b"\x33\x00" + bytes(6), b"\x11\x04" + bytes(22)
PACKETS = {
    "options": (ipv4(options=bytes(8)), (6, 80, 0x02, 48, 0)),
    "offloaded, with a length of 0": (ipv4(tcp() + bytes(3000), length=0), (6, 80, 0x02, 3040, 0)),
    "cut before the flags": (ipv4()[:30], (6, 80, 0, 40, NO_FLAGS)),
    "first fragment": (ipv4(udp(), 17, fragment=0x2000), (17, 53, 0, 28, 0)),
    "later fragment": (ipv4(udp(), 17, fragment=185), (17, 0, 0, 28, FRAGMENT)),
    "icmp": (ipv4(b"\x08\x00\xab\xcd", 1), (1, 0, 8, 24, 0)),
    "gre": (ipv4(tcp(), 47), (47, 0, 0, 40, 0)),
    "extension headers": (ipv6(HOP_BY_HOP + AUTHENTICATION + udp(), 0), (17, 53, 0, 80, 0)),
    "later ipv6 fragment": (ipv6(b"\x11\0\x05\xc8" + bytes(4) + udp(), 44), (17, 0, 0, 56, FRAGMENT)),
}


@pytest.mark.parametrize("name", PACKETS)
def test_a_packet_gives_what_its_headers_prove(name):
    packet, (*expected, traits) = PACKETS[name]
    found = read(pcap([ethernet(packet)]), "proto", "dport", "flags", "bytes", "traits")
    assert found == [(*expected, traits | PACKET)]


def test_only_a_frame_that_claims_to_be_ip_and_is_not_gets_a_warning(caplog):
    frames = [ethernet(bytes(28), 0x0806), ethernet(b"\x25" + bytes(39), 0x0800), ethernet(ipv4())]
    assert len(read(pcap(frames), "time")) == 1
    assert "left out 1 of 3 frames" in caplog.text
