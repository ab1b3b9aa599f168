import fcntl
import json
import os
import select
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest

from burstwatch.agent.flows import SYN, TCP, UDP
from burstwatch.agent.sources import capture, ring
from burstwatch.agent.sources.capture import BATCH_FRAMES
from burstwatch.agent.sources.overload import MAX_BATCH
from burstwatch.config.errors import InputError
from tests import exporters
from tests.agent.sources.listening import packets_by, read_during, read_until, turn
from tests.network import ATTACKER, LAN, VICTIM, VICTIM6, WAN, needs_namespaces, sent

pytestmark = needs_namespaces

BRIEF = {"rate": 1000, "seconds": 0.2}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(capture, "BATCH_SECONDS", 0.2)


def syns(flows):
    return flows[(flows.proto == TCP) & (flows.flags == SYN)]


def inject(host, frames):
    with host.inside(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as link:
        link.bind(("rig0", 0))
        for frame in frames:
            link.send(frame)


def test_a_router_counts_each_packet_once_and_names_the_host_that_it_reached(network, opened):
    network.victim.serve()
    source = opened(network.gateway)
    assert source.name == "interfaces wan0, lan0"
    flows = read_during(
        source,
        network.attacker.send("syn", WAN, port=80, **BRIEF),
        network.attacker.send("syn", WAN, port=23, **BRIEF),
        network.attacker.send("syn", VICTIM6, port=80, **BRIEF),
        network.victim.send("syn", ATTACKER, port=25, source=VICTIM, **BRIEF),
    )
    expected = {(VICTIM, 80): 200, (WAN, 23): 200, (VICTIM6, 80): 200, (ATTACKER, 25): 200}
    assert packets_by(syns(flows), "dst", "dport") == expected
    assert packets_by(flows[flows.proto == TCP], "src").keys() & {VICTIM, WAN} == {VICTIM}
    assert source.health().dropped == 0


@pytest.mark.parametrize("upload", [False, True])
def test_a_transfer_that_the_router_queues_and_splits_is_never_taken_for_its_own(network, opened, upload):
    interface = "wan0" if upload else "lan0"
    network.gateway.run("ethtool", "-K", interface, "tso", "off", "gso", "off")
    network.gateway.run(
        "tc", "qdisc", "add", "dev", interface, "root", "tbf", "rate", "100mbit", "burst", "20k", "latency", "20ms"
    )
    flows = read_during(opened(network.gateway), network.transfer(1, upload=upload))
    pairs = packets_by(flows[flows.proto == TCP], "src", "dst")
    assert pairs[VICTIM, ATTACKER] > 50 and pairs[ATTACKER, VICTIM] > 50
    assert pairs[WAN, ATTACKER] + pairs[ATTACKER, WAN] <= 0.01 * pairs.total()


def test_a_routers_local_networks_leave_out_its_neighbours_on_the_wan(network, opened):
    networks = {"203.0.113.1/32", "2001:db8:1::1/128", "192.168.7.0/24", "fd00:7::/64"}
    assert set(map(str, opened(network.gateway).local_networks())) == networks
    assert set(map(str, opened(network.victim).local_networks())) == {"192.168.7.0/24", "fd00:7::/64"}


def test_a_plain_host_sees_what_it_gets_and_what_it_sends(network, opened):
    flows = read_during(opened(network.victim), network.attacker.send("ack", WAN, **BRIEF))
    flows = flows[flows.proto == TCP]
    assert (packets_by(flows, "dst")[VICTIM], packets_by(flows, "src")[VICTIM], len(flows)) == (200, 200, 400)


def test_loopback_shows_each_packet_once_and_the_hook_gets_its_bytes(network, opened):
    source, payloads = opened(network.victim, interfaces=("lo",)), []
    source.on_packets = lambda packets: payloads.extend(
        packets.frames.buffer[start:end].tobytes() for start, end in zip(*packets.payloads(), strict=True)
    )
    with network.victim.inside(), socket.socket(type=socket.SOCK_DGRAM) as talker:
        talker.bind(("127.0.0.1", 0))
        for word in (b"one", b"one", b"end"):
            talker.sendto(word, talker.getsockname())
    flows = read_until(source, lambda _: b"end" in payloads)
    assert (payloads, flows.bytes.tolist()) == ([b"one", b"one", b"end"], [31] * 3)


def test_a_mirror_port_shows_other_hosts_frames_with_their_tags(network, opened):
    source = opened(network.gateway, interfaces=("wan0",))
    assert "promiscuity 1" in network.gateway.run("ip", "-d", "link", "show", "wan0")
    plain = exporters.frame("11.0.0.1", "12.0.0.1")
    tags = b"", b"\x81\x00\x00\x05", b"\x88\xa8\x00\x05\x81\x00\x00\x06"
    inject(network.attacker, [plain[:12] + tag + plain[12:] for tag in tags])
    assert packets_by(syns(read_until(source, lambda flows: len(syns(flows)) >= 3)), "dst") == {"12.0.0.1": 3}


def test_by_default_tagged_frames_are_left_to_their_own_interface(network, opened):
    source = opened(network.gateway)
    frames = {port: exporters.frame("11.0.0.1", "12.0.0.1", dport=port) for port in (1, 2, 3)}
    tags = {1: b"\x81\x00\x00\x05", 2: b"\x81\x00\x20\x00", 3: b""}  # The second has only a priority.
    inject(network.attacker, [frame[:12] + tags[port] + frame[12:] for port, frame in frames.items()])
    assert syns(read_until(source, lambda flows: 3 in flows.dport)).dport.tolist() == [2, 3]


def test_an_interface_without_ethernet_headers_is_read_beside_the_others(network, opened):
    source = opened(network.gateway, interfaces=("wan0", "tun0"))
    assert source.health().problems == ("interface tun0 does not exist: waiting for it",)
    with network.gateway.inside(), open("/dev/net/tun", "r+b", buffering=0) as tunnel:  # noqa: PTH123
        fcntl.ioctl(tunnel, 0x400454CA, struct.pack("16sH22x", b"tun0", 0x1001))  # TUNSETIFF: IP with no prefix.
        network.gateway.ip("link set tun0 up")
        read_until(source, lambda _: not source.health().problems)
        os.write(tunnel.fileno(), exporters.frame("11.0.0.1", "12.0.0.1")[14:])
        inject(network.attacker, [exporters.frame("11.0.0.2", "12.0.0.2")])
        flows = read_until(source, lambda flows: len(syns(flows)) >= 2)
    assert packets_by(syns(flows), "dst", "bytes") == {("12.0.0.1", 40): 1, ("12.0.0.2", 40): 1}


def test_a_bridge_is_watched_in_place_of_its_port(network, opened):
    network.gateway.ip(
        "link add br0 type bridge",
        "address flush dev lan0",
        "link set lan0 master br0",
        f"address add {LAN}/24 dev br0",
        "link set br0 up",
    )
    assert opened(network.gateway).name == "interfaces wan0, br0"
    source = opened(network.gateway, interfaces=("lan0", "br0"))
    flows = read_during(source, network.victim.send("syn", ATTACKER, source=VICTIM, **BRIEF))
    assert packets_by(syns(flows), "src") == {VICTIM: 200}


@pytest.mark.parametrize("names", [("wan0",), ()])
def test_an_interface_may_go_down_vanish_and_return(network, opened, names):
    source = opened(network.gateway, interfaces=names)
    network.gateway.ip("link set wan0 down")
    if names:
        read_until(source, lambda _: source.health().problems == ("interface wan0 is down",))
    network.gateway.ip("link delete wan0")
    read_until(source, lambda _: "wan0" not in [each.name for each in source.watched])
    network.plug("wan0")
    read_until(source, lambda _: "wan0" in [each.name for each in source.watched] and not source.health().problems)
    assert packets_by(syns(read_during(source, network.attacker.send("syn", WAN, port=23, **BRIEF))), "dst") == {
        WAN: 200
    }


def test_what_overflows_the_ring_is_counted_scaled_for_and_reported(network, opened, caplog):
    source = opened(network.gateway, interfaces=("wan0",))
    report = sent(network.attacker.send("udp", WAN, port=7, rate=200_000, seconds=0.6, source="11.0.0.1"))
    assert report["sent"] > ring.FRAMES
    flows = read_until(source, len)
    assert len(flows) <= 1.02 * MAX_BATCH
    assert int(flows.sampling[flows.proto == UDP].sum()) == pytest.approx(report["sent"], rel=0.03)
    assert flows.time.max() <= time.time()
    health = source.health()
    assert health.dropped == pytest.approx(report["sent"] - ring.FRAMES, abs=400)
    assert health.sampling > 1 and "estimated from a sample" in health.problems[0]
    assert "sampling 1 in" in caplog.text
    assert all(len(turn(source)[0]) < 100 for _ in range(3))


def test_a_burst_wakes_the_reader_before_the_ring_is_full(network, opened):
    source = opened(network.gateway, interfaces=("wan0",))
    sent(network.attacker.send("udp", WAN, port=7, rate=100_000, seconds=0.3, source="11.0.0.1"))
    assert select.select(source.descriptors(), [], [], 0)[0]
    assert len(source.read()) > BATCH_FRAMES
    assert source.health().dropped == 0


def test_an_unknown_interface_is_refused_with_the_known_ones(network, opened):
    with pytest.raises(InputError, match="no interface is named eth9; this host has lo, wan0, lan0"):
        opened(network.gateway, interfaces=("eth9",))


def agent_with(network, capability, folder):
    words = sys.executable, "-m", "burstwatch.agent", "run", "--json", "--state", folder, "--interface", "wan0", "lan0"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return network.gateway.start("setpriv", f"--bounding-set=-all,+{capability}", *words, **pipes)


def test_the_agent_catches_a_flood_with_cap_net_raw_alone(network, tmp_path):
    agent = agent_with(network, "net_raw", tmp_path)
    assert "watching interfaces wan0, lan0" in agent.stderr.readline()
    assert "CapEff:\t0000000000002000" in Path(f"/proc/{agent.pid}/status").read_text()
    network.attacker.send("syn", WAN, rate=1000, seconds=20)
    incident = json.loads(agent.stdout.readline())
    assert (incident["kind"], incident["target"]) == ("syn_flood", VICTIM)


def test_without_cap_net_raw_the_agent_says_so(network, tmp_path):
    agent = agent_with(network, "net_admin", tmp_path)
    assert "grant CAP_NET_RAW" in agent.communicate(timeout=60)[1]
    assert agent.returncode == 2
