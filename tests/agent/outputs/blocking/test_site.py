from contextlib import closing

from burstwatch.agent.outputs.blocking.broker import BrokerAddresses
from burstwatch.agent.outputs.blocking.site import Site, resolvers
from tests.agent.outputs.blocking.conftest import networks
from tests.network import ATTACKER, ATTACKER6, LAN, VICTIM, WAN, WAN6, Network, needs_namespaces, wait_until


def test_the_resolvers_behind_a_stub_are_found_and_junk_is_passed_over(tmp_path):
    files = {
        "etc/resolv.conf": b"# nameserver 10.0.0.9\nnameserver 127.0.0.53\nnameserver bad\n\xff\nsearch lan",
        "run/systemd/resolve/resolv.conf": b"nameserver\t9.9.9.9\r\nnameserver fe80::1%eth0\n",
        "var/etc/dnsmasq.conf.cfg01": b"server=/lan/\nserver=1.1.1.1#5353\nserver=/corp/10.0.0.1\ndhcp-host=10.0.0.2",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_bytes(content)
    (tmp_path / "etc/dnsmasq.conf").mkdir()
    assert tuple(resolvers(tmp_path)) == networks("127.0.0.53", "9.9.9.9", "fe80::1", "1.1.1.1", "10.0.0.1")


def test_the_broker_is_found_by_address_or_by_name():
    assert BrokerAddresses("2001:db8::5").found == networks("2001:db8::5")
    with closing(BrokerAddresses("localhost")) as broker:
        assert all(each.is_loopback for each in wait_until(lambda: broker.found))


@needs_namespaces
def test_a_gateway_knows_its_addresses_its_next_hops_and_what_lies_behind_it():
    with Network() as network, network.gateway.inside():
        network.gateway.ip(f"route add 10.20.0.0/16 via {VICTIM}", "route add 198.51.100.200 dev wan0")
        site = Site.survey([], networks("192.0.2.5"))
    reasons = {str(each.network_address): why for each, why in site.spared}
    assert {reasons[each] for each in (WAN, WAN6, LAN)} == {"this gateway"}
    assert {reasons[each] for each in (ATTACKER, ATTACKER6, VICTIM, "198.51.100.200")} == {"a next hop"}
    assert reasons["192.0.2.5"] == "the broker"
    assert site.inside == networks("10.20.0.0/16", "192.168.7.0/24", "fd00:7::/64")
    assert len(site.inner) == 1
