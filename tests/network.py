"""Three hosts in network namespaces of their own, joined only to each other. Making them needs root.

    attacker --- wan0 [gateway] lan0 --- victim
    203.0.113.2  203.0.113.1  192.168.7.1  192.168.7.2
    2001:db8:1::2  2001:db8:1::1  fd00:7::1  fd00:7::2

    with Network(nat=True) as network:
        agent = network.gateway.start(sys.executable, "-m", "burstwatch.agent", "run")
        network.attacker.send("syn", network.public, port=80, rate=500, seconds=3).wait()

With NAT, the gateway masquerades IPv4, forwards ports 80, 5201 and 9999 to the victim, and drops any other new
IPv4 flow from the WAN. `Network.public` is the address at which the attacker reaches the victim.
"""

import contextlib
import ctypes
import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

ATTACKER, WAN, LAN, VICTIM = "203.0.113.2", "203.0.113.1", "192.168.7.1", "192.168.7.2"
ATTACKER6, WAN6, LAN6, VICTIM6 = "2001:db8:1::2", "2001:db8:1::1", "fd00:7::1", "fd00:7::2"
GATEWAY_MAC = "02:00:00:00:00:01"

needs_namespaces = pytest.mark.skipif(
    os.geteuid() != 0 or not shutil.which("ip") or not shutil.which("nft"), reason="needs root, iproute2 and nftables"
)

_CLONE_NEWNET = 0x40000000
_NAT_RULES = f"""
table ip rig {{
    chain before {{
        type nat hook prerouting priority dstnat
        iifname wan0 meta l4proto {{ tcp, udp }} th dport {{ 80, 5201, 9999 }} dnat to {VICTIM}
    }}
    chain after {{ type nat hook postrouting priority srcnat; oifname wan0 masquerade; }}
    chain arriving {{ type filter hook input priority filter; iifname wan0 ct state {{ new, invalid }} drop; }}
}}
"""


def wait_until(condition, seconds=30):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.02)
    return value


