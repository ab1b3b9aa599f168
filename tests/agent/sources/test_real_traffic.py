"""One speed test and one flood cross a real NAT router, and every source that can watch it tells the same story."""

import contextlib
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from burstwatch.agent.flows import SYN, TCP, Flows
from burstwatch.agent.sources.live import open_sources
from burstwatch.config.sources import SourceSettings
from tests.agent.sources import feeds
from tests.agent.sources.listening import packets_by, turn
from tests.network import ATTACKER, VICTIM, WAN, Network, needs_namespaces, sent, wait_until

pytestmark = [needs_namespaces, pytest.mark.skipif(not shutil.which("softflowd"), reason="needs softflowd")]

RATE, SECONDS = 500, 4
SOFTFLOWD = {
    "netflow v5": ["-v", 5],
    "netflow v9": ["-v", 9],
    "ipfix": ["-v", 10],
    "two-way ipfix": ["-v", 10, "-b", "-A", "milli"],
    "sampled netflow v9": ["-v", 9, "-s", 5],  # Odd, or it would pick only the SYNs or only their answers.
}
SOURCES = ["interface", "nat router", "conntrack", *SOFTFLOWD]


class Recording:
    """All that the sources deliver while the traffic runs."""

    def __init__(self, sources):
        self.sources = sources
        self.deliveries = {name: [] for name in sources}

    def until(self, done):
        deadline = time.monotonic() + 90
        while not done():
            assert time.monotonic() < deadline
            for (name, source), flows in zip(self.sources.items(), turn(*self.sources.values()), strict=True):
                if len(flows):
                    self.deliveries[name].append((flows, source.delivered))

    def during(self, process):
        self.until(lambda: process.poll() is not None)
        assert process.returncode == 0

    def settle(self):
        now = time.time()
        self.until(lambda: all(source.delivered > now for source in self.sources.values()))

    def flows(self, name):
        return Flows.join([flows for flows, _ in self.deliveries[name]])


@pytest.fixture(scope="module")
def recording():
    with Network(nat=True) as network, contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # A socket's path must be short.

        def opened(host, **settings):
            with host.inside():
                return stack.enter_context(contextlib.closing(open_sources(SourceSettings(**settings))))

        gateway, controls = network.gateway, []
        gateway.sysctl("netfilter/nf_conntrack_acct", 1)
        gateway.run("tc", *"qdisc add dev lan0 root tbf rate 500mbit burst 200k latency 20ms".split())  # noqa: SIM905
        gateway.run("tc", *"qdisc add dev wan0 root tbf rate 200mbit burst 200k latency 20ms".split())  # noqa: SIM905
        network.victim.serve()
        sources = {
            "interface": opened(network.victim, interfaces=("rig0",)),
            "nat router": opened(gateway),
            "conntrack": opened(gateway, conntrack=True),
        }
        for name, flags in SOFTFLOWD.items():
            source = sources[name] = opened(gateway, netflow="127.0.0.1:0")
            controls.append(folder / f"{source.port}.ctl")
            places = "-n", f"127.0.0.1:{source.port}", "-c", controls[-1], "-p", folder / f"{source.port}.pid"
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            gateway.start("softflowd", "-d", "-i", "lan0", "-B", 16 << 20, *places, *flags, **quiet)
        wait_until(lambda: all(control.exists() for control in controls))

        made = Recording(sources)
        made.settle()
        made.during(network.transfer(2, upload=True))
        made.during(sender := network.attacker.send("syn", WAN, rate=RATE, seconds=SECONDS))
        made.flood = sent(sender)
        # libpcap hands softflowd only full blocks, so traffic must follow the flood.
        made.during(network.transfer(2))
        made.settle()
        for control in controls:
            made.during(gateway.start("softflowctl", "-c", control, "expire-all", stdout=subprocess.DEVNULL))
        made.settle()
        yield made


@pytest.mark.parametrize("name", SOURCES)
def test_the_flood_is_the_one_incident_and_the_speed_test_none(recording, name):
    flows = recording.flows(name)
    assert ((flows.bytes + flows.reply_bytes) * flows.sampling).sum() > 10e6
    found = feeds.incidents(recording.deliveries[name])
    assert [(each.kind, each.target, each.port, each.direction) for each in found] == [
        ("syn_flood", VICTIM, 80, "inbound")
    ]
    assert found[0].start == pytest.approx(recording.flood["start"], abs=2)


@pytest.mark.parametrize("name", SOURCES)
def test_each_packet_of_the_flood_is_counted_once(recording, name):
    flows = recording.flows(name)
    counts = packets_by(flows[(flows.proto == TCP) & (flows.flags == SYN) & (flows.dport == 80)], "dst")
    assert counts == {VICTIM: pytest.approx(recording.flood["sent"], rel=0.2 if "sampled" in name else 0)}
    assert WAN not in packets_by(flows[flows.dport == 5201], "src")
    assert ATTACKER in packets_by(flows, "src") | packets_by(flows, "dst")
