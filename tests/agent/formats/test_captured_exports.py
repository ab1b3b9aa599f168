import struct

import pytest

from burstwatch.config.errors import InputError
from tests.agent.formats.parsing import read
from tests.captures import ethernet, ipv4, ipv6, pcap, udp
from tests.exporters import data, message, template, v5

DATAGRAM = udp(payload=v5(*(("10.0.0.1", "10.0.0.2", 1, 40, 0, 0, port, 80, 2, 6) for port in range(30))))


def ports(packets):
    return read(pcap(map(ethernet, packets)), "sport", format="flow-export")


def test_the_flows_inside_are_read_and_other_packets_passed_over(caplog):
    assert ports([ipv4(), ipv4(udp(payload=b"hello"), 17), ipv4(DATAGRAM, 17)]) == list(range(30))
    assert not caplog.text


@pytest.mark.parametrize("step", [1, -1])
def test_a_datagram_in_fragments_is_put_together_in_any_order(step):
    parts = [(offset, offset < 1000, DATAGRAM[offset : offset + 504]) for offset in (0, 504, 1008)][::step]
    old = [ipv4(body, 17, ident=7, fragment=more << 13 | offset // 8) for offset, more, body in parts]
    new = [ipv6(struct.pack(">BxHI", 17, offset | more, 7) + body, 44) for offset, more, body in parts]
    assert ports(old + new) == list(range(30)) * 2


def test_a_datagram_that_lacks_a_fragment_gets_a_warning(caplog):
    assert len(ports([ipv4(DATAGRAM[:504], 17, fragment=0x2000)])) < 30
    assert "could not be read in full" in caplog.text


def test_two_ipfix_processes_on_one_host_keep_their_own_templates():
    layouts = {5000: [(8, 4), (12, 4), (7, 2), (11, 2)], 5001: [(8, 4), (12, 4), (11, 2), (7, 2)]}
    sent = [(port, data(256, [*fields, (4, 1)], ("10.0.0.1", "10.0.0.2", 1, 2, 6))) for port, fields in layouts.items()]
    defined = [(port, template(10, 256, [*fields, (4, 1)])) for port, fields in layouts.items()]
    assert ports(ipv4(udp(port, payload=message(10, body)), 17) for port, body in defined + sent) == [1, 2]


def test_a_capture_without_exports_is_refused():
    with pytest.raises(InputError, match="no NetFlow, IPFIX or sFlow"):
        ports([ipv4()])
