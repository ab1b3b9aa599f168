from hypothesis import given
from hypothesis import strategies as st

from burstwatch.agent.addresses import is_ipv4, pack, unpack, within
from burstwatch.config.schema import parse_network

ADDRESSES = st.ip_addresses().filter(lambda address: not getattr(address, "ipv4_mapped", None))


@given(ADDRESSES)
def test_an_address_comes_back_as_it_went_in(address):
    column = pack([address])
    assert (unpack(column[0]), is_ipv4(column)[0]) == (address, address.version == 4)


@given(st.lists(ADDRESSES, min_size=1), st.integers(0, 128))
def test_within_agrees_with_the_standard_library(addresses, length):
    network = parse_network(f"{addresses[0]}/{min(length, addresses[0].max_prefixlen)}")
    assert within(pack(addresses), [network]).tolist() == [address in network for address in addresses]


def test_no_ipv6_network_holds_an_ipv4_address():
    assert within(pack(["10.0.0.1", "::1"]), [parse_network("::/0")]).tolist() == [False, True]
