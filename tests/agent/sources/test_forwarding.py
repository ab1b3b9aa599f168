import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from burstwatch.agent import addresses
from burstwatch.agent.flows import Flows
from burstwatch.agent.sources.forwarding import Forwarding

FAR, WAN, HOST, OTHER = ("11.0.0.1", 443), ("203.0.113.1", 6000), ("192.168.1.5", 5000), ("192.168.2.7", 80)


def arrives(src, dst, size=100):
    return src, dst, size, False


def leaves(src, dst, size=100):
    return src, dst, size, True


def kept(packets, forwarding=None, count=None):
    src, dst, sizes, leaving = zip(*packets, strict=True)
    (src, sport), (dst, dport) = zip(*src, strict=True), zip(*dst, strict=True)
    ends = {"src": addresses.pack(src), "dst": addresses.pack(dst), "sport": sport, "dport": dport}
    flows = Flows.of(np.zeros(len(packets)), proto=6, bytes=sizes, **ends)
    mask = (forwarding or Forwarding()).originals(flows, np.array(leaving), len(packets) if count is None else count)
    return [packets[row] for row in np.flatnonzero(mask)]


def test_the_copy_that_names_the_lan_host_is_kept():
    upload, download, routed = arrives(HOST, FAR), leaves(FAR, HOST), arrives(HOST, OTHER)
    packets = [upload, leaves(WAN, FAR), arrives(FAR, WAN), download, routed, leaves(HOST, OTHER)]
    assert kept(packets) == [upload, download, routed]


def test_the_gateways_own_packets_are_kept():
    packets = [leaves(WAN, FAR), arrives(FAR, WAN)]
    assert kept(packets) == packets


def test_a_merged_packet_matches_its_pieces():
    assert kept([arrives(HOST, FAR, 30000), *[leaves(WAN, FAR, 1500)] * 21]) == [arrives(HOST, FAR, 30000)]
    assert kept([arrives(FAR, WAN, 30000), *[leaves(FAR, HOST, 1500)] * 21]) == [leaves(FAR, HOST, 1500)] * 21


def test_what_a_full_queue_drops_is_not_laid_on_the_gateway():
    assert kept([arrives(FAR, WAN)] * 100 + [leaves(FAR, HOST)] * 60) == [leaves(FAR, HOST)] * 60


def test_a_dropped_flood_cannot_hide_behind_a_trickle_that_is_let_through():
    found = kept([arrives(FAR, WAN)] * 2000 + [leaves(FAR, HOST)] * 20)
    assert found.count(leaves(FAR, HOST)) == 20
    assert 1940 < found.count(arrives(FAR, WAN)) <= 2000


def test_a_port_forward_is_not_mistaken_for_a_neighbours_traffic_to_the_same_server():
    packets = [arrives(HOST, OTHER), leaves(HOST, OTHER), arrives(FAR, WAN), leaves(FAR, OTHER)]
    assert kept(packets) == [packets[0], packets[3]]


@given(st.lists(st.sampled_from(["up", "down", "routed", "dropped"]), min_size=1, max_size=300), st.integers(1, 50))
def test_any_split_into_batches_keeps_one_copy_of_each_packet(kinds, step):
    packets, expected = [], []
    for number, kind in enumerate(kinds):
        far = (f"11.0.{number >> 8}.{number & 255}", 443)
        copies = {
            "up": [arrives(HOST, far), leaves(WAN, far)],
            "down": [arrives(far, WAN), leaves(far, HOST)],
            "routed": [arrives(far, OTHER), leaves(far, OTHER)],
            "dropped": [arrives(far, WAN)],
        }[kind]
        packets += copies
        expected.append(copies[kind == "down"])
    forwarding, found = Forwarding(), []
    for first in range(0, len(packets), step):
        found += kept(packets[first : first + step + 1], forwarding, min(step, len(packets) - first))
    assert found == expected