class Host:
    """One namespace. What it starts is killed when the network closes."""

    def __init__(self, name):
        self.name = name
        self.processes = []

    def command(self, *words):
        """The words that run a command here, under the same process id."""
        return ["ip", "netns", "exec", self.name, *map(str, words)]

    def run(self, *words, stdin=None):
        """Run a command to its end, and return its output."""
        done = subprocess.run(self.command(*words), input=stdin, capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, f"{words}: {done.stdout}{done.stderr}"
        return done.stdout

    def start(self, *words, **options):
        """Start a command. The options are those of Popen."""
        self.processes.append(subprocess.Popen(self.command(*words), **options))
        return self.processes[-1]

    def ip(self, *lines):
        """Run lines of iproute2, such as "link set wan0 down"."""
        self.run("ip", "-batch", "-", stdin="\n".join(lines))

    def sysctl(self, key, value):
        """Set a key under net, such as "ipv4/ip_forward"."""
        with self.inside():
            Path("/proc/sys/net", key).write_text(str(value))

    @contextlib.contextmanager
    def inside(self):
        """Move the calling thread here. A socket made meanwhile stays here."""
        with Path("/proc/thread-self/ns/net").open() as home, Path("/run/netns", self.name).open() as here:
            _enter(here)
            try:
                yield
            finally:
                _enter(home)

    def send(self, kind, target, *, port=80, rate=500, seconds=2, source=None, size=0, mac=GATEWAY_MAC):
        """Start sending "syn", "ack", "udp" or "icmp" packets through the gateway, with `size` bytes of payload.

        Sources and their ports are random, unless `source` names one address, which then sends a single flow.
        With another `mac`, the gateway's captures see the frames, and its IP stack does not.
        The process prints {"sent", "start", "seconds"} at its end: see `sent`.
        """
        order = {"kind": kind, "target": target, "port": port, "rate": rate, "seconds": seconds}
        order.update(source=source, size=size, mac=mac)
        script = Path(__file__).with_name("sender.py")
        return self.start(sys.executable, "-P", script, json.dumps(order), stdout=subprocess.PIPE)

    def listens(self, port):
        """Whether a TCP or UDP socket waits on this port."""
        return bool(self.run("ss", "-Hltun", f"sport = :{port}"))

    def serve(self, port=80):
        """Listen on a TCP port without ever accepting, so that a SYN gets its SYN-ACK."""
        script = f"import socket, time; s = socket.create_server(('::', {port}), family=10, dualstack_ipv6=True)"
        self.start(sys.executable, "-c", f"{script}; time.sleep(3600)")
        wait_until(lambda: self.listens(port))


def sent(sender):
    """Wait for a sender, and return its report."""
    return json.loads(sender.communicate(timeout=180)[0])


class Network:
    """The attacker, the gateway and the victim, for the length of a `with` block."""

    def __init__(self, *, nat=False):
        self.nat = nat
        self.public = WAN if nat else VICTIM
        prefix = f"bw{os.getpid()}-{secrets.token_hex(3)}"
        self.hosts = [Host(f"{prefix}-{role}") for role in ("attacker", "gateway", "victim")]
        self.attacker, self.gateway, self.victim = self.hosts

    def __enter__(self):
        try:
            for host in self.hosts:
                subprocess.run(["ip", "netns", "add", host.name], check=True)
                host.ip("link set lo up")
                for scope in ("all", "default"):
                    host.sysctl(f"ipv4/conf/{scope}/rp_filter", 0)
                    host.sysctl(f"ipv6/conf/{scope}/accept_dad", 0)
                    host.sysctl(f"ipv4/conf/{scope}/forwarding", int(host is self.gateway))
                    host.sysctl(f"ipv6/conf/{scope}/forwarding", int(host is self.gateway))
            self.plug("wan0")
            self.plug("lan0")
            if self.nat:
                self.gateway.run("nft", "-f", "-", stdin=_NAT_RULES)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for host in self.hosts:
            for process in host.processes:
                with process:
                    process.kill()
            subprocess.run(["ip", "netns", "delete", host.name], capture_output=True)

    def plug(self, interface):
        """Make the gateway's "wan0" or "lan0", and its other end, "rig0". Call it again after deleting one."""
        host, near, near6, far, far6 = {
            "wan0": (self.attacker, WAN, WAN6, ATTACKER, ATTACKER6),
            "lan0": (self.victim, LAN, LAN6, VICTIM, VICTIM6),
        }[interface]
        self.gateway.ip(f"link add {interface} address {GATEWAY_MAC} type veth peer name rig0 netns {host.name}")
        self.gateway.ip(*_bring_up(interface, near, near6))
        host.ip(*_bring_up("rig0", far, far6))
        if host is self.attacker:
            # With no default route, the attacker discards the answers to the sources that it made up.
            self.gateway.ip(f"route add default via {far}", f"route add default via {far6}")
            host.ip(f"route add {VICTIM}/32 via {near}", f"route add {VICTIM6}/128 via {near6}")
        else:
            host.ip(f"route add default via {near}", f"route add default via {near6}")

    def transfer(self, seconds=3, *, upload=False, udp_rate=None):
        """Start a speed test by the victim against the attacker: TCP at full speed, or UDP at a rate like "200M"."""
        self.attacker.start("iperf3", "--server", "--one-off", stdout=subprocess.DEVNULL)
        wait_until(lambda: self.attacker.listens(5201))
        flags = ([] if upload else ["--reverse"]) + (["--udp", "--bitrate", udp_rate] if udp_rate else [])
        return self.victim.start("iperf3", "--client", ATTACKER, "--time", seconds, *flags, stdout=subprocess.DEVNULL)


def _bring_up(interface, address, address6):
    return (
        f"address add {address}/24 dev {interface}",
        f"address add {address6}/64 dev {interface} nodad",
        f"link set {interface} up",
    )


def _enter(namespace):
    if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "setns failed")
