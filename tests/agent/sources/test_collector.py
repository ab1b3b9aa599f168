import socket
import time

import pytest

from burstwatch.agent.sources import collector
from burstwatch.config.errors import InputError
from burstwatch.config.schema import parse_network
from tests import exporters
from tests.agent.sources.listening import packets_by, read_until
from tests.network import ATTACKER, LAN, VICTIM, WAN, needs_namespaces


def datagram(port=80):
    return exporters.v5(("11.0.0.1", "10.0.0.1", 1, 40, 0, 0, 1, port, 2, 6), now=int(time.time()))


def send(source, *payloads, origin="127.0.0.1", to="127.0.0.1"):
    with socket.socket(socket.AF_INET6 if ":" in to else socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.bind((origin, 0))
        for payload in payloads:
            sender.sendto(payload, (to, source.port))


def test_only_listed_exporters_are_heard_and_the_others_are_named(opened):
    source = opened(netflow="127.0.0.1:0", exporters=(parse_network("127.0.0.2"),), sampling=10)
    send(source, datagram(1))
    send(source, b"rubbish", datagram(2), origin="127.0.0.2")
    assert packets_by(read_until(source, len), "dport") == {2: 10}
    assert source.health().seen == 3
    assert source.health().problems[0].startswith("ignoring 127.0.0.1, which is not an allowed exporter")


@needs_namespaces
def test_by_default_the_lan_is_heard_in_both_families_and_the_wan_is_not(network, opened):
    network.gateway.run("nft", "flush", "ruleset")
    source = opened(network.gateway, netflow=":2055")
    senders = (network.attacker, ATTACKER, WAN), (network.victim, VICTIM, LAN), (network.gateway, "::1", "::1")
    for port, (host, origin, to) in enumerate(senders):
        with host.inside():
            send(source, datagram(port), origin=origin, to=to)
    assert packets_by(read_until(source, lambda _: source.health().seen == 3), "dport") == {1: 1, 2: 1}


def test_lost_datagrams_are_scaled_for(opened, monkeypatch):
    monkeypatch.setattr(collector, "QUEUE_BYTES", 200_000)
    source = opened(netflow="127.0.0.1:0")
    rows = [("11.0.0.1", "10.0.0.1", 1, 40, 0, 0, 1, 80, 2, 6)] * 30
    send(source, *[exporters.v5(*rows, now=int(time.time()))] * 1000)
    assert int(read_until(source, len).sampling.sum()) == pytest.approx(30000, rel=0.1)
    assert source.health().seen == 1000 > source.health().dropped > 500


def test_a_taken_port_is_refused(opened):
    port = opened(netflow="127.0.0.1:0").port
    with pytest.raises(InputError, match=f"cannot listen on 127.0.0.1:{port}: Address already in use"):
        opened(netflow=f"127.0.0.1:{port}")
