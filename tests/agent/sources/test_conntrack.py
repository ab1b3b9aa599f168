import subprocess
import sys

import numpy as np
import pytest

from burstwatch.agent.flows import ACK, CONTINUED, RST, SYN, TCP, UDP
from burstwatch.agent.sources import connections, conntrack
from burstwatch.agent.sources.connections import Connections
from tests.agent.sources.listening import packets_by, read_during, read_until
from tests.network import ATTACKER, VICTIM, VICTIM6, WAN, needs_namespaces, sent

BRIEF = {"rate": 1000, "seconds": 0.2}


@pytest.fixture
def table(network, opened, monkeypatch):
    """Opens the gateway's connection table, and waits for its first sweep."""

    def open_table(accounting=1):
        network.gateway.sysctl("netfilter/nf_conntrack_acct", accounting)
        source = opened(network.gateway, conntrack=True)
        began = source.delivered
        assert not len(read_until(source, lambda _: source.delivered != began))
        return source

    monkeypatch.setattr(conntrack, "SWEEP_SECONDS", 0.4)
    with network.gateway.inside():
        yield open_table


@needs_namespaces
def test_entries_become_two_way_records_that_name_the_lan_host(network, table):
    network.gateway.run(
        "nft", "add table ip6 t; add chain ip6 t c { type filter hook forward priority 0; ct state new; }"
    )
    network.victim.serve()
    flows = read_during(
        table(),
        network.attacker.send("syn", WAN, port=80, **BRIEF),
        network.attacker.send("syn", WAN, port=5201, **BRIEF),
        network.attacker.send("ack", WAN, port=9999, **BRIEF),
        network.attacker.send("icmp", VICTIM6, **BRIEF),
        network.victim.send("udp", ATTACKER, port=7, source=VICTIM, size=72, **BRIEF),
    )
    assert packets_by(flows, "dst", "dport", "flags") == {
        (VICTIM, 80, SYN): 200,
        (VICTIM, 5201, SYN): 200,
        (VICTIM, 9999, ACK): 200,
        (VICTIM6, 0, 128): 200,
        (ATTACKER, 7, 0): 200,
    }
    replies = packets_by(flows[flows.reply_packets > 0], "dport", "reply_flags")
    assert replies.keys() == {(80, SYN | ACK), (5201, RST), (9999, RST), (0, 129)}
    stream = flows[flows.proto == UDP]
    assert (packets_by(stream, "src").keys(), stream.bytes.sum()) == ({VICTIM}, 200 * 100)


@needs_namespaces
def test_a_connection_older_than_the_agent_brings_only_its_growth(network, table):
    network.gateway.sysctl("netfilter/nf_conntrack_acct", 1)
    flow = {"port": 9999, "source": "11.0.0.1", **BRIEF}
    sent(network.attacker.send("udp", WAN, **flow))
    flows = read_during(table(), network.attacker.send("udp", WAN, **flow))
    assert flows.packets.sum() == 200
    assert (flows.traits & CONTINUED).all()


@needs_namespaces
def test_without_accounting_new_connections_are_still_counted(network, table):
    source = table(accounting=0)
    assert source.health().problems == (conntrack.NO_ACCOUNTING,)
    assert packets_by(read_during(source, network.attacker.send("syn", WAN, **BRIEF)), "dst") == {VICTIM: 200}


@needs_namespaces
def test_lost_events_are_scaled_for(network, table, monkeypatch):
    monkeypatch.setattr(conntrack, "QUEUE_BYTES", 2 << 20)
    source = table()
    sender = network.attacker.send("syn", WAN, rate=20000, seconds=0.25)
    sender.wait()
    flows = read_during(source, sender)
    assert source.health().dropped > 1000
    assert packets_by(flows[flows.proto == TCP], "dst")[VICTIM] == pytest.approx(sent(sender)["sent"], rel=0.1)


@needs_namespaces
def test_the_missing_privilege_is_named(network):
    script = "from burstwatch.agent.sources.conntrack import Conntrack; Conntrack()"
    command = network.gateway.command("setpriv", "--bounding-set=-net_admin", sys.executable, "-c", script)
    assert "grant CAP_NET_ADMIN" in subprocess.run(command, capture_output=True, text=True).stderr


def counters(*packets):
    return np.outer(packets, [1, 40, 0, 0])


def keys(*numbers):
    return np.array(numbers, np.uint64)


def test_growth_is_reported_once_across_sweeps_zeroing_and_reuse_of_a_key():
    known = Connections()
    known.end_sweep()
    assert known.update(keys(9, 3), counters(5, 1))[1].all()
    growth, new = known.update(keys(3, 9), counters(4, 2))
    assert (growth[:, 0].tolist(), new.any()) == ([3, 2], False)
    growth, new = known.remove(keys(3, 3), counters(6, 1))
    assert (growth[:, 0].tolist(), new.tolist(), len(known)) == ([2, 1], [False, True], 1)


def test_a_table_too_large_is_sampled_and_its_old_entries_never_pass_for_new(monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 100)
    known, everything = Connections(), np.arange(1000, dtype=np.uint64)
    for alive, sampling in [(1000, 16)] * 2 + [(20, None)] * 8 + [(20, 1)]:
        seen = everything[:alive][known.follows(everything[:alive])]
        growth, new = known.update(seen, counters(*[7] * len(seen)))
        known.end_sweep()
        assert not growth.any() and not new.any()
        assert len(known) <= 100 and sampling in (None, known.sampling)
